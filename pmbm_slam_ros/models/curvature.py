"""The second-order term of a delay.

A path with a vague angle puts its landmark on a sphere about the antenna, which a Gaussian takes for a flat
disc. Left as thin as the delay is sharp, the disc would contradict later paths, and pull the vehicle off.
"""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.models.vectors import Vector, dot, length, minus, scaled, vector_at
from pmbm_slam_ros.records import Array

# The moments of a Gaussian give 1/2 to 3/4, but this error has a long tail and repeats from scan to scan.
_MARGIN = 2.0


@inner_kernel
def range_curvature(point: Vector, antenna: Vector, covariance: Array) -> float:
    """The variance of a landmark's range that linearizing leaves out: (variance across the ray / range)²."""
    ray = minus(point, antenna)
    square, across = length(ray) ** 2, 0.0
    for row in range(3):
        across += covariance[row, row] - ray[row] * dot(vector_at(covariance[row], 0), ray) / square
    return _MARGIN * across * across / square


@inner_kernel
def thicken(point: Vector, antenna: Vector, covariance: Array) -> None:
    """Add that variance along the ray."""
    ray, variance = minus(point, antenna), range_curvature(point, antenna, covariance)
    ray = scaled(ray, 1.0 / length(ray))
    for row in range(3):
        for column in range(3):
            covariance[row, column] += variance * ray[row] * ray[column]
