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
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

# One comparison of a landmark with a path. `spread` is the covariance of `predicted` without the path's
# noise. `factor` is the Cholesky factor L of the two together, and `residual` ends up whitened by it.
INNOVATION = np.dtype(
    [
        ("predicted", np.float64, (PATH_SIZE,)),
        ("jacobian", np.float64, JACOBIAN_SHAPE),
        ("spread", np.float64, (PATH_SIZE, PATH_SIZE)),
        ("factor", np.float64, (PATH_SIZE, PATH_SIZE)),
        ("residual", np.float64, (PATH_SIZE,)),
    ],
    align=True,
)

_ROOT_TWO_PI = math.sqrt(TWO_PI)
# On a street this share of the paths errs with this many times the stated variance.
TAIL_SHARE, TAIL_VARIANCE = 0.02, 4.0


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
def clear_spread(innovation: Record) -> None:
    for row in range(PATH_SIZE):
        for column in range(PATH_SIZE):
            innovation["spread"][row, column] = 0.0


@inner_kernel
def add_spread(innovation: Record, first: int, count: int, covariance: Array) -> None:
    """Add H C Hᵀ to the spread's lower triangle, H being `count` columns of the Jacobian from `first`."""
    jacobian, spread = innovation["jacobian"], innovation["spread"]
    for row in range(PATH_SIZE):
        for inner in range(count):
            weighted = 0.0
            for other in range(count):
                weighted += jacobian[row, first + other] * covariance[other, inner]
            for column in range(row + 1):
                spread[row, column] += weighted * jacobian[column, first + inner]


@inner_kernel
def factor_innovation(path: Record, kind: int, noise_scale: float, innovation: Record) -> None:
    """Factor spread + `noise_scale` × noise, from lower triangles. An unused entry gets a unit row."""
    spread, factor, noise = innovation["spread"], innovation["factor"], path["noise"]
    for row in range(PATH_SIZE):
        for column in range(row + 1):
            if not (uses(path, kind, row) and uses(path, kind, column)):
                factor[row, column] = 1.0 if row == column else 0.0
                continue
            rest = spread[row, column] + noise_scale * noise[row, column]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if row == column:
                factor[row, row] = math.sqrt(max(rest, 1e-9 * noise[row, row]))
            else:
                factor[row, column] = rest / factor[column, column]


@inner_kernel
def whiten_residual(innovation: Record) -> float:
    """Replace the residual by L⁻¹ times it, and return the squared Mahalanobis distance."""
    factor, residual = innovation["factor"], innovation["residual"]
    distance = 0.0
    for row in range(PATH_SIZE):
        rest = residual[row]
        for column in range(row):
            rest -= factor[row, column] * residual[column]
        residual[row] = rest / factor[row, row]
        distance += residual[row] * residual[row]
    return distance


@kernel
def whiten_jacobian(path: Record, kind: int, innovation: Record) -> None:
    """Replace the Jacobian by L⁻¹ times it, with zero rows for the entries that are not used."""
    factor, jacobian = innovation["factor"], innovation["jacobian"]
    for row in range(PATH_SIZE):
        scale = 1.0 / factor[row, row] if uses(path, kind, row) else 0.0
        for column in range(POSE_SIZE + 3):
            rest = jacobian[row, column]
            for inner in range(row):
                rest -= factor[row, inner] * jacobian[inner, column]
            jacobian[row, column] = rest * scale


@kernel
def innovate(path: Record, kind: int, noise_scale: float, innovation: Record) -> float:
    """From the prediction and its spread: the factor, the whitened residual and its squared length."""
    fill_residual(path, kind, innovation)
    factor_innovation(path, kind, noise_scale, innovation)
    return whiten_residual(innovation)


@kernel
def path_likelihood(world: World, path: Record, kind: int, innovation: Record) -> float:
    """N(path; predicted, spread + noise) over the clutter's density, with a heavier tail on a street.

    It is 0 outside the gate. Otherwise `innovation` is left as `innovate` leaves it.
    """
    gate = world.gate * (TAIL_VARIANCE if world.street else 1.0)
    for entry in range(PATH_SIZE):
        if uses(path, kind, entry):
            gap = difference(entry, path["value"][entry], innovation["predicted"][entry])
            if not gap * gap <= gate * (innovation["spread"][entry, entry] + path["noise"][entry, entry]):
                return 0.0
    distance = innovate(path, kind, 1.0, innovation)
    if not distance <= gate:
        return 0.0
    peak, tail = 1.0, TAIL_SHARE
    for entry in range(PATH_SIZE):
        if uses(path, kind, entry):
            peak *= entry_span(world, entry) / (_ROOT_TWO_PI * innovation["factor"][entry, entry])
            tail /= math.sqrt(TAIL_VARIANCE)
    core = math.exp(-0.5 * distance)
    if not world.street:
        return peak * core
    return peak * ((1.0 - TAIL_SHARE) * core + tail * math.exp(-0.5 * distance / TAIL_VARIANCE))
