"""The transform that the node adds to the tree: map to odom (REP 105), or map to base where no odom is.

A frame may have one parent only, so where fixed transforms hold that frame, it goes to the topmost of them.
"""

import time
from collections import deque
from typing import Any

import numpy as np
from rclpy.node import Node

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.frames import inverse
from pmbm_slam_ros.messages.inputs import BasePose
from pmbm_slam_ros.messages.vehicle import Vehicle
from pmbm_slam_ros.records import Array, Estimate, Status
from pmbm_slam_ros.ros.support import ENCODER, vehicle_frames

PERIOD_NS = 50_000_000
_MOST_SAMPLES = 20_000
# Inputs stamped up to this much before the node's clock are on that clock, and merely late.
_LATENESS_NS = 1_000_000_000
# How long after the first twist, or without odometry the start, a parent of the base may yet turn up.
_DISCOVERY_SECONDS = 1.0


def _between(before: BasePose, after: BasePose, stamp_ns: int) -> Array:
    share = (stamp_ns - before.stamp_ns) / (after.stamp_ns - before.stamp_ns)
    pose = before.pose + share * (after.pose - before.pose)
    first, second = (quaternions.from_matrix(each.pose[:3, :3]) for each in (before, after))
    pose[:3, :3] = quaternions.to_matrix((1.0 - share) * first + np.copysign(share, first @ second) * second)
    return pose


class MapTransform:
    """`estimate` is set by the estimator's thread, and all else belongs to the executor's."""

    def __init__(self, node: Node, parameters: Parameters, vehicle: Vehicle, publisher: Any) -> None:
        self.parameters = parameters
        self.estimate: Estimate | None = None
        self._node, self._vehicle, self._publisher = node, vehicle, publisher
        self._uses_odometry = parameters.motion.model == "odometry"
        self._samples: deque[BasePose] = deque(maxlen=_MOST_SAMPLES)
        self._settled: tuple[Estimate, Array] | None = None
        self._waiting_since: float | None = None
        self._clock_offset_ns: int | None = None
        self._published_ns = 0

    def note_scan(self, stamp_ns: int) -> None:
        if not self._samples:
            self._note_stamp(stamp_ns)

    def note_odometry(self) -> None:
        self._waiting_since = self._waiting_since or time.monotonic()

    def note_base_pose(self, sample: BasePose) -> None:
        """What `/tf` has goes before an Odometry message's pose, since that is what a listener composes."""
        if not self._uses_odometry or not np.isfinite(sample.pose).all():
            return
        if self._samples:
            last = self._samples[-1]
            back = (last.stamp_ns - sample.stamp_ns) * 1e-9
            if last.is_from_tf > sample.is_from_tf:
                return
            if (last.is_from_tf, last.frame) != (sample.is_from_tf, sample.frame):
                self.forget_odometry()
            elif back > self.parameters.inputs.restart_jump:
                self._samples.clear()
            elif back >= 0.0:
                return
        self._samples.append(sample)
        self._note_stamp(sample.stamp_ns)

    def forget_odometry(self) -> None:
        self._samples.clear()
        self._settled = None

    def publish(self, least_advance_ns: int = 1) -> None:
        """Stamped on the inputs' clock, so that it fits their transforms even without `use_sim_time`."""
        estimate, parent = self.estimate, frame_name(self.parameters.map_frame)
        child, below = self._vehicle.tree.fixed_root(self._child())
        if (
            estimate is None
            or not estimate.has_pose
            or not self.parameters.publish_tf
            or child in ("", parent)
        ):
            return
        clock = self._node.get_clock()
        if self._clock_offset_ns is None and not self._node.get_parameter("use_sim_time").value:
            # The inputs' clock is not known yet, and tf2 would drop all that is older than the wall clock's.
            stamp_ns = self._published_ns = self._published_ns + 1
        else:
            stamp_ns = clock.now().nanoseconds + (self._clock_offset_ns or 0)
            if self._published_ns and abs(stamp_ns - self._published_ns) < least_advance_ns:
                return
            self._published_ns = stamp_ns or 1
            stamp_ns += round(self.parameters.transform_tolerance * 1e9)
        pose = self._correction(estimate) @ inverse(below)
        self._publisher.publish(ENCODER.matrix_transform(stamp_ns, pose, parent, child))

    def _child(self) -> str:
        """Empty while it is too early to tell."""
        last = self._samples[-1] if self._samples else None
        if last is not None and last.is_from_tf:
            return last.frame
        if self._uses_odometry and (last is not None or self._waiting_since is None):
            return vehicle_frames(self._node, self.parameters, last.frame if last else "")[0]
        self._waiting_since = self._waiting_since or time.monotonic()
        return "" if time.monotonic() < self._waiting_since + _DISCOVERY_SECONDS else self._vehicle.base

    def _correction(self, estimate: Estimate) -> Array:
        """The estimate times the inverse of the odometry's pose at its stamp."""
        if self._settled is not None and self._settled[0] is estimate:
            return self._settled[1]
        pose, samples, stamp_ns = np.eye(4), self._samples, estimate.stamp_ns
        pose[:3, :3] = quaternions.to_matrix(
            quaternions.from_rpy(estimate.roll, estimate.pitch, estimate.state[3])
        )
        pose[:3, 3] = estimate.state[:3]
        if not samples:
            return pose
        if estimate.status is Status.WAITING and stamp_ns == 0:
            # The start pose holds at the first scan, wherever the odometry has got to by then.
            return pose @ inverse(samples[-1].pose)
        while len(samples) > 1 and samples[1].stamp_ns <= stamp_ns:
            samples.popleft()
        is_between = len(samples) > 1 and samples[0].stamp_ns < stamp_ns
        correction = pose @ inverse(
            _between(samples[0], samples[1], stamp_ns) if is_between else samples[0].pose
        )
        if samples[-1].stamp_ns >= stamp_ns:
            self._settled = estimate, correction
        return correction

    def _note_stamp(self, stamp_ns: int) -> None:
        if stamp_ns:
            offset_ns = stamp_ns - self._node.get_clock().now().nanoseconds
            self._clock_offset_ns = 0 if -_LATENESS_NS < offset_ns <= PERIOD_NS else offset_ns
            # Between the timer's ticks too, where the inputs' time runs faster than the wall clock.
            self.publish(2 * PERIOD_NS)
