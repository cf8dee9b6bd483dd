"""Odometry at any rate and of either kind, against the closed form of a circle."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from slam.helpers import SECOND, bare, empty_scan, feed, ns, states

from pmbm_slam_ros import OdometryPose, OdometryTwist, Slam


def circle(seconds, speed=10.0, yaw_rate=0.3):
    turn = yaw_rate * seconds
    return speed / yaw_rate * math.sin(turn), speed / yaw_rate * (1.0 - math.cos(turn)), turn


def pose_sample(seconds, origin=(500.0, -200.0, 3.0)):
    x, y, turn = circle(seconds)
    place = complex(*origin[:2]) + complex(x, y) * np.exp(1j * origin[2])
    return OdometryPose(ns(seconds), place.real, place.imag, (turn + origin[2]) % math.tau)


def in_order(odometry, scan_times):
    return sorted([*odometry, *map(empty_scan, scan_times)], key=lambda event: event.stamp_ns)


@given(st.floats(0.01, 4.0), st.floats(0.05, 2.0), st.floats(0.0, 1.0), st.booleans())
def test_any_rates_give_the_exact_arc_from_the_first_scan(odometry_period, scan_period, first, poses):
    scan_times = first + scan_period * np.arange(4)
    times = np.arange(0.0, scan_times[-1] + 2 * odometry_period, odometry_period)
    odometry = [pose_sample(time) if poses else OdometryTwist(ns(time), 10.0, 0.3) for time in times]
    estimates = list(Slam(bare()).run(in_order(odometry, scan_times)))
    expected = [circle(time - first) for time in scan_times]
    np.testing.assert_allclose(states(estimates)[:, [0, 1, 3]], expected, atol=1e-6)


def test_a_twist_is_held_to_the_next_sample():
    odometry = [
        OdometryTwist(ns(time), speed, 0.0) for time, speed in ((0, 1.0), (0.3, 5.0), (30, -2.0), (31, 0))
    ]
    estimates = list(Slam(bare()).run(in_order(odometry, [0, 1, 31])))
    assert states(estimates)[:, 0] == pytest.approx([0.0, 3.8, 146.8])
    assert not estimates[-1].covariance.any()


def test_slow_odometry_costs_a_recording_no_scan():
    slam, times = Slam(bare()), np.arange(1001) / 100
    estimates = list(slam.run(in_order([pose_sample(0.0), pose_sample(10.0)], times)))
    np.testing.assert_allclose(states(estimates)[:, :2], [circle(time)[:2] for time in times], atol=1e-6)
    assert not slam.drops


@pytest.mark.parametrize("gap", [0.1, 5.0])
def test_a_jump_of_a_kilometre_is_a_new_origin(gap):
    before = [pose_sample(time) for time in np.arange(11) / 10]
    after = [pose_sample(1.0 + gap + time, origin=(-500.0, -200.0, 1.0)) for time in np.arange(11) / 10]
    slam = Slam(bare())
    estimates = list(slam.run(in_order(before + after, [0.0, 2.0 + gap])))
    assert estimates[-1].state[:2] == pytest.approx(circle(2.0 + gap)[:2])
    assert estimates[-1].covariance[0, 0] > 0.0 and slam.drops == {"odometry jump": 1}


def slow_poses(restart, keeps_yaw=False, counted=0.0):
    """Round a circle of 2 m at 1 m/s. A driver that restarts has `counted` some seconds by its first pose."""
    poses = []
    for time in np.arange(151) / 10:
        since = time - restart + counted if time >= restart else time
        x, y, turn = circle(since, 1.0, 0.5)
        yaw = 0.5 * (time - since) * keeps_yaw
        place = complex(x, y) * np.exp(1j * yaw)
        poses.append(OdometryPose(ns(time), place.real, place.imag, turn + yaw))
    return poses


@pytest.mark.parametrize("keeps_yaw", [False, True])
@pytest.mark.parametrize(("restart", "counted"), [(0.3, 0.0), (6.0, 0.0), (3.0, 0.1), (math.inf, 0.0)])
def test_a_restart_near_the_origin_is_a_new_origin_and_passing_through_it_is_none(
    restart, counted, keeps_yaw
):
    slam = Slam(bare())
    estimates = list(slam.run(in_order(slow_poses(restart, keeps_yaw, counted), [0, 15])))
    assert estimates[-1].state[:2] == pytest.approx(circle(15.0, 1.0, 0.5)[:2])
    assert slam.drops["odometry jump"] == math.isfinite(restart)


def test_one_empty_pose_moves_nothing():
    poses = slow_poses(math.inf)
    poses[50] = OdometryPose(poses[50].stamp_ns, 0.0, 0.0, 0.0)
    estimates = list(Slam(bare()).run(in_order(poses, [0, 15])))
    assert estimates[-1].state[:2] == pytest.approx(circle(15.0, 1.0, 0.5)[:2])


@pytest.mark.parametrize(
    "bad",
    [
        OdometryTwist(ns(0.5), math.nan, 0),
        OdometryTwist(ns(0.5), 1, math.inf),
        OdometryPose(ns(0.5), 0, math.nan, 0),
    ],
)
def test_odometry_that_is_not_finite_is_dropped(bad):
    slam = Slam(bare())
    estimates = feed(
        slam, in_order([OdometryTwist(0, 2.0, 0.0), bad, OdometryTwist(SECOND, 2.0, 0.0)], [0, 1])
    )
    assert estimates[-1].state[0] == pytest.approx(2.0) and slam.drops == {"bad odometry": 1}


def test_samples_out_of_order_are_put_in_place():
    samples = [
        OdometryTwist(ns(time), speed, 0.0) for time, speed in ((0, 1.0), (0.6, 3.0), (0.3, 2.0), (1, 0.0))
    ]
    estimates = feed(Slam(bare()), [empty_scan(0), *samples, empty_scan(1)])
    assert estimates[-1].state[0] == pytest.approx(0.3 + 0.6 + 1.2)


def test_when_odometry_stops_the_last_twist_holds_with_growing_doubt():
    slam = Slam(bare())
    estimates = feed(slam, in_order([OdometryTwist(0, 2.0, 0.0)], range(8)))
    assert states(estimates)[:, 0] == pytest.approx(2.0 * np.arange(8))
    variances = [each.covariance[0, 0] for each in estimates]
    assert variances[1] == 0.0 and (np.diff(variances[1:]) > 1.0).all() and slam.drops == {"no odometry": 6}


@pytest.mark.parametrize("scans_from, odometry_from", [(1.8e9, 100.0), (100.0, 1.8e9)])
def test_different_clocks_are_named(scans_from, odometry_from, caplog):
    slam, events = Slam(bare()), []
    for time in range(6):
        events += [OdometryTwist(ns(odometry_from + time), 2.0, 0.0), empty_scan(scans_from + time)]
    assert len(feed(slam, events)) == 6
    assert slam.drops["different clocks"] and "different clocks?" in caplog.text


def test_a_long_gap_between_scans_loses_no_motion(monkeypatch):
    monkeypatch.setattr("pmbm_slam_ros.slam.inputs.odometry._MOST_SAMPLES", 50)
    odometry = [OdometryTwist(ns(time), 10.0, 0.3) for time in np.arange(1001) / 100]
    assert feed(Slam(bare()), in_order(odometry, [0, 10]))[-1].state[:2] == pytest.approx(circle(10.0)[:2])


def test_a_pose_given_in_a_tunnel_holds_from_then_on():
    slam, odometry = Slam(bare()), [OdometryTwist(ns(time), 10.0, 0.0) for time in range(12)]
    feed(slam, in_order(odometry[:11], [0]))
    slam.set_pose(0.0, 50.0, 0.0, 0.01 * np.eye(3))
    assert slam.estimate.stamp_ns == 10 * SECOND
    assert feed(slam, in_order(odometry[11:], [11]))[-1].state[:2] == pytest.approx([10.0, 50.0])
