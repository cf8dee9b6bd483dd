"""An Odometry message holds both a pose and a twist, while a drive has only one of the two."""

import cmath
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, pairwise

from pmbm_slam_ros.records import Odometry, OdometryPose, OdometryTwist
from pmbm_slam_ros.slam.inputs.odometry import chord, is_sound, joining_twist


def pose_after(pose: OdometryPose, twist: OdometryTwist, stamp_ns: int) -> OdometryPose:
    """Where the twist, held from the pose's stamp, has led by `stamp_ns`."""
    seconds = (stamp_ns - pose.stamp_ns) * 1e-9
    turn = twist.yaw_rate * seconds
    if not is_sound(twist):
        return replace(pose, stamp_ns=stamp_ns)
    shift = chord(twist, seconds) * cmath.rect(1.0, pose.yaw)
    yaw, z = math.remainder(pose.yaw + turn, math.tau), pose.z + twist.vertical_speed * seconds
    return OdometryPose(stamp_ns, pose.x + shift.real, pose.y + shift.imag, yaw, z)


def twist_between(start: OdometryPose, end: OdometryPose) -> OdometryTwist:
    """The twist whose arc leads from one pose to the other."""
    if end.stamp_ns <= start.stamp_ns or not math.isfinite(end.yaw - start.yaw):
        return OdometryTwist(start.stamp_ns, 0.0, 0.0)
    return joining_twist(start, end)


def with_both_forms(samples: Iterable[Odometry]) -> Iterator[tuple[OdometryPose, OdometryTwist]]:
    """Each sample, in time order and all of one kind, with its other form. Twists start at the origin."""
    pose, twist = None, OdometryTwist(0, 0.0, 0.0)
    for sample, following in pairwise(chain(samples, [None])):
        if isinstance(sample, OdometryTwist):
            now = sample.stamp_ns
            pose = OdometryPose(now, 0.0, 0.0, 0.0) if pose is None else pose_after(pose, twist, now)
            twist = sample
            yield pose, twist
        elif isinstance(sample, OdometryPose):
            twist = twist_between(sample, following) if isinstance(following, OdometryPose) else twist
            yield sample, replace(twist, stamp_ns=sample.stamp_ns)
