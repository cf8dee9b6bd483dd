"""Quaternions, as (x, y, z, w): through tf_transformations where it imports, and SciPy elsewhere."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.records import Array


class Backend(NamedTuple):
    name: str
    from_yaw: Callable[[float], Array]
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
            lambda yaw: Rotation.from_rotvec((0.0, 0.0, yaw)).as_quat(),
            lambda matrix: Rotation.from_matrix(matrix).as_quat(),
            lambda quaternion: Rotation.from_quat(quaternion).as_matrix(),
        )
    return Backend(
        "tf_transformations",
        lambda yaw: tf.quaternion_from_euler(0.0, 0.0, yaw),
        lambda matrix: tf.quaternion_from_matrix(np.block([[matrix, np.zeros((3, 1))], [np.zeros(3), 1.0]])),
        tf.quaternion_matrix,
    )


def from_yaw(yaw: float) -> Array:
    return backend().from_yaw(yaw)


def from_matrix(rotation: Array) -> Array:
    return backend().from_matrix(rotation)


def yaw_of(quaternion: Sequence[float]) -> float:
    """Where the x axis points, seen from above. Any length will do; zero or not finite gives NaN."""
    length = math.hypot(*quaternion)
    if not 0.0 < length < math.inf:
        return math.nan
    rotation = backend().to_matrix([part / length for part in quaternion])
    return math.atan2(rotation[1, 0], rotation[0, 0])
