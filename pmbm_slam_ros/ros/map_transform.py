"""The transform that the node adds to the tree: map to odom (REP 105), or map to base without odometry."""

import cmath
import math
import threading
from bisect import bisect_left
from collections import deque
from typing import Any, NamedTuple

from rclpy.node import Node

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.messages.decoding import frame_name, odometry_pose_from
from pmbm_slam_ros.records import Estimate, OdometryPose, Status
from pmbm_slam_ros.ros.support import ENCODER, vehicle_frames

PERIOD_NS = 50_000_000
_MOST_SAMPLES = 20_000
# Inputs stamped up to this much before the node's clock are on that clock, and merely late.
_LATENESS_NS = 1_000_000_000


class _Sample(NamedTuple):
    stamp_ns: int
    place: complex
    z: float
    yaw: float


class MapTransform:
    """`follow` belongs to the estimator's thread, and all else to the executor's."""

    def __init__(self, node: Node, parameters: Parameters, publisher: Any) -> None:
        self.parameters = parameters
        self._node, self._publisher = node, publisher
        self._uses_odometry = parameters.motion.model == "odometry"
        self._odom_frame, self._base_frame = vehicle_frames(node, parameters)
        self._lock = threading.Lock()
        self._samples: deque[_Sample] = deque(maxlen=_MOST_SAMPLES)
        self._anchor: tuple[Estimate, _Sample | None] | None = None
        self._clock_offset_ns = 0
        self._published_ns: int | None = None

    def note_scan(self, stamp_ns: int) -> None:
        if not self._uses_odometry or not self._samples:
            self._note_stamp(stamp_ns)

    def note_odometry(self, message: Any, pose: OdometryPose | None = None) -> None:
        """`pose` is the message's, if that is decoded already."""
        frames = message.header.frame_id, message.child_frame_id
        self._odom_frame, self._base_frame = vehicle_frames(self._node, self.parameters, *frames)
        if not self._uses_odometry:
            return
        pose = pose or odometry_pose_from(message)
        sample = _Sample(pose.stamp_ns, complex(pose.x, pose.y), message.pose.pose.position.z, pose.yaw)
        if not math.isfinite(pose.x + pose.y + sample.z + pose.yaw):
            return
        with self._lock:
            back = (self._samples[-1].stamp_ns - sample.stamp_ns) * 1e-9 if self._samples else -1.0
            if back > self.parameters.inputs.restart_jump:
                self._samples.clear()
            elif back >= 0.0:
                return
            self._samples.append(sample)
        self._note_stamp(sample.stamp_ns)

    def follow(self, estimate: Estimate) -> None:
        """Tie the odometry's pose at the estimate's stamp to the estimate."""
        if not estimate.has_pose:
            self._anchor = None
        elif estimate.status is Status.WAITING and estimate.stamp_ns == 0:
            self._anchor = estimate, None
        else:
            self._anchor = estimate, self._odometry_at(estimate.stamp_ns)

    def publish(self, least_advance_ns: int = 1) -> None:
        """Stamped on the inputs' clock, so that it fits their transforms even without `use_sim_time`."""
        anchor = self._anchor
        if anchor is None or not self.parameters.publish_tf:
            return
        stamp_ns = self._node.get_clock().now().nanoseconds + self._clock_offset_ns
        if self._published_ns is not None and abs(stamp_ns - self._published_ns) < least_advance_ns:
            return
        self._published_ns = stamp_ns
        estimate, odometry = anchor
        x, y, z, heading = estimate.state[:4].tolist()
        # The start pose holds at the first scan, wherever the odometry has got to by then.
        odometry = odometry or (self._samples[-1] if self._samples else None)
        if odometry is not None:
            heading -= odometry.yaw
            origin = complex(x, y) - odometry.place * cmath.rect(1.0, heading)
            x, y, z = origin.real, origin.imag, z - odometry.z
        stamp_ns += round(self.parameters.transform_tolerance * 1e9)
        child = self._odom_frame if self._uses_odometry else self._base_frame
        parent = frame_name(self.parameters.map_frame)
        self._publisher.publish(ENCODER.transform(stamp_ns, (x, y, z, heading), parent, child))

    def _note_stamp(self, stamp_ns: int) -> None:
        if stamp_ns:
            offset_ns = stamp_ns - self._node.get_clock().now().nanoseconds
            self._clock_offset_ns = 0 if -_LATENESS_NS < offset_ns <= PERIOD_NS else offset_ns
            # Between the timer's ticks too, where the inputs' time runs faster than the wall clock.
            self.publish(2 * PERIOD_NS)

    def _odometry_at(self, stamp_ns: int) -> _Sample | None:
        with self._lock:
            samples = self._samples
            for _ in range(bisect_left(samples, stamp_ns, key=lambda sample: sample.stamp_ns) - 1):
                samples.popleft()
            if len(samples) < 2 or samples[0].stamp_ns >= stamp_ns:
                return samples[0] if samples else None
            before, after = samples[0], samples[1]
        share = (stamp_ns - before.stamp_ns) / (after.stamp_ns - before.stamp_ns)
        return _Sample(
            stamp_ns,
            before.place + share * (after.place - before.place),
            before.z + share * (after.z - before.z),
            before.yaw + share * math.remainder(after.yaw - before.yaw, math.tau),
        )
