"""Finding the start, and finding the way back."""

import logging
import math
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from slam.helpers import bare, errors, feed, lap, plain_lap, rms, run, states, street, with_clock_jump

from pmbm_slam_ros import LandmarkType, Scan, Slam, Status, read_drive
from pmbm_slam_ros.config import SLAM_FILTERS
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.records import SPEED_OF_LIGHT
from pmbm_slam_ros.slam.beliefs import initial_belief
from pmbm_slam_ros.slam.inputs.checks import PathChecks
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.links import Links
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.initializer import Initializer

COLD = {"stated.initial.state": None}
POSE = np.array([40.0, -25.0, 1.5, 2.0, 123.0])
STATION, STATION_RPY = np.array([5.0, 3.0, 12.0]), [0.1, -0.2, 1.0]
MOUNT, MOUNT_RPY = np.array([1.5, -0.5, 0.4]), [0.0, 0.1, -2.0]
BOUNCES = np.array([[30, 0, 5], [15, -30, 9], [90, -60, 2], [-40, -10, 14], [30, 30, 20]], dtype=float)


def traced(direct):
    """The exact paths of one scan, by SciPy's rotations."""
    body = Rotation.from_euler("z", POSE[3])
    antenna, frame = POSE[:3] + body.apply(MOUNT), body * Rotation.from_euler("xyz", MOUNT_RPY)

    def angles(rotation, direction):
        x, y, z = rotation.inv().apply(direction)
        return math.atan2(y, x), math.atan2(z, math.hypot(x, y))

    return np.array(
        [
            [
                (math.dist(STATION, point) + math.dist(point, antenna) + POSE[4]) / SPEED_OF_LIGHT,
                *angles(frame, point - antenna),
                *angles(Rotation.from_euler("xyz", STATION_RPY), point - STATION),
            ]
            for point in [*BOUNCES, *[(STATION + antenna) / 2] * direct]
        ]
    )


def solve(raw):
    """With a filter that learns no calibration, so that the installation is taken as exact."""
    parameters = bare(
        {
            "base_stations.bs0": {"position": STATION.tolist(), "rpy": STATION_RPY},
            "antennas.roof": {"position": MOUNT.tolist(), "rpy": MOUNT_RPY},
            "initial": {"state": None, "std": [0.3] * 5},
        }
    )
    links, initializer = Links(parameters), Initializer(parameters, lambda _: [])
    paths = PathChecks(parameters, Drops())(Scan(0, raw), 0.0)
    initializer.add(
        Observation(MotionStep(0.0), links.first, links[links.first], paths), initial_belief(parameters)
    )
    mean, covariance = initializer.verdict.vehicle
    return mean[:5], covariance[:5, :5]


@pytest.mark.parametrize("direct", [False, True])
def test_one_exact_scan_gives_the_pose_among_clutter(direct):
    clutter = [[5e-7, 1.0, 0.3, -2.0, 0.1], [7e-7, -1.0, 0.0, 0.4, -0.4]]
    assert solve(np.vstack([clutter, traced(direct)]))[0] == pytest.approx(POSE, abs=0.5)


@pytest.mark.parametrize("direct", [False, True])
def test_a_snapshots_covariance_covers_its_error(direct):
    exact, random, nees = traced(direct), np.random.default_rng(0), []
    for _ in range(25):
        mean, covariance = solve(exact + random.normal(size=exact.shape) * bare().sensor.std)
        nees.append((mean - POSE) @ np.linalg.solve(covariance, mean - POSE) / 5)
    assert 0.2 < np.mean(nees) < 1.0


def test_cold_starts_on_the_lap_are_quick_close_and_honest():
    drives = [lap(COLD | {"duration": 8.0}, seed) for seed in range(20)]
    error, nees = np.array([errors(drive, run(drive)[1]) for drive in drives]).swapaxes(0, 1)
    assert np.isnan(error[:, 0]).all() and (error[:, 4:] < 1.0).all(axis=1).sum() >= 19
    assert np.nanmean(nees) < 1.5 and np.nanmax(nees) < 12.0


