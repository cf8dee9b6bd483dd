"""IMUs, satellite receivers and twists, as their drivers publish them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pmbm_slam_ros import Attitude, Fix, OdometryPose, OdometryTwist, load_parameters
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.inputs import InputDecoder
from pmbm_slam_ros.messages.typestore import make_stored
from pmbm_slam_ros.messages.vehicle import Vehicle

ENCODER = Encoder(make_stored)
ORIGIN = [48.137, 11.575, 560.0]
STEP_NS = 100_000_000
HALF_ROLL = Rotation.from_euler("x", np.pi)


def decoded(messages, mounting=None):
    vehicle = Vehicle(load_parameters({"map_origin": ORIGIN}))
    if mounting:
        vehicle.tree.add_fixed(ENCODER.transform(0, (0, 0, 0, 0), "base_link", *mounting))
    decoder = InputDecoder(vehicle)
    return [event for each in messages for event in decoder.decode(each.__msgtype__, each)], decoder


def imu(stamp_ns, quaternion, frame="base_link"):
    message = ENCODER.imu(Attitude(stamp_ns, 0.0, 0.0), frame)
    message.orientation = ENCODER.quaternion(quaternion)
    return message


def turning(frame, is_ned):
    """Left at 0.3 rad/s, rolled by 0.05 and pitched by -0.1 rad."""
    for step in range(20):
        stamp_ns, turn = step * STEP_NS, Rotation.from_euler("xyz", (0.05, -0.1, 0.03 * step))
        if is_ned:
            turn = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) * turn * HALF_ROLL
        pose = OdometryPose(stamp_ns, 1.0, 0.0, 0.03 * step)
        yield ENCODER.odometry(pose, OdometryTwist(stamp_ns, 0.0, 0.3), "odom", "base_link")
        yield imu(stamp_ns, turn.as_quat(), frame)


@pytest.mark.parametrize(
    ("frame", "mounting"), [("base_link", None), ("imu_ned", None), ("imu_ned", ("imu_ned", (np.pi, 0.0)))]
)
def test_north_east_down_is_used_where_the_frame_says_so(frame, mounting):
    events, decoder = decoded(turning(frame, frame == "imu_ned"), mounting)
    tilts = [(each.roll, each.pitch) for each in events if isinstance(each, Attitude)]
    assert tilts == [pytest.approx((0.05, -0.1))] * 20 and not decoder.drops.counts


def test_north_east_down_is_named_and_dropped_from_the_first_turn(caplog):
    events, decoder = decoded(turning("base_link", True))
    assert sum(isinstance(each, Attitude) for each in events) == 4
    assert decoder.drops.counts == {"IMU north-east-down": 16} and "_ned" in caplog.text


def test_an_empty_orientation_is_said_once_and_an_identity_is_not_turned_by_the_mounting(caplog):
    marked = imu(0, (0, 0, 0, 1))
    marked.orientation_covariance[0] = -1.0
    events, decoder = decoded(
        [marked, imu(1, (0, 0, 0, 0)), imu(2, (0, 0, 0, 1), "imu")], ("imu", (0.0, 0.4))
    )
    assert events == [Attitude(2, 0.0, 0.0)] and decoder.drops.counts == {"IMU without orientation": 2}
    assert caplog.text.count("no orientation") == 1


@pytest.mark.parametrize(("status", "cause"), [(-1, "receiver without a fix"), (-2, "fix of unknown status")])
def test_a_fix_with_a_negative_status_is_counted(status, cause, caplog):
    message = ENCODER.gnss(Fix(0, 1.0, 2.0, 3.0, 1.0, 1.0), ORIGIN, "base_link")
    message.status.status = status
    events, decoder = decoded([message])
    assert not events and decoder.drops.counts == {cause: 1} and "status" in caplog.text


@pytest.mark.parametrize(("turn_rate", "source"), [(0.0, "/tf of base_link in odom"), (0.1, "twist of gps")])
def test_a_twist_goes_before_tf_only_if_it_turns(turn_rate, source):
    twist = ENCODER.make("geometry_msgs/msg/Twist", angular=ENCODER.vector((0, 0, turn_rate)))
    messages = []
    for stamp_ns in range(0, 20 * STEP_NS, STEP_NS):
        header = ENCODER.header(stamp_ns, "gps")
        messages.append(ENCODER.make("geometry_msgs/msg/TwistStamped", header=header, twist=twist))
        messages.append(ENCODER.transform(stamp_ns, (0, 0, 0, 0), "odom", "base_link"))
    events, decoder = decoded(messages)
    assert str(decoder.followed) == source and len(events) == decoder.drops.counts["odometry outranked"] == 20
