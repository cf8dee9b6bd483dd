"""The tree of frames that `/tf_static` and `/tf` describe. A pose is a 4 by 4 matrix."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.messages.decoding import frame_name, stamp_ns
from pmbm_slam_ros.records import Array

_DEEPEST = 100  # A tree with a loop has no root.


def pose_matrix(place: Any, turn: Any) -> Array:
    """From a message's position and quaternion. It has NaN if the quaternion is zero."""
    pose = np.eye(4)
    pose[:3, :3] = quaternions.to_matrix((turn.x, turn.y, turn.z, turn.w))
    pose[:3, 3] = place.x, place.y, place.z
    return pose


def inverse(pose: Array) -> Array:
    result = np.eye(4)
    result[:3, :3] = pose[:3, :3].T
    result[:3, 3] = -pose[:3, :3].T @ pose[:3, 3]
    return result


def moves_a_base(message: Any) -> bool:
    """Whether a TFMessage looks like odometry by the names of REP 105, and not like a wheel's joint."""
    return any(
        each.header.frame_id.endswith("odom") or each.child_frame_id.rpartition("/")[2].startswith("base_")
        for each in message.transforms
    )


class FrameTree:
    """Keeps the latest transform to each frame from its parent. The map itself is no part of it."""

    def __init__(self, map_frame: str) -> None:
        self._map_frame = map_frame
        self._fixed: dict[str, tuple[str, Array]] = {}
        self._moving: dict[str, tuple[str, Any]] = {}

    def __contains__(self, frame: str) -> bool:
        return (
            frame in self._moving
            or frame in self._fixed
            or any(frame == up for up, _ in self._fixed.values())
        )

    def add_fixed(self, message: Any) -> None:
        for parent, child, stamped in self._links(message):
            pose = pose_matrix(stamped.transform.translation, stamped.transform.rotation)
            if np.isfinite(pose).all():
                self._fixed[child] = parent, pose

    def add_moving(self, message: Any) -> set[str]:
        """Returns the frames that have moved."""
        links = {child: (parent, stamped) for parent, child, stamped in self._links(message)}
        self._moving.update(links)
        return set(links)

    def fixed_pose(self, frame: str, within: str) -> Array | None:
        """None unless fixed transforms alone join the two."""
        (root, pose), (other_root, other) = self.fixed_root(frame), self.fixed_root(within)
        return inverse(other) @ pose if root == other_root else None

    def fixed_root(self, frame: str) -> tuple[str, Array]:
        """The topmost frame that fixed transforms join this one to, and the pose of this one in it."""
        pose = np.eye(4)
        for _ in range(_DEEPEST):
            if frame not in self._fixed:
                break
            frame, link = self._fixed[frame]
            pose = link @ pose
        return frame, pose

    def odometry(self, base: str, moved: set[str]) -> tuple[int, str, Array] | None:
        """The stamp, the odometry's frame and the base's pose in it, if that is what has just `moved`.

        The odometry is the moving transform nearest to the root, above the base.
        """
        chain: list[str] = []
        frame = base
        while len(chain) < _DEEPEST and (link := self._moving.get(frame) or self._fixed.get(frame)):
            chain.append(frame)
            frame = link[0]
        while chain and chain[-1] not in self._moving:
            chain.pop()
        if not chain or chain[-1] not in moved:
            return None
        pose = np.eye(4)
        for frame in chain:
            if frame in self._moving:
                parent, stamped = self._moving[frame]
                pose = pose_matrix(stamped.transform.translation, stamped.transform.rotation) @ pose
            else:
                pose = self._fixed[frame][1] @ pose
        return stamp_ns(stamped.header.stamp), parent, pose

    def _links(self, message: Any) -> Iterator[tuple[str, str, Any]]:
        for stamped in message.transforms:
            parent, child = frame_name(stamped.header.frame_id), frame_name(stamped.child_frame_id)
            if self._map_frame not in (parent, child):
                yield parent, child, stamped