@pytest.mark.parametrize(
    "scene, changes",
    [
        (COLD, {"initial.height": None}),
        (COLD | {"propagation.direct_blocked": [0.0, math.inf]}, {}),
        (COLD | {"planar": True}, {}),
        (COLD | {"receiver.doa_elevation": False}, {}),
        (COLD | {"receiver.clutter_rate": 20.0}, {}),
        (COLD | {"route.speed": 0.01, "route.turn_rate": 0.0, "route.noise_std": [0.0] * 4}, {}),
        (COLD | {"stated.motion.model": "constant_turn"}, {}),
        ({"stated.initial.std": [10.0, 10.0, 0.0, 0.3, math.inf]}, {}),
        ({"stated.initial.std": [10.0, 10.0, 0.0, math.inf, math.inf], "walls": None}, {}),
    ],
    ids=[
        "no height",
        "no direct path",
        "planar",
        "no elevation",
        "clutter",
        "parked",
        "no odometry",
        "GNSS",
        "no walls",
    ],
)
def test_other_starts_converge(scene, changes):
    drive = lap(scene)
    error, nees = errors(drive, run(drive, changes)[1])
    settled = 16 if "propagation.direct_blocked" in scene else 12  # bounces alone show the clock slowly
    assert rms(error[settled:]) < 0.7 and np.nanmax(nees) < 12.0


def test_a_false_start_is_overturned_before_it_is_offered(caplog):
    """The first scans are those of a place 40 m further on."""
    drive = street(COLD | {"street.station_spacing": 400.0, "handover.stations": 1})
    false = [
        replace(later, stamp_ns=scan.stamp_ns)
        for scan, later in zip(drive.scans[:6], drive.scans[40:46], strict=True)
    ]
    with caplog.at_level(logging.INFO):
        estimates = run(replace(drive, scans=[*false, *drive.scans[6:]]))[1]
    error, level = errors(drive, estimates)[0], np.array([each.protection_level for each in estimates])
    assert error[5] > 20.0 and caplog.text.count("Found the start") == 2
    assert not (error > level).any() and np.isfinite(level[-1])


def test_a_lone_stations_unknown_yaw_is_in_the_covariance_of_a_cold_start():
    drive = lap(COLD)
    exact, _ = errors(drive, run(drive)[1])
    turned, nees = errors(drive, run(drive, {"base_stations.bs0.rpy": [0.0, 0.0, 0.04]})[1])
    assert rms(exact[4:]) < 0.4
    assert rms(turned[4:]) == pytest.approx(0.04 * 70.7, rel=0.15) and np.nanmean(nees) < 1.5


@pytest.mark.parametrize("name", [*SLAM_FILTERS[1:], "direct"])
def test_every_filter_starts_cold(name):
    drive = lap(COLD)
    assert rms(errors(drive, run(drive, {"filter": name, "particles": 500})[1])[0][4:]) < 0.9


def test_the_measured_drive_starts_cold(shared):
    drive = read_drive(shared / "drives" / "tampere")
    assert rms(errors(drive, run(drive, {"initial.state": None})[1])[0][4:]) < 0.358


def test_clutter_alone_never_gives_a_start(caplog):
    drive = lap(
        COLD | {"duration": 51.0, "propagation.all_blocked": [0.0, math.inf], "receiver.clutter_rate": 8.0}
    )
    estimates = run(drive)[1]
    assert all(each.status is Status.STARTING and not each.has_pose for each in estimates)
    assert "No sound start" in caplog.text


def test_clutter_alone_is_prediction_only():
    drive = lap({"propagation.all_blocked": [0.0, math.inf], "receiver.clutter_rate": 8.0})
    np.testing.assert_allclose(
        states(run(drive)[1]), states(run(drive, {"filter": "odometry"})[1]), atol=1e-9
    )


@pytest.mark.parametrize("shift", [[30, 0, 0, 0, 0], [-21, 21, 0, 0, 0], [0, 30, 0, 1, 0], [0, 0, 0, 0, 40]])
def test_a_wrong_start_is_noticed_and_what_it_mapped_discarded(shift, caplog):
    drive = plain_lap()
    slam, estimates = run(drive, {"initial.state": np.add(drive.parameters.initial.state, shift).tolist()})
    error, nees = errors(drive, estimates)
    lost = [index for index, each in enumerate(estimates) if each.status is Status.LOST]
    assert max(lost, default=0) < 9 and nees[lost].max(initial=0.0) < 12.0 and error[9:].max() < 1.0
    assert "Lost" in caplog.text and "Recovered" in caplog.text
    for landmark in slam.radio_map().landmarks[1:]:
        assert min(math.dist(landmark.position, true.position) for true in drive.landmarks) < 3.0


