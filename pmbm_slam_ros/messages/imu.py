"""The base's roll and pitch from an Imu message, whose world may be north-east-down (REP 145)."""

import math
from typing import Any

import numpy as np

from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.messages.decoding import stamp_ns
from pmbm_slam_ros.records import Array, Attitude, Odometry, OdometryPose
from pmbm_slam_ros.slam.inputs.drops import Drops

_NED_TO_ENU = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
_HALF_ROLL = np.diag([1.0, -1.0, -1.0])
_TURN, _TURN_NS = 0.1, 5_000_000_000  # rad, and the time for it: faster than a gyro drifts
_MOST_VOTES = 3


class ImuDecoder:
    """In north-east-down the pitch has the other sign. Only the yaw shows that, by turning clockwise."""

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._odometry: Odometry | None = None
        self._heading = 0.0
        self._turn_start: tuple[int, float, float] | None = None  # a stamp, the heading and the IMU's yaw
        self._agreement = 0

    def note_odometry(self, sample: Odometry) -> None:
        last, self._odometry = self._odometry, sample
        if isinstance(last, OdometryPose):
            turn = sample.yaw - last.yaw if isinstance(sample, OdometryPose) else 0.0
        else:
            turn = last.yaw_rate * (sample.stamp_ns - last.stamp_ns) * 1e-9 if last else 0.0
        self._heading += math.remainder(turn, math.tau) if math.isfinite(turn) else 0.0

    def decode(self, message: Any, mounting: Array) -> list[Attitude]:
        turn, variances, stamp = (
            message.orientation,
            message.orientation_covariance,
            stamp_ns(message.header.stamp),
        )
        if variances[0] < 0.0 or not any((turn.x, turn.y, turn.z, turn.w)):
            self._drops.add(
                "IMU without orientation", "The Imu messages have no orientation, and are not used"
            )
            return []
        std = math.sqrt(max(variances[0], variances[4]))
        if not any((turn.x, turn.y, turn.z)):  # A field that was left alone must not turn into the mounting.
            return [Attitude(stamp, 0.0, 0.0, std)]
        rotation = quaternions.to_matrix((turn.x, turn.y, turn.z, turn.w)) @ mounting[:3, :3].T
        if message.header.frame_id.endswith("_ned"):
            rotation = _NED_TO_ENU @ rotation
            if rotation[2, 2] < 0.0:  # TF does not say that the body's z points down.
                rotation = rotation @ _HALF_ROLL
        roll, pitch, yaw = quaternions.rpy_of(rotation)
        self._compare_turns(stamp, yaw)
        if self._agreement < 0 and rotation[2, 2] > 0.0:
            self._drops.add(
                "IMU north-east-down",
                "Dropped an Imu message: its yaw turns against the odometry's, as in north-east-down. "
                "If it is that, end its frame_id in _ned",
            )
            return []
        return [Attitude(stamp, roll, pitch, std)]

    def _compare_turns(self, stamp: int, yaw: float) -> None:
        """Each brisk turn of the odometry that the IMU matches in size is a vote."""
        if self._turn_start is not None and 0 <= stamp - self._turn_start[0] < _TURN_NS:
            _, first_heading, first_yaw = self._turn_start
            if abs(turn := self._heading - first_heading) < _TURN:
                return
            ratio = math.remainder(yaw - first_yaw, math.tau) / turn
            if 0.5 < abs(ratio) < 2.0:
                votes = self._agreement + (1 if ratio > 0.0 else -1)
                self._agreement = max(-_MOST_VOTES, min(votes, _MOST_VOTES))
        self._turn_start = stamp, self._heading, yaw
