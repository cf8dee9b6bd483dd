"""Fixes, an IMU and wheels that are as wrong as real ones, on ray-traced drives."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from slam.helpers import SECOND, ns, rms, run

from pmbm_slam_ros import Attitude, Fix, Status, read_drive
from pmbm_slam_ros.evaluation.calibration import corrections_in_words
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.records import StationUse


@cache
def first_seconds(shared, name, seconds):
    drive = read_drive(shared / "drives" / name)
    return replace(drive, scans=[each for each in drive.scans if each.stamp_ns < ns(seconds)], attitudes=())


def bodies(truth):
    tilts = np.zeros((len(truth.states), 2)) if truth.tilts is None else truth.tilts
    return Rotation.from_euler("xyz", np.c_[tilts, truth.states[:, 3]])


def with_fixes(drive, late=0.0, offset=(0.0, 0.0, 0.0), lever=(0.0, 0.0, 0.0), std=0.02):
    places = drive.truth.states[:, :3] + bodies(drive.truth).apply(lever) + offset
    places += np.random.default_rng(0).normal(0.0, 0.7 * std, places.shape)
    samples = zip(drive.truth.stamps_ns[::2].tolist(), places[::2], strict=True)
    return replace(drive, fixes=[Fix(stamp + ns(late), *place, std, 2.0 * std) for stamp, place in samples])


def judged(drive, changes=None):
    """The estimator, its estimates, their RMSE and NEES, and the share beyond the protection level."""
    slam, estimates = run(drive, changes)
    track = Track.of(estimates)
    gaps = state_errors(track, drive.truth)
    error, levels = np.hypot(gaps[:, 0], gaps[:, 1]), [each.protection_level for each in estimates]
    scores = rms(error[np.isfinite(error)]), np.nanmean(position_nees(track, gaps)), np.mean(error > levels)
    return slam, estimates, *scores


def test_the_delay_of_fixes_is_learned_and_told(shared):
    drive = with_fixes(first_seconds(shared, "square-flawed", 40), late=0.1)
    slam, _, error, nees, misleading = judged(drive)
    assert slam.calibration().gnss.latency == pytest.approx(0.1, abs=0.02)
    assert error < 0.15 and nees < 3.0 and misleading < 0.02
    assert corrections_in_words(drive.parameters, slam.calibration())[0].startswith("gnss stamps its samples")


@pytest.mark.parametrize(
    ("fault", "name", "value"),
    [
        ({"offset": (0.0, 1.5, 0.0)}, "offset", (0.0, 1.5)),
        ({"offset": (0.0, 0.0, -47.0)}, "height_offset", -47.0),
        ({"lever": (0.0, -0.8, 0.0)}, "lever_arm", (0.0, -0.8, 0.0)),
    ],
)
def test_an_offset_or_a_lever_arm_of_fixes_is_learned(shared, fault, name, value):
    slam, estimates, error, nees, _ = judged(with_fixes(first_seconds(shared, "square", 40), **fault))
    assert getattr(slam.calibration().gnss, name) == pytest.approx(value, abs=0.2)
    assert error < 0.12 and nees < 3.0 and estimates[-1].aids["gnss"].use is StationUse.IN_USE


def test_fixes_that_are_far_off_are_excluded_and_counted(shared):
    slam, estimates, error, _, _ = judged(with_fixes(first_seconds(shared, "munich", 10), offset=(30, 0, 0)))
    assert estimates[-1].aids["gnss"].use is StationUse.EXCLUDED and slam.drops["gnss does not fit"] > 30
    assert error < 0.25 and estimates[-1].status is Status.TRACKING


def test_yaws_that_are_compass_bearings_are_named(shared):
    drive = with_fixes(first_seconds(shared, "square", 6), std=0.3)
    changes = {
        f"base_stations.{name}.rpy": [0.0, 0.0, math.pi / 2] for name in drive.parameters.base_stations
    }
    estimates = run(drive, changes | {"initial.state": None})[1]
    assert "compass bearings" in estimates[-1].cause and math.isinf(estimates[-1].protection_level)


@pytest.mark.parametrize(
    ("axis", "degrees", "use"), [("y", 4, StationUse.IN_USE), ("z", 90, StationUse.EXCLUDED)]
)
def test_an_imus_mounting_is_learned_or_the_imu_is_excluded(shared, axis, degrees, use):
    drive = first_seconds(shared, "hill-flawed", 30)
    angles = (bodies(drive.truth) * Rotation.from_euler(axis, degrees, degrees=True)).as_euler("xyz")
    attitudes = [
        Attitude(stamp, *each[:2]) for stamp, each in zip(drive.truth.stamps_ns.tolist(), angles, strict=True)
    ]
    slam, estimates, error, nees, _ = judged(replace(drive, attitudes=attitudes))
    assert estimates[-1].aids["imu"].use is use and error < 0.6 and nees < 3.0
    if use is StationUse.IN_USE:
        assert math.degrees(slam.calibration().imu.rpy[1]) == pytest.approx(degrees, abs=1.5)


def with_wheels(drive, change):
    return replace(drive, odometry=[replace(each, **change(each)) for each in drive.odometry])


@pytest.mark.parametrize("slip", [0.3, -1.0])
def test_slipping_wheels_are_named_and_the_pose_is_back_within_three_seconds(shared, slip):
    drive = first_seconds(shared, "square", 30)
    drive = with_wheels(
        drive, lambda each: {"speed": each.speed * (1 + slip * (15 <= each.stamp_ns / SECOND < 18))}
    )
    _, estimates, _, _, misleading = judged(drive)
    assert any(each.aids["odometry"].use is StationUse.EXCLUDED for each in estimates) and misleading < 0.02
    assert max(each.protection_level for each in estimates if each.stamp_ns > ns(21.0)) < 1.5


def test_a_scale_error_of_the_turns_is_learned_and_none_on_a_straight_road(shared):
    drive = with_wheels(first_seconds(shared, "square", 40), lambda each: {"yaw_rate": each.yaw_rate / 0.8})
    slam, _, error, _, misleading = judged(drive)
    assert slam.calibration().motion.turn_scale_error == pytest.approx(-0.2, abs=0.04)
    assert error < 0.2 and misleading < 0.02
    assert run(first_seconds(shared, "avenue", 40))[0].calibration().motion.turn_scale_error == 0.0


def test_odometry_that_is_noisier_than_stated_stays_within_the_covariance_and_is_named(shared):
    rng = np.random.default_rng(0)
    drive = with_wheels(
        first_seconds(shared, "square", 30), lambda each: {"yaw_rate": each.yaw_rate + rng.normal(0, 0.08)}
    )
    _, estimates, _, nees, misleading = judged(drive)
    assert nees < 2.0 and misleading < 0.02 and "motion.std" in estimates[-1].aids["odometry"].cause


@pytest.mark.parametrize(("name", "is_shown"), [("square", True), ("avenue", False)])
def test_a_latency_is_learned_in_turns_and_within_the_covariance_on_a_straight_road(shared, name, is_shown):
    drive = first_seconds(shared, name, 60 if is_shown else 20)
    late = replace(drive, scans=[replace(each, stamp_ns=each.stamp_ns + ns(0.05)) for each in drive.scans])
    slam, _, _, nees, misleading = judged(late)
    assert slam.calibration().sensor.latency == pytest.approx(0.05 * is_shown, abs=0.02)
    assert nees < 3.0 and misleading < 0.02