def anchor_ids(slam):
    return [each.id for each in slam.radio_map().landmarks if each.type == LandmarkType.VIRTUAL_ANCHOR]


@pytest.mark.parametrize("metres", [50.0, -50.0, 3e5])
@pytest.mark.parametrize(
    "scene", [{}, {"propagation.direct_blocked": [5.0, math.inf]}], ids=["direct", "blocked"]
)
def test_a_clock_jump_costs_three_scans_and_no_landmark(scene, metres):
    drive = lap(scene)
    slam, estimates = run(with_clock_jump(drive, 20, metres))
    assert errors(drive, estimates)[0].max() < 1.0
    assert np.abs(states(estimates)[23:, 4] - drive.truth.states[23:, 4] - metres).max() < 2.0
    assert anchor_ids(slam) == anchor_ids(run(drive)[0])


def test_a_clock_jump_with_only_the_direct_path():
    drive = lap({"walls": None, "scatterers": None})
    estimates = run(with_clock_jump(drive, 20, 50.0))[1]
    assert np.abs(states(estimates)[30:, 4] - drive.truth.states[30:, 4] - 50.0).max() < 1.5


def test_recovery_can_be_switched_off():
    estimates = run(with_clock_jump(plain_lap(), 20, 50.0), {"inputs.recovery": False})[1]
    assert abs(estimates[-1].state[4] - plain_lap().truth.states[-1, 4]) < 5.0


def test_a_long_tunnel_with_poor_odometry():
    drive = lap(
        {"duration": 55.0, "propagation.all_blocked": [5.0, 45.0], "receiver.odometry.heading_std": 0.05}
    )
    estimates = run(drive)[1]
    error = errors(drive, estimates)[0]
    assert estimates[12].status is Status.DEAD_RECKONING and estimates[88].status is Status.LOST
    assert error[88] > 5.0 and error[99:].max() < 1.0 and estimates[-1].status is Status.TRACKING


@pytest.mark.parametrize("cold", [True, False])
def test_an_arrow_some_metres_off_converges(cold):
    drive = lap(COLD if cold else {})
    slam, events = Slam(drive.parameters), list(drive.events())
    done = 0 if cold else 10
    feed(slam, events[: 2 * done])
    x, y, _, heading, _ = drive.truth.states[max(done - 1, 0)] + [4.0, -3.0, 0.0, 0.2, 0.0]
    assert slam.set_pose(x, y, heading, np.diag([0.25, 0.25, 0.07]))
    assert slam.estimate.state[:2].tolist() == [x, y]
    assert errors(drive, feed(slam, events[2 * done :]))[0][9:].max() < 1.0


@pytest.mark.parametrize(
    "pose, covariance",
    [
        ([math.nan, 0, 0], np.eye(3)),
        ([0, 0, math.inf], np.eye(3)),
        ([1, 0, 0], -np.eye(3)),
        ([1, 0, 0], 2 - np.eye(3)),
    ],
)
def test_a_bad_pose_is_dropped(pose, covariance):
    slam = Slam(bare())
    assert not slam.set_pose(*pose, covariance)
    assert slam.drops == {"bad pose": 1} and not slam.estimate.state.any()


def test_no_false_alarm_on_the_shared_drives(shared):
    for name in ("lap-blocked", "tampere", "canyon", "munich", "traffic-front", "traffic-far", "hill"):
        estimates = run(read_drive(shared / "drives" / name))[1]
        assert all(each.status is not Status.LOST for each in estimates), name


@pytest.mark.parametrize("cold", [False, True])
def test_utm_coordinates_give_the_same_track(cold):
    drive, shift = lap(COLD if cold else {}), np.array([691_000.0, 5_334_000.0, 0.0, 0.0, 0.0])
    changes = {"base_stations.bs0.position": [*shift[:2], 40.0]}
    if not cold:
        changes["initial.state"] = (shift + drive.parameters.initial.state).tolist()
    np.testing.assert_allclose(states(run(drive, changes)[1]) - shift, states(run(drive)[1]), atol=1e-4)


