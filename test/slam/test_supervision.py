"""Never sure and wrong: what the status, the covariance and the cause say when something is amiss."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import mahalanobis
from scipy.spatial.transform import Rotation
from slam.helpers import (
    causes,
    errors,
    lap,
    plain_lap,
    rms,
    run,
    states,
    street,
    sure_and_wrong,
    with_clock_jump,
)

from pmbm_slam_ros import LandmarkType, Slam, StationUse, Status, load_map, save_map
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.slam.beliefs import separation

COLD = {"stated.initial.state": None}


def test_the_status_does_not_flip_with_an_antenna_that_hears_nothing():
    drive = street()
    scans = [
        replace(each, paths=each.paths[:0], covariances=None, powers=None) if index % 2 else each
        for index, each in enumerate(drive.scans)
    ]
    assert {(each.status, each.cause) for each in run(replace(drive, scans=scans))[1][4:]} == {
        (Status.TRACKING, "")
    }


@pytest.mark.parametrize("name", ["joint", "direct"])
def test_a_station_five_metres_from_its_place_is_named(name):
    drive = street({"duration": 12.0})
    moved = np.add(drive.parameters.base_stations["street1"].position, [3.0, 4.0, 0.0]).tolist()
    estimates = run(drive, {"base_stations.street1.position": moved, "filter": name})[1]
    cause = "street1 seems to stand" if name == "joint" else "the direct path of street"
    assert cause in causes(estimates) and sure_and_wrong(drive, estimates) < 20  # one second's


def test_a_first_station_that_is_misplaced_is_named_and_does_not_mislead():
    drive = street()
    moved = np.add(drive.parameters.base_stations["street0"].position, [0.0, 5.0, 0.0]).tolist()
    estimates = run(drive, {"base_stations.street0.position": moved})[1]
    assert "street0" in estimates[-1].stations["street0"].cause and sure_and_wrong(drive, estimates) < 8


@pytest.mark.parametrize("seed", range(3))
def test_the_separation_is_a_mahalanobis_distance(seed):
    rng = np.random.default_rng(seed)
    roots, gap, own = rng.normal(size=(2, 5, 8)), rng.normal(size=5), [0, 1, 3]
    first, second = roots @ roots.swapaxes(1, 2)
    expected = mahalanobis(gap[own], np.zeros(3), np.linalg.inv((first + second)[np.ix_(own, own)])) ** 2
    assert separation(Gaussian(np.ones(5), first), Gaussian(1.0 + gap, second)) == pytest.approx(expected)


def test_a_start_that_is_stated_far_off_is_replaced_and_hardly_misleads():
    drive = street({"duration": 10.0})
    wrong = np.add(drive.parameters.initial.state, [60.0, 50.0, 0.0, 2.5, 100.0]).tolist()
    estimates = run(drive, {"initial.state": wrong})[1]
    assert errors(drive, estimates)[0][80:].max() < 3.0 and estimates[-1].status is Status.TRACKING
    assert sure_and_wrong(drive, estimates) < 8


def test_with_arrivals_alone_a_wrong_start_is_lost_within_two_seconds_and_mended():
    drive = street({"duration": 14.0, "receiver.measures": "toa,doa_az,doa_el"})
    wrong = np.add(drive.parameters.initial.state, [0.0, 14.0, 0.0, 0.0, 0.0]).tolist()
    estimates = run(drive, {"initial.state": wrong})[1]
    assert {each.status for each in estimates[40:180]} == {Status.LOST}
    assert errors(drive, estimates)[0][-30:].max() < 2.0


def test_with_arrivals_alone_a_jump_of_the_clock_is_found_within_two_seconds():
    drive = with_clock_jump(street({"duration": 16.0, "receiver.measures": "toa,doa_az,doa_el"}), 160, 50.0)
    estimates = run(drive)[1]
    assert {each.status for each in estimates[200:]} == {Status.TRACKING} and not sure_and_wrong(
        drive, estimates
    )
    assert {state.use for state in estimates[200].stations.values()} == {StationUse.IN_USE}


def test_a_stated_start_in_shadow_outlasts_another_pose_that_fits_a_while():
    drive = lap({"propagation.direct_blocked": [0.0, 2.7]})
    misleading = [
        replace(later, stamp_ns=each.stamp_ns)
        for each, later in zip(drive.scans[:6], drive.scans[5:], strict=False)
    ]
    drive = replace(drive, scans=[*misleading, *drive.scans[6:]])
    assert errors(drive, run(drive)[1])[0].max() < 10.0


@pytest.mark.parametrize("seed", range(3))
def test_a_start_from_bounces_alone_stays_unsure_for_a_while(seed):
    drive = street(COLD | {"duration": 6.0, "propagation.direct_blocked": [0.0, math.inf]}, seed)
    estimates = run(drive)[1]
    assert estimates[-1].status is Status.TRACKING and not sure_and_wrong(drive, estimates)


def test_swapped_ids_are_named():
    drive, other = street(), {"street0": "street1", "street1": "street0"}
    drive = replace(
        drive, scans=[replace(each, station=other.get(each.station, each.station)) for each in drive.scans]
    )
    estimates = run(drive)[1]
    assert "ids swapped" in causes(estimates)
    assert estimates[-1].protection_level < 1.5 and not sure_and_wrong(drive, estimates)


def test_a_speed_without_a_sign_is_lost_and_named():
    """The vehicle faces backwards throughout, and its odometry says that it goes forwards."""
    drive = street({"route.speed": 3.0})
    x, y, z, heading, bias = drive.parameters.initial.state
    turned = [replace(each, paths=each.paths + [0, math.pi, 0, 0, 0]) for each in drive.scans]
    estimates = run(replace(drive, scans=turned), {"initial.state": [x, y, z, heading + math.pi, bias]})[1]
    assert "reversing" in causes(estimates) and sure_and_wrong(drive, estimates) < 25
    assert [each.status for each in estimates].count(Status.LOST) > 0.6 * len(estimates)


@pytest.mark.parametrize("name", ["joint", "direct"])
def test_errors_that_repeat_at_a_standstill_are_no_new_evidence(name):
    parked = {"duration": 15.0, "scan_rate": 10.0, "route.speed": 0.01, "route.turn_rate": 0.0}
    parked |= {"route.noise_std": [0.0] * 4, "receiver.clock.wander_std": 0.0, "receiver.clutter_rate": 0.0}
    nees = []
    for seed in range(8):
        drive = lap(parked | {"stated.motion.std": [0.1, 0.1, 0.0, 0.005, 0.1]}, seed)
        scans = [replace(drive.scans[0], stamp_ns=each.stamp_ns) for each in drive.scans]
        estimates = run(replace(drive, scans=scans), {"filter": name})[1]
        nees.append(errors(drive, estimates)[1].mean())
        assert {each.status for each in estimates} == {Status.TRACKING}
    assert np.mean(nees) < 2.0


def test_a_flawed_installation_starts_cold_and_keeps_its_calibration_through_a_recovery(caplog):
    drive = street(COLD | {"flaws.kinds": "usual", "duration": 16.0, "street.station_spacing": 200.0})
    slam, estimates = run(with_clock_jump(drive, len(drive.scans) - 20, 80.0))
    assert estimates[10].has_pose and "Recovered" in caplog.text and not sure_and_wrong(drive, estimates)
    learned, true = (
        slam.calibration().base_stations["street0"],
        drive.true_installation.base_stations["street0"],
    )
    stated = drive.parameters.base_stations["street0"]
    assert learned.rpy_std[1] < 0.012 and learned.rpy != stated.rpy
    assert np.abs(np.subtract(learned.rpy, true.rpy) / learned.rpy_std).max() < 4.0


def test_fixes_give_the_start_where_no_path_is_heard():
    drive = street(COLD | {"receiver.fixes.rate": 2.0, "propagation.all_blocked": [0.0, 4.0]})
    estimates = run(drive, {"initial.height": None})[1]
    error = errors(drive, estimates)[0]
    first = np.isfinite(error).argmax()
    assert estimates[first].stamp_ns - estimates[0].stamp_ns < 3.6e9 and rms(error[first:]) < 0.8


@pytest.mark.parametrize("measures", ["toa,doa_az,doa_el", "toa,dod_az,dod_el", "toa,doa_az"])
def test_a_radio_that_measures_less_starts_cold(measures):
    drive = street(COLD | {"receiver.measures": measures})
    estimates = run(drive)[1]
    assert estimates[-1].has_pose and errors(drive, estimates)[1][-1] < 12.5


def test_two_ranges_leave_a_mirror_image_until_the_route_turns():
    drive = lap(COLD | {"duration": 20.0, "walls": None, "receiver.clutter_rate": 0.0}, scenario="hall")
    estimates = run(drive)[1]
    straight = estimates[len(estimates) // 3]
    assert not straight.has_pose and "mirror" in straight.cause
    assert estimates[-1].status is Status.TRACKING and errors(drive, estimates)[0][-1] < 0.5


@pytest.fixture(scope="module")
def mapped():
    return run(lap({"duration": 40.0}))[0].radio_map()


@pytest.mark.parametrize("first", [0, 13, 27])
def test_a_start_anywhere_in_a_map_needs_neither_a_direct_path_nor_departures(mapped, first):
    drive = lap(
        COLD | {"propagation.direct_blocked": [0.0, math.inf], "receiver.measures": "toa,doa_az,doa_el"}
    )
    drive = replace(drive, scans=drive.scans[first : first + 8])
    error, nees = errors(drive, run(drive, {"mode": "localization"}, mapped)[1])
    assert error[4:].max() < 1.5 and np.nanmax(nees) < 12.5


def test_rays_and_map_agree_on_ids_after_a_station_is_added(mapped):
    more = {f"base_stations.s{index}.position": [900.0, index, 9.0] for index in range(3)}
    drive = plain_lap()
    drive = replace(drive, scans=[replace(each, station="bs0") for each in drive.scans])
    slam, _ = run(drive, more | {"mode": "localization"}, mapped)
    landmarks = {each.id: each for each in slam.radio_map().landmarks}
    walls = [ray for ray in slam.rays() if ray.type == LandmarkType.VIRTUAL_ANCHOR]
    assert len(walls) > 2 and [landmarks[index].station for index in range(4)] == ["bs0", "s0", "s1", "s2"]
    for ray in walls:
        length = np.linalg.norm(np.diff(ray.points, axis=0), axis=1).sum()
        assert math.dist(landmarks[ray.landmark_id].position, ray.points[-1]) == pytest.approx(
            length, abs=0.1
        )


@pytest.mark.parametrize("name", ["joint", "mpmb"])
def test_a_tentative_landmark_stays_so_through_a_file_and_a_new_filter(mapped, name, tmp_path):
    station, first, *rest = mapped.landmarks
    tentative = replace(first, existence=0.6, confirmed=False)
    save_map(replace(mapped, landmarks=(station, tentative, *rest)), tmp_path / "map.json")
    drive = plain_lap()
    slam = Slam(with_overrides(drive.parameters, {"filter": name}), load_map(tmp_path / "map.json"))
    for _ in range(2):
        list(slam.run([replace(drive.scans[0], stamp_ns=slam.estimate.stamp_ns + 1)]))
        ray = next(each for each in slam.rays() if each.landmark_id == first.id)
        assert not ray.steers and any(each.steers for each in slam.rays() if each.landmark_id > first.id)
        assert not next(each for each in slam.radio_map().landmarks if each.id == first.id).confirmed
        slam.set_pose(*slam.estimate.state[[0, 1, 3]], np.diag([0.1, 0.1, 1e-4]))


@pytest.mark.parametrize("cold", [False, True])
def test_a_rigid_move_of_the_scene_changes_nothing(cold):
    drive, turn, shift = lap({"duration": 45.0} | (COLD if cold else {})), 0.7, np.array([131.3, -77.7, 0.0])
    move = Rotation.from_euler("z", turn)
    changes = {"base_stations.bs0": {"position": (shift + [0, 0, 40]).tolist(), "rpy": [0.0, 0.0, turn]}}
    if not cold:
        *position, heading, bias = drive.parameters.initial.state
        changes["initial.state"] = [*(move.apply(position) + shift).tolist(), heading + turn, bias]
    (slam, before), (moved, after) = run(drive), run(drive, changes)
    np.testing.assert_allclose(states(after)[:, :3], move.apply(states(before)[:, :3]) + shift, atol=2e-3)
    for old, new in zip(slam.radio_map().landmarks[1:], moved.radio_map().landmarks[1:], strict=True):
        places = move.apply(np.pad(old.seen_from, ((0, 0), (0, 1)))) + shift
        np.testing.assert_allclose(new.seen_from, places[:, :2], atol=2e-3)


@pytest.mark.parametrize("seed", [1000, 1001])
def test_swapped_ids_are_mended_though_the_clocks_are_hundreds_of_metres_apart(seed):
    drive = lap({"flaws.kinds": "usual,swapped_ids", "duration": 18.0}, seed, "city-flawed")
    estimates = run(drive)[1]
    assert "swapped?" in estimates[-1].stations["east"].cause and estimates[-1].status is Status.TRACKING
    assert errors(drive, estimates)[0].max() < 1.5


def test_a_station_whose_clock_was_learned_lately_is_no_jump_of_the_receivers():
    drive = lap({"duration": 38.0}, 0, "city-flawed")
    estimates = run(drive)[1]
    assert abs(estimates[-1].state[4] - drive.truth.states[-1, 4]) < 3.0
