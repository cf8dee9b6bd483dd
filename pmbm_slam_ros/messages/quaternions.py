"""Quaternions, as (x, y, z, w): through tf_transformations where it imports, and SciPy elsewhere."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.records import Array


class Backend(NamedTuple):
    name: str
    from_rpy: Callable[[float, float, float], Array]
    from_matrix: Callable[[Array], Array]
    to_matrix: Callable[[Sequence[float]], Array]


@cache
def backend() -> Backend:
    """Imported on first use, since either library takes longer to load than a short drive takes to run."""
    try:
        import tf_transformations as tf
    except (ImportError, AttributeError):  # The second is an old transforms3d under NumPy 2.
        from scipy.spatial.transform import Rotation

        return Backend(
            "scipy",
            lambda *rpy: Rotation.from_euler("xyz", rpy).as_quat(),
            lambda matrix: Rotation.from_matrix(matrix).as_quat(),
            lambda quaternion: Rotation.from_quat(quaternion).as_matrix(),
        )
    return Backend(
        "tf_transformations",
        tf.quaternion_from_euler,
        lambda matrix: tf.quaternion_from_matrix(np.block([[matrix, np.zeros((3, 1))], [np.zeros(3), 1.0]])),
        tf.quaternion_matrix,
    )


def from_yaw(yaw: float) -> Array:
    return backend().from_rpy(0.0, 0.0, yaw)


def from_rpy(roll: float, pitch: float, yaw: float) -> Array:
    return backend().from_rpy(roll, pitch, yaw)


def from_matrix(rotation: Array) -> Array:
    return backend().from_matrix(rotation)


def to_matrix(quaternion: Sequence[float] | Array) -> Array:
    """Any length will do; zero or not finite gives NaN."""
    length = math.hypot(*quaternion)
    if not 0.0 < length < math.inf:
        return np.full((3, 3), np.nan)
    return backend().to_matrix([part / length for part in quaternion])[:3, :3]


def rpy_of(rotation: Array) -> tuple[float, float, float]:
    """Roll, pitch and yaw of a rotation matrix. Facing straight up or down, the yaw is 0."""
    (xx, _, _), (yx, yy, yz), (zx, zy, zz) = rotation[:3, :3].tolist()
    pitch = math.atan2(-zx, math.hypot(xx, yx))
    if math.hypot(xx, yx) < 1e-9:
        return math.atan2(-yz, yy), pitch, 0.0
    return math.atan2(zy, zz), pitch, math.atan2(yx, xx)


def yaw_of(quaternion: Sequence[float]) -> float:
    """Where the x axis points, seen from above."""
    return rpy_of(to_matrix(quaternion))[2]