def test_a_station_straight_overhead_gives_the_same_whatever_its_azimuths():
    parameters = bare(
        {"filter": "joint", "initial.state": [0.1, 0, 0, math.pi, 0], "initial.std": [0.3, 0.3, 0, 0.01, 0.3]}
    )
    scan = Scan(0, np.array([[10.0 / SPEED_OF_LIGHT, 0.0, math.pi / 2, 0.0, -math.pi / 2]]))
    first, second = (
        feed(Slam(parameters), [replace(scan, paths=scan.paths + [0, turn, 0, -turn, 0])])[0]
        for turn in (0.0, 2.0)
    )
    assert np.array_equal(first.state, second.state) and np.abs(first.state[:2]).max() < 0.15


def test_a_zero_variance_in_a_pose_takes_the_default_and_a_huge_one_says_nothing():
    slam = Slam(bare())
    assert slam.set_pose(1.0, 2.0, 7.0, np.zeros((3, 3)))
    assert slam.estimate.state[3] == pytest.approx(7.0 - math.tau) and slam.estimate.covariance[0, 0] == 0.25
    assert slam.set_pose(1.0, 2.0, 0.0, np.diag([1.0, 1.0, 1e308])) and not slam.estimate.has_pose


def test_a_filter_that_breaks_down_is_replaced(monkeypatch):
    drive = plain_lap()
    slam, events = Slam(drive.parameters), list(drive.events())
    feed(slam, events[:20])
    broken = Gaussian(np.full(8, np.nan), np.eye(8))
    monkeypatch.setattr(slam._supervisor.filter, "vehicle", lambda: broken)
    estimates = feed(slam, events[20:])
    assert estimates[0].status is Status.LOST and errors(drive, estimates)[0][9:].max() < 1.0


def test_compile_leaves_nothing_for_the_scans(repository):
    """In a process of its own, where no other test has loaded a kernel."""
    code = """
import gc
from numba.core.dispatcher import Dispatcher
from slam.helpers import *

def loaded():
    gc.unfreeze()
    return sum(len(each.overloads) for each in gc.get_objects() if isinstance(each, Dispatcher))

usual = with_clock_jump(lap({"stated.initial.state": None}), 20, 50.0)
before = 0
for drive, rare_too in ((usual, False), (lap({"receiver.measures": "toa"}), True)):
    slam = Slam(drive.parameters)
    slam.compile(rare_too)
    assert before < (before := loaded())
    list(slam.run(drive.events())), slam.radio_map(), slam.rays()
    assert before == loaded()
"""
    path = os.pathsep.join([str(repository), str(repository / "test"), *sys.path])
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": path}, check=True)


@pytest.mark.parametrize("end", ["doa", "dod"])
def test_a_receiver_with_angles_at_one_end_finds_its_clock_bias(end):
    drive = lap({f"receiver.{end}_azimuth": False, f"receiver.{end}_elevation": False})
    start = {"initial.state": [*drive.parameters.initial.state[:4], 0.0]}
    _, estimates = run(drive, {**start, "initial.std": [0.3, 0.3, 0.0, 0.005, math.inf]})
    assert np.abs(states(estimates)[5:, 4] - drive.truth.states[5:, 4]).max() < 2.0


def test_odometry_in_degrees_is_reported_and_not_trusted(caplog):
    drive = plain_lap()
    odometry = [replace(each, yaw_rate=math.degrees(each.yaw_rate)) for each in drive.odometry]
    _, estimates = run(replace(drive, odometry=odometry))
    assert "rad/s" in caplog.text
    statuses = [each.status for each in estimates[4:]]
    assert Status.TRACKING not in statuses and statuses.count(Status.LOST) > 25
    assert np.median(errors(drive, estimates)[1][12:]) < 5.0


def test_a_constant_turn_without_a_speed_is_reported(caplog):
    changes = {"motion.model": "constant_turn", "initial.speed": 0.0, "initial.turn_rate": 0.0}
    _, estimates = run(plain_lap(), changes)
    assert "initial.speed" in caplog.text
    # Towards its end the lap comes back to where the filter has stood still.
    assert {each.status for each in estimates[24:36]} == {Status.LOST}
