"""One drive as the messages of vehicles that are wired in different ways."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.messages.odometry import with_both_forms

TODAY_NS = 1_800_000_000 * 10**9


def placed(xyz=(0.0, 0.0, 0.0), rpy=(0.0, 0.0, 0.0)):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("xyz", rpy).as_matrix(), xyz
    return pose


LIDAR = placed((1.5, -0.4, 1.2), (3.0, 0.2, -0.7))
RACK = placed((0.5, 0.0, 1.0), (0.0, 0.0, 0.4))


def with_mounted_antenna(drive, xyz=(1.0, 0.3, 0.2), rpy=(0.02, -0.03, 0.05)):
    """The drive with that mounting stated, and the mounting itself."""
    from pmbm_slam_ros.config.parsing import with_overrides

    stated = with_overrides(drive.parameters, {"antennas.radio": {"position": xyz, "rpy": rpy}})
    return replace(drive, parameters=stated), placed(xyz, rpy)


def static_transforms(encoder, antenna):
    links = (
        ("base_link", "lidar", LIDAR),
        ("base_link", "rack", RACK),
        ("rack", "car/radio", np.linalg.inv(RACK) @ antenna),
    )
    transforms = [
        encoder.matrix_transform(0, pose, parent, child).transforms[0] for parent, child, pose in links
    ]
    return encoder.make("tf2_msgs/msg/TFMessage", transforms=transforms)


def _odometry(encoder, way, pose, twist):
    base, stamp_ns = placed((pose.x, pose.y, 0.0), (0.0, 0.0, pose.yaw)), pose.stamp_ns
    message = encoder.odometry(pose, twist, "odom", "base_link")
    if "lidar" in way:
        sensor = (np.linalg.inv(LIDAR) if "own frame" in way else np.eye(4)) @ base @ LIDAR
        rate, turn = np.array([0.0, 0.0, twist.yaw_rate]), LIDAR[:3, :3].T
        velocity = (twist.speed, twist.lateral_speed, 0.0) + np.cross(rate, LIDAR[:3, 3])
        message.child_frame_id = "lidar"
        message.pose.pose = encoder.placement(sensor[:3, 3], Rotation.from_matrix(sensor[:3, :3]).as_quat())
        message.twist.twist.linear, message.twist.twist.angular = (
            encoder.vector(turn @ each) for each in (velocity, rate)
        )
    if "empty pose" in way:
        message.pose.pose = encoder.placement((0, 0, 0), (0, 0, 0, 1))
    if "tf" in way:
        yield (
            "tf",
            encoder.matrix_transform(
                stamp_ns, placed((30.0, -40.0, 0.0), (0, 0, 1.0)) @ base, "odom", "base_link"
            ),
        )
    header = encoder.header(stamp_ns, message.child_frame_id)
    if "TwistStamped" in way:
        yield (
            "twist",
            encoder.make("geometry_msgs/msg/TwistStamped", header=header, twist=message.twist.twist),
        )
    elif "TwistWithCovarianceStamped" in way:
        yield (
            "odom",
            encoder.make("geometry_msgs/msg/TwistWithCovarianceStamped", header=header, twist=message.twist),
        )
    elif way != "tf":
        yield "odom", message


def messages(encoder, drive, way):
    """Stamp, topic and message. `way` names how the odometry is published."""
    entries = [
        (pose.stamp_ns + TODAY_NS, *entry)
        for pose, twist in with_both_forms(drive.odometry)
        for entry in _odometry(encoder, way, replace(pose, stamp_ns=pose.stamp_ns + TODAY_NS), twist)
    ]
    for scan in drive.scans:
        scan = replace(scan, stamp_ns=scan.stamp_ns + TODAY_NS, antenna="car/radio")
        entries.append((scan.stamp_ns, "channel_estimates", encoder.channel_estimate(scan)))
    return sorted(entries, key=lambda entry: entry[0])
