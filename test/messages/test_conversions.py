"""Records through messages, and through their wire format, and back."""

import math
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.messages import decoding, quaternions
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.odometry import with_both_forms
from pmbm_slam_ros.messages.typestore import definitions, make_stored, typestore
from pmbm_slam_ros.records import (
    Estimate,
    Landmark,
    LandmarkType,
    OdometryTwist,
    RadioMap,
    Scan,
    Status,
    Wall,
)

STAMP_NS = 1_800_000_000_123_456_789
ENCODER = Encoder(make_stored)
RANDOM = np.random.default_rng(0)
FACTOR = RANDOM.normal(size=(5, 5))
SCAN = Scan(
    STAMP_NS,
    np.array([[1e-6, 0.1, math.nan, -3.0, 0.4]]),
    (FACTOR @ FACTOR.T)[None],
    np.array([1e-9]),
    "bs0",
    "roof",
)
ESTIMATE = Estimate(
    STAMP_NS,
    Status.TRACKING,
    np.array([1, 2, 3, -2.5, 300]),
    FACTOR @ FACTOR.T,
    0.6,
    np.diag([4.0, 9.0]),
    0.0,
)
MAP = RadioMap(
    "map",
    (Landmark(7, LandmarkType.VIRTUAL_ANCHOR, "bs0", 0.9, 0.8, np.array([1.0, 2, 3]), FACTOR[:3, :3]),),
    (Wall(7, "bs0", np.array([4.0, 5, 6]), np.array([0.0, 1, 0]), 0.1, FACTOR[:4, :3]),),
)


def wired(message):
    store = typestore()
    return store.deserialize_cdr(store.serialize_cdr(message, message.__msgtype__), message.__msgtype__)


def test_a_scan_loses_nothing():
    np.testing.assert_equal(vars(decoding.scan_from(wired(ENCODER.channel_estimate(SCAN)))), vars(SCAN))


def test_an_empty_scan_keeps_its_shapes():
    scan = decoding.scan_from(wired(ENCODER.channel_estimate(Scan(1, np.empty((0, 5)), antenna="/roof"))))
    assert (scan.paths.shape, scan.covariances.shape, scan.antenna) == ((0, 5), (0, 5, 5), "roof")


def test_a_map_loses_nothing():
    back = decoding.radio_map_from(wired(ENCODER.radio_map(MAP, STAMP_NS)))
    np.testing.assert_equal(vars(back.landmarks[0]), vars(MAP.landmarks[0]))
    np.testing.assert_equal(vars(back.walls[0]), vars(MAP.walls[0]))


def test_the_pose_has_ross_order_and_can_be_inverted():
    pose = wired(ENCODER.pose(ESTIMATE, "map")).pose
    own = ESTIMATE.covariance
    assert list(pose.covariance[[0, 1, 5, 7, 14, 31, 35]]) == [
        own[index] for index in ((0, 0), (0, 1), (0, 3), (1, 1), (2, 2), (3, 1), (3, 3))
    ]
    assert np.linalg.eigvalsh(pose.covariance.reshape(6, 6)).min() > 0
    assert pose.pose.orientation.z / pose.pose.orientation.w == pytest.approx(math.tan(-1.25))


def test_the_clock_is_in_seconds():
    clock, light = wired(ENCODER.clock_estimate(ESTIMATE, "map")), 299_792_458
    np.testing.assert_allclose((clock.bias, clock.drift), (300 / light, 0.6 / light))
    np.testing.assert_allclose(clock.covariance, np.array([4, 0, 0, 9]) / light**2)


@pytest.fixture(params=["scipy", "tf_transformations"])
def each_backend(request, monkeypatch):
    if request.param == "scipy":
        monkeypatch.setitem(sys.modules, "tf_transformations", None)
    quaternions.backend.cache_clear()
    if quaternions.backend().name != request.param:
        pytest.skip("needs tf_transformations, which only a ROS distribution has")
    yield
    quaternions.backend.cache_clear()


