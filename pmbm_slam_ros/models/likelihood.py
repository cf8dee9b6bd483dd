"""How well a path fits a prediction.

Every likelihood is a ratio to the uniform density of clutter. So a false path weighs `clutter_rate`, and an
entry that is not measured, or that a kind does not model, simply drops out.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.geometry import (
    DELAY,
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    JACOBIAN_SHAPE,
    PATH_SIZE,
    POSE_SIZE,
    modelled_size,
)
from pmbm_slam_ros.models.vectors import TWO_PI, wrap
from pmbm_slam_ros.models.world import TAIL_VARIANCE, World
from pmbm_slam_ros.records import Array, Record

# One comparison of a landmark with a path. `covariance` is that of `predicted`, without the path's
# noise. `cholesky` is the Cholesky factor L of the two together, and `residual` ends up whitened by it.
INNOVATION = np.dtype(
    [
        ("predicted", np.float64, (PATH_SIZE,)),
        ("jacobian", np.float64, JACOBIAN_SHAPE),
        ("covariance", np.float64, (PATH_SIZE, PATH_SIZE)),
        ("cholesky", np.float64, (PATH_SIZE, PATH_SIZE)),
        ("residual", np.float64, (PATH_SIZE,)),
    ],
    align=True,
)

_ROOT_TWO_PI = math.sqrt(TWO_PI)


@inner_kernel
def uses(path: Record, kind: int, entry: int) -> bool:
    return path["measured"][entry] != 0 and entry < modelled_size(kind)


@inner_kernel
def entry_span(world: World, entry: int) -> float:
    """The width over which clutter spreads in one entry."""
    if entry == DELAY:
        return world.max_range
    return TWO_PI if entry == DOA_AZIMUTH or entry == DOD_AZIMUTH else math.pi


@inner_kernel
def difference(entry: int, value: float, predicted: float) -> float:
    return value - predicted if entry == DELAY else wrap(value - predicted)


@inner_kernel
def fill_residual(path: Record, kind: int, innovation: Record) -> None:
    for entry in range(PATH_SIZE):
        gap = difference(entry, path["value"][entry], innovation["predicted"][entry])
        innovation["residual"][entry] = gap if uses(path, kind, entry) else 0.0


@inner_kernel
def clear_covariance(innovation: Record) -> None:
    for row in range(PATH_SIZE):
        for column in range(PATH_SIZE):
            innovation["covariance"][row, column] = 0.0


@inner_kernel
def add_covariance(innovation: Record, first: int, count: int, covariance: Array) -> None:
    """Add H C Hᵀ to the covariance's lower triangle, H being `count` columns of the Jacobian from `first`."""
    jacobian, predicted_covariance = innovation["jacobian"], innovation["covariance"]
    for row in range(PATH_SIZE):
        for inner in range(count):
            weighted = 0.0
            for other in range(count):
                weighted += jacobian[row, first + other] * covariance[other, inner]
            for column in range(row + 1):
                predicted_covariance[row, column] += weighted * jacobian[column, first + inner]


@inner_kernel
def decompose_innovation(path: Record, kind: int, noise_scale: float, innovation: Record) -> None:
    """Decompose covariance + `noise_scale` × noise, from lower triangles. An unused entry gets a unit row."""
    predicted_covariance, cholesky, noise = innovation["covariance"], innovation["cholesky"], path["noise"]
    for row in range(PATH_SIZE):
        for column in range(row + 1):
            if not (uses(path, kind, row) and uses(path, kind, column)):
                cholesky[row, column] = 1.0 if row == column else 0.0
                continue
            rest = predicted_covariance[row, column] + noise_scale * noise[row, column]
            for inner in range(column):
                rest -= cholesky[row, inner] * cholesky[column, inner]
            if row == column:
                cholesky[row, row] = math.sqrt(max(rest, 1e-9 * noise[row, row]))
            else:
                cholesky[row, column] = rest / cholesky[column, column]


@inner_kernel
def whiten_residual(innovation: Record) -> float:
    """Replace the residual by L⁻¹ times it, and return the squared Mahalanobis distance."""
    cholesky, residual = innovation["cholesky"], innovation["residual"]
    distance = 0.0
    for row in range(PATH_SIZE):
        rest = residual[row]
        for column in range(row):
            rest -= cholesky[row, column] * residual[column]
        residual[row] = rest / cholesky[row, row]
        distance += residual[row] * residual[row]
    return distance


@kernel
def whiten_jacobian(path: Record, kind: int, innovation: Record) -> None:
    """Replace the Jacobian by L⁻¹ times it, with zero rows for the entries that are not used."""
    cholesky, jacobian = innovation["cholesky"], innovation["jacobian"]
    for row in range(PATH_SIZE):
        scale = 1.0 / cholesky[row, row] if uses(path, kind, row) else 0.0
        for column in range(POSE_SIZE + 3):
            rest = jacobian[row, column]
            for inner in range(row):
                rest -= cholesky[row, inner] * jacobian[inner, column]
            jacobian[row, column] = rest * scale


@kernel
def innovate(path: Record, kind: int, noise_scale: float, innovation: Record) -> float:
    """From the prediction and its covariance: L, the whitened residual and its squared length."""
    fill_residual(path, kind, innovation)
    decompose_innovation(path, kind, noise_scale, innovation)
    return whiten_residual(innovation)


@inner_kernel
def likelihood_at(world: World, path: Record, kind: int, innovation: Record, distance: float) -> float:
    """`path_likelihood` without the gate, from the Cholesky factor and a squared Mahalanobis distance."""
    peak, tail = 1.0, world.tail_share
    for entry in range(PATH_SIZE):
        if uses(path, kind, entry):
            peak *= entry_span(world, entry) / (_ROOT_TWO_PI * innovation["cholesky"][entry, entry])
            tail /= math.sqrt(TAIL_VARIANCE)
    core = math.exp(-0.5 * distance)
    return peak * ((1.0 - world.tail_share) * core + tail * math.exp(-0.5 * distance / TAIL_VARIANCE))


@kernel
def path_likelihood(world: World, path: Record, kind: int, innovation: Record) -> float:
    """N(path; predicted, covariance + noise) over the clutter's density, with the world's heavier tail.

    It is 0 outside the gate. Otherwise `innovation` is left as `innovate` leaves it.
    """
    gate = world.gate
    for entry in range(PATH_SIZE):
        if uses(path, kind, entry):
            gap = difference(entry, path["value"][entry], innovation["predicted"][entry])
            if not gap * gap <= gate * (innovation["covariance"][entry, entry] + path["noise"][entry, entry]):
                return 0.0
    distance = innovate(path, kind, 1.0, innovation)
    return likelihood_at(world, path, kind, innovation, distance) if distance <= gate else 0.0
