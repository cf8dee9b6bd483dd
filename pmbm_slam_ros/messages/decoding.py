"""Messages to records. Values pass unchecked: `Slam` judges them, and counts what it drops."""

import math
from typing import Any

import numpy as np

from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.records import (
    SPEED_OF_LIGHT,
    Array,
    Estimate,
    Landmark,
    LandmarkType,
    RadioMap,
    Scan,
    Status,
    Wall,
)

# Where x, y, z and heading lie in ROS's 6 by 6 covariance of x, y, z, roll, pitch and yaw.
POSE_ENTRIES = np.ix_((0, 1, 2, 5), (0, 1, 2, 5))

# A bit of NavSatStatus.service that no satellite system has. It marks the fixes that we publish.
OWN_SERVICE = 1 << 15


def stamp_ns(stamp: Any) -> int:
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def frame_name(frame_id: str) -> str:
    """A leading slash, as ROS 1 wrote it, names the same frame."""
    return frame_id.lstrip("/")


def _rpy(turn: Any) -> tuple[float, float, float]:
    return quaternions.rpy_of(quaternions.to_matrix((turn.x, turn.y, turn.z, turn.w)))


def _xyz(point: Any) -> Array:
    return np.array((point.x, point.y, point.z))


def scan_from(message: Any) -> Scan:
    paths = message.paths
    values = [(p.toa, p.doa_azimuth, p.doa_elevation, p.dod_azimuth, p.dod_elevation) for p in paths]
    return Scan(
        stamp_ns(message.header.stamp),
        np.array(values, dtype=float).reshape(-1, 5),
        np.array([path.covariance for path in paths], dtype=float).reshape(-1, 5, 5),
        np.array([path.power for path in paths], dtype=float),
        message.station_id,
        frame_name(message.header.frame_id),
    )


def planar_pose_from(message: Any) -> tuple[float, float, float, Array]:
    """x, y, heading and their (3, 3) covariance, from a PoseWithCovarianceStamped."""
    pose = message.pose.pose
    covariance = np.reshape(message.pose.covariance, (6, 6))[np.ix_((0, 1, 5), (0, 1, 5))]
    return pose.position.x, pose.position.y, _rpy(pose.orientation)[2], covariance


def true_state_from(message: Any) -> tuple[int, tuple[float, ...]]:
    """The stamp, and the state with roll and pitch, in a PoseStamped. It tells no clock bias."""
    roll, pitch, yaw = _rpy(message.pose.orientation)
    return stamp_ns(message.header.stamp), (*_xyz(message.pose.position), yaw, math.nan, roll, pitch)


def estimate_from(pose: Any, clock: Any) -> Estimate:
    """What one scan's `pose` and `clock_estimate` tell. They carry no status, time or cross-covariance."""
    place = pose.pose.pose
    roll, pitch, yaw = _rpy(place.orientation)
    state = np.array((*_xyz(place.position), yaw, clock.bias * SPEED_OF_LIGHT))
    clock_covariance = np.reshape(clock.covariance, (2, 2)) * SPEED_OF_LIGHT**2
    covariance = np.zeros((5, 5))
    covariance[:4, :4] = np.reshape(pose.pose.covariance, (6, 6))[POSE_ENTRIES]
    covariance[4, 4] = clock_covariance[0, 0]
    drift = clock.drift * SPEED_OF_LIGHT
    return Estimate(
        stamp_ns(pose.header.stamp),
        Status.TRACKING,
        state,
        covariance,
        drift,
        clock_covariance,
        math.nan,
        roll,
        pitch,
        np.reshape(pose.pose.covariance, (6, 6)),
    )


def radio_map_from(message: Any) -> RadioMap:
    landmarks = tuple(
        Landmark(
            landmark.id,
            LandmarkType(landmark.type),
            landmark.station_id,
            landmark.existence,
            landmark.type_probability,
            _xyz(landmark.position),
            np.reshape(landmark.covariance, (3, 3)),
        )
        for landmark in message.landmarks
    )
    walls = tuple(
        Wall(
            wall.landmark_id,
            wall.station_id,
            _xyz(wall.point),
            _xyz(wall.normal),
            wall.distance_std,
            np.reshape([_xyz(corner) for corner in wall.outline], (-1, 3)),
        )
        for wall in message.walls
    )
    return RadioMap(frame_name(message.header.frame_id), landmarks, walls)
