"""3-vectors and rotations as tuples, which live in registers where small arrays would need the heap."""

import math

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.records import Array

Vector = tuple[float, float, float]
Rotation = tuple[Vector, Vector, Vector]  # the frame's x, y and z axes in its parent

TWO_PI = 2.0 * math.pi


@kernel
def wrap(angle: float) -> float:
    """The same angle in [-π, π)."""
    return angle - TWO_PI * math.floor(angle / TWO_PI + 0.5)


@inner_kernel
def vector_at(values: Array, first: int) -> Vector:
    return values[first], values[first + 1], values[first + 2]


@inner_kernel
def store_vector(values: Array, first: int, vector: Vector) -> None:
    values[first], values[first + 1], values[first + 2] = vector


@inner_kernel
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inner_kernel
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inner_kernel
def plus_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def length(a: Vector) -> float:
    """The norm, kept above a nanometre so that it can be divided by."""
    return math.sqrt(dot(a, a) + 1e-18)


@kernel
def mirrored(a: Vector, normal: Vector) -> Vector:
    return plus_scaled(a, normal, -2.0 * dot(a, normal))


@inner_kernel
def to_local(frame: Rotation, a: Vector) -> Vector:
    return dot(frame[0], a), dot(frame[1], a), dot(frame[2], a)


@kernel
def to_parent(frame: Rotation, a: Vector) -> Vector:
    return plus_scaled(plus_scaled(scaled(frame[0], a[0]), frame[1], a[1]), frame[2], a[2])


@inner_kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def composed(outer: Rotation, inner: Rotation) -> Rotation:
    """The frame `inner`, which is given in `outer`, in the parent of that."""
    return to_parent(outer, inner[0]), to_parent(outer, inner[1]), to_parent(outer, inner[2])


@kernel
def rotation_of(rpy: Vector) -> Rotation:
    """Roll, pitch and yaw about the fixed x, y and z axes (REP 103)."""
    sr, cr, sp, cp = math.sin(rpy[0]), math.cos(rpy[0]), math.sin(rpy[1]), math.cos(rpy[1])
    sy, cy = math.sin(rpy[2]), math.cos(rpy[2])
    return (
        (cy * cp, sy * cp, -sp),
        (cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr),
        (cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr),
    )


@inner_kernel
def euler_axes(roll: float, pitch: float) -> Rotation:
    """The axes about which roll, pitch and yaw turn a frame, in that frame."""
    sr, cr, cp = math.sin(roll), math.cos(roll), math.cos(pitch)
    return (1.0, 0.0, 0.0), (0.0, cr, -sr), (-math.sin(pitch), sr * cp, cr * cp)


@inner_kernel
def angles_of(a: Vector) -> tuple[float, float]:
    """Azimuth and elevation."""
    return math.atan2(a[1], a[0]), math.atan2(a[2], math.sqrt(a[0] * a[0] + a[1] * a[1]))


@inner_kernel
def direction_of(azimuth: float, elevation: float) -> Vector:
    level = math.cos(elevation)
    return level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)


@kernel
def normal_density(gap: float, variance: float) -> float:
    square = gap * gap / variance
    return math.exp(-0.5 * square) / math.sqrt(TWO_PI * variance) if square < 50.0 else 0.0
