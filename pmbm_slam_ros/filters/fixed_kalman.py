"""Kalman steps on one dense Gaussian: the vehicle first, then three entries per landmark.

A path touches the pose and the landmark at `column`. The station has no entries; its Jacobian's point columns
are zero, so `STATION_COLUMN` may stand for it. Only the leading `size` entries are in use.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.curvature import range_curvature
from pmbm_slam_ros.models.geometry import (
    DELAY,
    HEADING,
    PATH_SIZE,
    POSE_SIZE,
    STATION,
    Link,
    Receiver,
    path_jacobian,
    place_receiver,
    predict_path,
)
from pmbm_slam_ros.models.likelihood import clear_covariance, innovate, likelihood_at, whiten_jacobian
from pmbm_slam_ros.models.vectors import Vector, vector_at, wrap
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

STATION_COLUMN = POSE_SIZE
TOUCHED = POSE_SIZE + 3


@inner_kernel
def state_index(column: int, entry: int) -> int:
    """Where a column of the Jacobian stands in the state."""
    return entry if entry < POSE_SIZE else column + entry - POSE_SIZE


@inner_kernel
def point_of(kind: int, link: Link, mean: Array, column: int) -> Vector:
    return link.station_position if kind == STATION else vector_at(mean, column)


@kernel
def linearize(
    kind: int,
    receiver: Receiver,
    link: Link,
    point: Vector,
    covariance: Array,
    column: int,
    innovation: Record,
) -> None:
    """Fill the prediction, the Jacobian H and the spread H P Hᵀ."""
    jacobian, spread = innovation["jacobian"], innovation["covariance"]
    predict_path(kind, receiver, link, point, innovation["predicted"])
    path_jacobian(kind, receiver, link, point, jacobian)
    clear_covariance(innovation)
    for row in range(PATH_SIZE):
        for inner in range(TOUCHED):
            weighted = 0.0
            for other in range(TOUCHED):
                weighted += (
                    jacobian[row, other] * covariance[state_index(column, inner), state_index(column, other)]
                )
            for earlier in range(row + 1):
                spread[row, earlier] += weighted * jacobian[earlier, inner]
    if kind != STATION:
        spread[DELAY, DELAY] += range_curvature(point, receiver.position, covariance[column:, column:])


@kernel
def whitened_path(
    world: World, link: Link, path: Record, kind: int, mean: Array, covariance: Array, innovation: Record
) -> float:
    """Compare a path with a Gaussian over the pose and one point. Returns its `path_likelihood`.

    Leaves the residual and the Jacobian whitened by the Cholesky factor of the innovation's covariance.
    """
    linearize(
        kind, place_receiver(mean, link), link, vector_at(mean, POSE_SIZE), covariance, POSE_SIZE, innovation
    )
    distance = innovate(path, kind, 1.0, innovation)
    whiten_jacobian(path, kind, innovation)
    return likelihood_at(world, path, kind, innovation, distance) if distance <= world.gate else 0.0


@kernel
def lower_root(covariance: Array, root: Array) -> None:
    """Cholesky's factor of the leading block, with a zero column for an entry that has no variance left."""
    for row in range(len(root)):
        for column in range(row + 1):
            rest = covariance[row, column]
            for inner in range(column):
                rest -= root[row, inner] * root[column, inner]
            if row == column:
                root[row, row] = math.sqrt(rest) if rest > 1e-12 * covariance[row, row] else 0.0
            else:
                root[row, column] = rest / root[column, column] if root[column, column] > 0.0 else 0.0
                root[column, row] = 0.0


@kernel
def fill_gains(innovation: Record, covariance: Array, column: int, size: int, gains: Array) -> None:
    """gains = L⁻¹ H P from a whitened Jacobian, so that the update is mean += gainsᵀ r, P -= gainsᵀ gains."""
    for row in range(PATH_SIZE):
        gain = gains[row]
        for other in range(size):
            gain[other] = 0.0
        for entry in range(TOUCHED):
            weight, source = innovation["jacobian"][row, entry], covariance[state_index(column, entry)]
            if weight != 0.0:
                for other in range(size):
                    gain[other] += weight * source[other]


@inner_kernel
def correction(gains: Array, residual: Array, entry: int) -> float:
    total = 0.0
    for row in range(PATH_SIZE):
        total += gains[row, entry] * residual[row]
    return total


@inner_kernel
def subtract_gains(target: Array, gains: Array, entry: int, weight: float, size: int) -> None:
    """Subtract `weight` times one row of gainsᵀ gains from `target`."""
    a, b, c = weight * gains[0, entry], weight * gains[1, entry], weight * gains[2, entry]
    d, e = weight * gains[3, entry], weight * gains[4, entry]
    for other in range(size):
        target[other] -= (
            a * gains[0, other] + b * gains[1, other] + c * gains[2, other] + d * gains[3, other]
        ) + e * gains[4, other]


@inner_kernel
def mirror_into_fixed(covariance: Array, free: Array, size: int) -> None:
    """Restore the symmetry after only the free entries' rows have changed."""
    for entry in range(size):
        if not free[entry]:
            for other in range(size):
                if free[other]:
                    covariance[entry, other] = covariance[other, entry]


@kernel
def correct(mean: Array, covariance: Array, free: Array, size: int, gains: Array, residual: Array) -> None:
    """The update. Entries that are not `free` are only considered: just their correlations change."""
    for entry in range(size):
        if free[entry]:
            mean[entry] += correction(gains, residual, entry)
            subtract_gains(covariance[entry], gains, entry, 1.0, size)
    mirror_into_fixed(covariance, free, size)
    mean[HEADING] = wrap(mean[HEADING])
