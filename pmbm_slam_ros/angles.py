"""Arrays of angles. Kernels have `models.vectors.wrap`, for one."""

import math

from pmbm_slam_ros.records import Array


def wrapped(angles: Array) -> Array:
    """The same angles in [-π, π)."""
    return (angles + math.pi) % math.tau - math.pi
