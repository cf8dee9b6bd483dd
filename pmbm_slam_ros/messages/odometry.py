"""An Odometry message holds both a pose and a twist, while a drive has only one of the two."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

from pmbm_slam_ros.models.motion import arc
from pmbm_slam_ros.records import Odometry, OdometryPose, OdometryTwist


def pose_after(pose: OdometryPose, twist: OdometryTwist, stamp_ns: int) -> OdometryPose:
    """Where the twist, held from the pose's stamp, has led by `stamp_ns`."""
    seconds = (stamp_ns - pose.stamp_ns) * 1e-9
    turn = twist.yaw_rate * seconds
    if not math.isfinite(turn + twist.speed * seconds):
        return OdometryPose(stamp_ns, pose.x, pose.y, pose.yaw)
    forward, left = arc(twist.speed * seconds, turn)
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    x, y = pose.x + forward * cos - left * sin, pose.y + forward * sin + left * cos
    return OdometryPose(stamp_ns, x, y, math.remainder(pose.yaw + turn, math.tau))


def twist_between(start: OdometryPose, end: OdometryPose) -> OdometryTwist:
    """The twist whose arc leads from one pose to the other, sideways slip aside."""
    seconds = (end.stamp_ns - start.stamp_ns) * 1e-9
    if seconds <= 0.0 or not math.isfinite(end.yaw - start.yaw):
        return OdometryTwist(start.stamp_ns, 0.0, 0.0)
    turn = math.remainder(end.yaw - start.yaw, math.tau)
    bearing = start.yaw + 0.5 * turn
    chord = (end.x - start.x) * math.cos(bearing) + (end.y - start.y) * math.sin(bearing)
    return OdometryTwist(start.stamp_ns, chord / math.hypot(*arc(1.0, turn)) / seconds, turn / seconds)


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
            yield sample, OdometryTwist(sample.stamp_ns, twist.speed, twist.yaw_rate)
