"""Radios that measure less than all five values: through `Slam`, as a user's would go."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from slam.helpers import errors, lap, ns, rms, run

from pmbm_slam_ros import read_drive
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.evaluation.bound import bound_variances
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Status

ANGLES = ("doa_az", "doa_el", "dod_az", "dod_el")
SUBSETS = [",".join(["toa", *(name for k, name in enumerate(ANGLES) if bits >> k & 1)]) for bits in range(16)]


@cache
def hall(seed):
    return lap({}, seed, "random-hall")


def true_walls(drive, radio_map):
    """For each wall, whether its image is within half a metre of a true one."""
    images = {each.id: each for each in radio_map.landmarks}
    return [
        any(
            true.station == wall.station and math.dist(true.position, images[wall.landmark_id].position) < 0.5
            for true in drive.landmarks
        )
        for wall in radio_map.walls
    ]


@pytest.mark.parametrize("seed", range(2))
def test_delays_alone_map_a_hall_and_carry_on_without_the_direct_path(seed):
    drive = hall(seed)
    slam, estimates = run(drive)
    error, nees = errors(drive, estimates)
    assert rms(error) < 0.1 and rms(error[-300:]) < 0.1 and np.mean(nees) < 2.0
    true_noise = with_overrides(drive.parameters, {"motion.std": [0.03, 0.03, 0.0, 0.02, 0.0]})
    bound = bound_variances(replace(drive, parameters=true_noise))
    assert rms(error) > 0.8 * math.sqrt(bound[:, :2].sum(axis=1).mean())
    walls = true_walls(drive, slam.radio_map())
    assert walls == [True] * 5


def test_two_anchors_leave_a_mirror_image_until_the_route_turns():
    drive = lap({"duration": 18.0, "stated.initial.state": None}, 0, "random-hall")
    estimates = run(drive)[1]
    straight, turned = estimates[160], estimates[-1]
    assert straight.status is Status.STARTING and "mirror" in straight.cause
    assert turned.status is Status.TRACKING and np.nanmax(errors(drive, estimates)[0]) < 0.4


@pytest.mark.parametrize("measures", SUBSETS)
def test_every_subset_does_as_well_as_the_direct_path_alone(measures):
    scene = {"receiver.measures": measures, "stated.clock.drift_std": 0.0}  # as `direct` takes it to be
    seeds = 4 if "az" in measures else 40  # With no azimuth little is known, and single laps scatter widely.
    drives = [lap(scene, seed, "random") for seed in range(seeds)]
    (error, nees), (direct, _) = (
        np.hstack([errors(drive, run(drive, {"filter": name})[1]) for drive in drives])
        for name in ("joint", "direct")
    )
    assert rms(error) < 1.1 * rms(direct) and np.mean(nees) < 2.5


def carried_in_a_hall(seed):
    """From 12 to 19 s, over a fifth of its lap, and its odometry knows nothing of that."""
    drive, begin, end = lap({"duration": 24.0}, seed, "random-hall"), ns(12.0), ns(19.0)
    odometry = [
        replace(each, speed=0.0, yaw_rate=0.0) if begin <= each.stamp_ns < end else each
        for each in drive.odometry
    ]
    scans = [each for each in drive.scans if not begin < each.stamp_ns < end]
    return drive, run(replace(drive, scans=scans, odometry=odometry))[1]


@pytest.mark.parametrize("seed", range(2))
def test_ranges_that_stay_too_short_are_lost_within_seconds(seed):
    lost = [each.stamp_ns for each in carried_in_a_hall(seed)[1] if each.status is Status.LOST]
    assert lost and ns(19.0) <= lost[0] < ns(22.0)


def test_a_pose_that_ranges_have_found_again_is_offered_within_seconds():
    drive, estimates = carried_in_a_hall(0)
    assert estimates[-1].status is Status.TRACKING
    assert np.linalg.norm(estimates[-1].state[:2] - drive.truth.states[-1, :2]) < 0.3


def test_arrivals_alone_give_no_start_from_one_station():
    """The vehicle could be anywhere on a circle about it, and a reflection could pass for the direct path."""
    scene = {"receiver.measures": "toa,doa_az,doa_el", "stated.initial.state": None, "duration": 6.0}
    estimates = run(lap(scene | {"street.station_spacing": 400.0}, 0, "street"))[1]
    assert {each.status for each in estimates} == {Status.STARTING}
    assert "two stations" in estimates[-1].cause


def test_arrivals_alone_give_a_start_in_sight_of_two_stations():
    scene = {"receiver.measures": "toa,doa_az,doa_el", "stated.initial.state": None, "duration": 16.0}
    drive = lap(scene | {"street.station_spacing": 120.0, "handover.stations": 2}, 0, "street")
    estimates = run(drive)[1]
    error, nees = errors(drive, estimates)
    assert estimates[-1].status is Status.TRACKING and error[-1] < 1.0 and np.nanmax(nees) < 12.5


@pytest.mark.parametrize("name", ["square-no-dod", "square-azimuth"])
def test_arrivals_alone_give_a_start_where_stations_come_into_sight_in_turn(shared, name):
    drive = read_drive(shared / "drives" / name)
    drive = replace(drive, scans=[each for each in drive.scans if each.stamp_ns > ns(16.0)])
    estimates = run(drive, {"initial.state": None, "initial.height": 1.7})[1]
    error, is_tracking = (
        errors(drive, estimates)[0],
        np.array([each.status is Status.TRACKING for each in estimates]),
    )
    assert is_tracking[-1] and error[is_tracking].max() < 1.0


def test_the_bound_rises_with_each_value_that_is_taken_away():
    drive = lap()

    def bound(*kept):
        mask = np.isin(("toa", *ANGLES), ("toa", *kept))
        scans = [replace(each, paths=np.where(mask, each.paths, np.nan)) for each in drive.scans]
        return bound_variances(replace(drive, scans=scans))[:, :2].sum(axis=1)

    bounds = np.array([bound(*ANGLES[:count]) for count in range(5)])
    assert (np.diff(bounds, axis=0) < 1e-6).all() and (np.diff(bounds.mean(axis=1)) < -1e-4).all()


def test_the_values_may_differ_from_path_to_path():
    drive, rng = (
        lap({"duration": 20.0, "receiver.measures": SUBSETS[-1]}, 0, "random-hall"),
        np.random.default_rng(0),
    )
    scans = [
        replace(
            each, paths=np.where(rng.random(each.paths.shape) < [1, 0.3, 0.3, 0.3, 0.3], each.paths, np.nan)
        )
        for each in drive.scans
    ]
    slam, estimates = run(replace(drive, scans=scans))
    error, nees = errors(drive, estimates)
    assert rms(error) < 0.1 and np.mean(nees) < 2.0 and true_walls(drive, slam.radio_map()) == [True] * 5


def test_an_anchors_offset_is_learned_with_odometry():
    drive = lap({"duration": 36.0}, 0, "hall")
    longer = np.array([0.4 / SPEED_OF_LIGHT, 0, 0, 0, 0])
    scans = [replace(each, paths=each.paths + longer * (each.station == "bs1")) for each in drive.scans]
    slam, estimates = run(replace(drive, scans=scans))
    offsets = [each.clock_offset_m for each in slam.calibration().base_stations.values()]
    assert offsets == pytest.approx([0.0, 0.4], abs=0.12) and rms(errors(drive, estimates)[0][-200:]) < 0.12


@pytest.mark.parametrize(
    "name, measures, warnings",
    [("mpmb", "toa", 1), ("mpmb", "toa,doa_az", 0), ("joint", "toa", 0), ("direct", "toa", 0)],
)
def test_a_filter_that_cannot_map_says_so_once(name, measures, warnings, caplog):
    run(lap({"receiver.measures": measures, "duration": 2.0}), {"filter": name})
    assert caplog.text.count("cannot map") == warnings


def test_one_azimuth_on_a_hill_keeps_the_road_below_the_stations(shared):
    """The delays fit the height's mirror image as well."""
    drive = read_drive(shared / "drives" / "hill")
    blind = [1.0, 1.0, math.nan, math.nan, math.nan]
    drive = replace(drive, scans=[replace(each, paths=each.paths * blind) for each in drive.scans])
    places = np.array([each.state[:3] for each in run(drive)[1]])
    rays = np.array([each.position for each in drive.parameters.base_stations.values()]) - places[:, None]
    rises = rays[np.hypot(rays[..., 0], rays[..., 1]) < 20.0, 2]
    assert len(rises) > 50 and rises.min() > -1.5  # The mirror image is 10 m above.