@given(yaw=st.floats(-7, 7), pitch=st.floats(-1.4, 1.4), length=st.sampled_from([1.0, -3.0, 1e-200, 1e200]))
def test_quaternions_agree_with_the_closed_form(each_backend, yaw, pitch, length):
    (sy, cy), (sp, cp) = ((math.sin(angle / 2), math.cos(angle / 2)) for angle in (yaw, pitch))
    tilted = np.array([-sy * sp, cy * sp, sy * cp, cy * cp])
    assert math.remainder(quaternions.yaw_of(length * tilted) - yaw, math.tau) == pytest.approx(0, abs=1e-9)
    assert abs(np.dot(quaternions.from_yaw(yaw), (0, 0, sy, cy))) == pytest.approx(1)
    about_z = np.array([[math.cos(yaw), -math.sin(yaw), 0], [math.sin(yaw), math.cos(yaw), 0], [0, 0, 1]])
    about_y = np.array(
        [[math.cos(pitch), 0, math.sin(pitch)], [0, 1, 0], [-math.sin(pitch), 0, math.cos(pitch)]]
    )
    assert abs(np.dot(quaternions.from_matrix(about_z @ about_y), tilted)) == pytest.approx(1)


@pytest.mark.parametrize("quaternion", [(0, 0, 0, 0), (0, 0, math.nan, 1), (0, 0, math.inf, 1)])
def test_a_quaternion_without_a_direction_has_no_yaw(quaternion):
    assert math.isnan(quaternions.yaw_of(quaternion))


@pytest.mark.parametrize("speed", [6.0, -6.0])
def test_twists_and_poses_describe_the_same_circle(speed):
    twists = [OdometryTwist(STAMP_NS + step * 10**9, speed, 2.0) for step in range(5)]
    poses = [pose for pose, _ in with_both_forms(twists)]
    angles = 2.0 * np.arange(5)
    circle = speed / 2.0 * np.column_stack([np.sin(angles), 1 - np.cos(angles)])
    np.testing.assert_allclose([(pose.x, pose.y) for pose in poses], circle, atol=1e-12)
    back = [(twist.speed, twist.yaw_rate) for _, twist in with_both_forms(poses)]
    np.testing.assert_allclose(back, [(speed, 2.0)] * 5)


def test_the_messages_keep_the_hashes_that_recorded_bags_carry():
    hashes = {name.rpartition("/")[2]: typestore().hash_rihs01(name)[7:23] for name in definitions()}
    assert hashes == {
        "ChannelEstimate": "5c809aad331d6281",
        "ClockEstimate": "8638bc14a6078f75",
        "Landmark": "b5c4ffaf66f88445",
        "PathMeasurement": "a51f5a9fee163992",
        "RadioCapture": "e85714c39616451b",
        "RadioMap": "f39c415d23c94fad",
        "RawChannel": "ea4fac2f4e858ed2",
        "Wall": "8c949fddcfcf4fe5",
    }


def test_rclpy_reads_what_rosbags_writes():
    reason = "needs ROS 2 and the built messages"
    serialization = pytest.importorskip("rclpy.serialization", reason=reason)
    pytest.importorskip("pmbm_slam_ros.msg", reason=reason)
    from pmbm_slam_ros.ros.support import ENCODER as LIVE

    for build in (
        lambda encoder: encoder.radio_map(MAP, STAMP_NS),
        lambda encoder: encoder.clock_estimate(ESTIMATE, "map"),
        lambda encoder: encoder.pose(ESTIMATE, "map"),
        lambda encoder: encoder.transform(STAMP_NS, ESTIMATE.state, "map", "odom"),
    ):
        stored, live = build(ENCODER), build(LIVE)
        data = bytes(typestore().serialize_cdr(stored, stored.__msgtype__))
        assert serialization.deserialize_message(data, type(live)) == live
