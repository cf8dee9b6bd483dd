"""Surveys with satellite fixes, an IMU and wheels that are as wrong as real ones."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pmbm_slam_ros.evaluation.calibration import corrections_in_words
from pmbm_slam_ros.evaluation.track import Track, state_errors
from pmbm_slam_ros.records import Attitude, Fix, OdometryTwist, StationState, StationUse, Status
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.survey.first_fit import filter_drive
from pmbm_slam_ros.survey.results import survey_of
from pmbm_slam_ros.survey.smoother import smooth


@cache
def town():
    return simulate(load_scenario("city", {"duration": 24, "scan_rate": 4, "receiver.imu.rate": 4}), 0)


def fixes(delay=0.0, lever=0.0, offset=(0.0, 0.0, 0.0)):
    """RTK, at every stamp of the truth."""
    truth, rng = town().truth, np.random.default_rng(0)
    headings = truth.states[:, 3]
    places = truth.states[:, :3] + offset + lever * np.c_[np.cos(headings), np.sin(headings), 0 * headings]
    places = places + 0.015 * rng.normal(size=places.shape)
    return [
        Fix(int(stamp + 1e9 * delay), *place, 0.02, 0.02)
        for stamp, place in zip(truth.stamps_ns, places.tolist(), strict=True)
    ]


def filtered(added=(), edit=lambda event: event):
    events = sorted([*map(edit, town().events()), *added], key=lambda event: event.stamp_ns)
    return filter_drive(town().parameters, events)


def surveyed(drive):
    """The RMSE, the estimates and the calibration."""
    found = survey_of(*smooth([drive])).drives[0]
    errors = state_errors(Track.of(found.estimates), town().truth)[:, :2]
    return math.sqrt(2 * np.mean(errors**2)), found.estimates, found.calibration


def excluding(drive, aid, begin, end):
    """As if the filter had excluded an aid between these seconds."""
    state, first = {aid: StationState(StationUse.EXCLUDED)}, drive.estimates[0].stamp_ns
    estimates = [
        replace(each, aids=state if begin <= 1e-9 * (each.stamp_ns - first) < end else {})
        for each in drive.estimates
    ]
    return replace(drive, estimates=estimates)


def uses(estimates, aid):
    return [each.aids[aid].use for each in estimates]


@cache
def without_fixes():
    return surveyed(filtered())[0]


def test_sound_fixes_help_even_where_the_filter_excluded_them_and_nothing_is_blamed_on_them():
    rmse, estimates, calibration = surveyed(excluding(filtered(fixes()), "gnss", 10, 14))
    assert rmse < min(0.04, without_fixes())
    assert {use for aid in ("gnss", "imu", "odometry") for use in uses(estimates, aid)} == {StationUse.IN_USE}
    assert corrections_in_words(town().parameters, calibration) == []


def test_the_fixes_delay_lever_arm_and_offsets_are_learned_together():
    rmse, _, calibration = surveyed(filtered(fixes(0.15, 1.2, (1.0, -1.5, -47.0))))
    gnss = calibration.gnss
    assert rmse < 1.2 * without_fixes()
    assert gnss.latency == pytest.approx(0.15, abs=0.03)
    assert gnss.lever_arm[0] == pytest.approx(1.2, abs=0.25)
    assert (*gnss.offset, gnss.height_offset) == pytest.approx((1.0, -1.5, -47.0), abs=0.2)
    assert any(
        "gnss gives heights 47" in each for each in corrections_in_words(town().parameters, calibration)
    )


def test_an_imus_mounting_is_learned_and_an_imu_that_the_filter_excluded_is_left_out_and_named():
    drive = filtered(edit=lambda e: replace(e, pitch=e.pitch + 0.06) if isinstance(e, Attitude) else e)
    assert surveyed(drive)[2].imu.rpy[1] == pytest.approx(0.06, abs=0.015)
    _, estimates, calibration = surveyed(excluding(drive, "imu", 5, 99))
    assert calibration.imu == town().parameters.imu
    assert set(uses(estimates, "imu")) == {StationUse.EXCLUDED}
    assert "mounting" in estimates[0].aids["imu"].cause


def test_slipping_wheels_and_a_scale_error_of_the_turns_do_no_harm():
    def slip(event):
        if not isinstance(event, OdometryTwist):
            return event
        slips = 10 <= 1e-9 * (event.stamp_ns - town().scans[0].stamp_ns) < 12
        return replace(event, speed=event.speed * (1 + 0.5 * slips), yaw_rate=event.yaw_rate / 1.1)

    rmse, estimates, calibration = surveyed(excluding(filtered(edit=slip), "odometry", 11, 13))
    assert rmse < 0.15
    assert calibration.motion.turn_scale_error == pytest.approx(0.1, abs=0.02)
    assert Status.LOST not in {each.status for each in estimates}
    assert 0.1 < uses(estimates, "odometry").count(StationUse.EXCLUDED) / len(estimates) < 0.3


def test_odometry_that_is_far_noisier_than_stated_is_borne_and_named():
    rng, std = np.random.default_rng(0), 6 * town().parameters.motion.std[0]
    period = 1e-9 * (town().odometry[1].stamp_ns - town().odometry[0].stamp_ns)

    def shake(event):
        is_twist = isinstance(event, OdometryTwist)
        return replace(event, speed=event.speed + rng.normal(0, std / period**0.5)) if is_twist else event

    rmse, estimates, _ = surveyed(filtered(edit=shake))
    assert rmse < 0.15
    assert Status.LOST not in {each.status for each in estimates}
    assert "times as much as motion.std says" in estimates[-1].aids["odometry"].cause
