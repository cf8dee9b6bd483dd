"""The Kalman update of `joint` and its start: plain, iterated or Schmidt's. Each takes any `MEASUREMENT`.

Measurements are whitened first, so their noise is the identity, times a `noise_scale` for an outlier. With
the innovation covariance S = H P Hᵀ + noise = L Lᵀ, the gains W = L⁻¹ H P and the innovation e = L⁻¹ r:

    mean += Wᵀ e,    P -= Wᵀ W
"""

import math
from collections.abc import Callable

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.state import MAX_SIZE, State, add_rows, mirror_rows
from pmbm_slam_ros.models.measurement import MOST_ROWS, whiten
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array, Record

MOST_MEASUREMENTS = 24
_ROWS = MOST_MEASUREMENTS * MOST_ROWS
_MOST_ITERATIONS = 5
_CONVERGED = 0.1  # the squared error of the linearization, in deviations of the noise

# An update in progress. The measurements' rows are stacked in order.
UPDATE = np.dtype(
    [
        ("outlier_sigmas", np.float64),  # a measurement that the fit leaves farther out counts for less
        ("iteration", np.int64),
        ("rows", np.int64),
        ("in_order", np.int64, (_ROWS,)),  # 0, 1, 2, ...
        ("weights", np.float64, (_ROWS,)),
        ("innovation", np.float64, (_ROWS,)),  # e
        ("left_over", np.float64, (_ROWS,)),  # the residual after the update, were the model linear
        ("freedom", np.float64, (_ROWS,)),  # the share of a row's noise that the fit does not absorb
        ("noise_scale", np.float64, (MOST_MEASUREMENTS,)),
        ("prior_mean", np.float64, (MAX_SIZE,)),
        ("whitener", np.float64, (_ROWS, _ROWS)),  # L⁻¹
        ("gains", np.float64, (_ROWS, MAX_SIZE)),  # W
    ],
    align=True,
)


def make_update(outlier_sigmas: float = math.inf) -> Record:
    update = np.zeros(1, UPDATE)[0]
    update["outlier_sigmas"], update["in_order"] = outlier_sigmas, np.arange(_ROWS)
    return update


@inner_kernel
def _times_jacobian(measurement: Record, row: int, vector: Array) -> float:
    total = 0.0
    for column in range(measurement["columns"]):
        total += measurement["jacobian"][row, column] * vector[np.uint64(measurement["entries"][column])]
    return total


@inner_kernel
def _stack(covariance: Array, size: int, update: Record, measurement: Record, noise_scale: float) -> None:
    """Append a whitened measurement's rows to W, L⁻¹ and e, by forward substitution."""
    gains, whitener, weights = update["gains"], update["whitener"], update["weights"]
    for own in range(measurement["rows"]):
        row, rest = update["rows"], measurement["residual"][own]
        gain, inverse, jacobian = gains[row], whitener[row], measurement["jacobian"][own]
        for earlier in range(row):
            weights[earlier] = -_times_jacobian(measurement, own, gains[earlier])  # -L[row, earlier]
            rest += weights[earlier] * update["innovation"][earlier]
        for index in range(size):
            gain[index] = 0.0
        for index in range(row + 1):
            inverse[index] = 0.0 if index < row else 1.0
        add_rows(gain, covariance, measurement["entries"], jacobian, measurement["columns"], size)
        add_rows(gain, gains, update["in_order"], weights, row, size)
        add_rows(inverse, whitener, update["in_order"], weights, row, row)
        scale = 1.0 / math.sqrt(max(_times_jacobian(measurement, own, gain), 0.0) + noise_scale)
        for index in range(size):
            gain[index] *= scale
        for index in range(row + 1):
            inverse[index] *= scale
        update["innovation"][row] = scale * rest
        update["rows"] += 1


@inner_kernel
def _correction(update: Record, index: int) -> float:
    """One entry of Wᵀ e."""
    total = 0.0
    for row in range(update["rows"]):
        total += update["gains"][row, index] * update["innovation"][row]
    return total


@inner_kernel
def _shrink_row(covariance: Array, update: Record, index: int, share: float, size: int) -> None:
    """Subtract `share` times one row of Wᵀ W from the first `size` entries of that row of P."""
    for row in range(update["rows"]):
        update["weights"][row] = -share * update["gains"][row, index]
    add_rows(covariance[index], update["gains"], update["in_order"], update["weights"], update["rows"], size)


@inner_kernel
def kalman_update(density: Gaussian, update: Record, measurement: Record, gate: float) -> float:
    """Returns the squared Mahalanobis distance eᵀ e. From `gate` on, it changes nothing."""
    whiten(measurement)
    update["rows"], size, distance = 0, len(density.mean), 0.0
    _stack(density.covariance, size, update, measurement, 1.0)
    for row in range(update["rows"]):
        distance += update["innovation"][row] ** 2
    for index in range(size if distance < gate else 0):
        density.mean[index] += _correction(update, index)
        _shrink_row(density.covariance, update, index, 1.0, size)
    return distance


@inner_kernel
def _solve(state: State, update: Record, measurements: Array) -> None:
    """mean = prior + K (r + H (mean - prior)), and what that should leave of each row."""
    update["rows"] = 0
    for index in range(len(measurements)):
        measurement = measurements[index]
        for row in range(measurement["rows"]):
            measurement["residual"][row] += _times_jacobian(measurement, row, state.mean)
            measurement["residual"][row] -= _times_jacobian(measurement, row, update["prior_mean"])
        _stack(state.covariance, state.size[0], update, measurement, update["noise_scale"][index])
    size, mean = state.size[0], state.mean
    for index in range(size):
        mean[index] = update["prior_mean"][index]
    add_rows(mean, update["gains"], update["in_order"], update["innovation"], update["rows"], size)
    for index in range(size):
        if state.entries[index]["fixed"]:
            mean[index] = update["prior_mean"][index]
    row = 0
    for index in range(len(measurements)):
        for _ in range(measurements[index]["rows"]):
            left, freedom = 0.0, 0.0  # (S⁻¹ r)[row] and S⁻¹[row, row]
            for later in range(row, update["rows"]):
                left += update["whitener"][later, row] * update["innovation"][later]
                freedom += update["whitener"][later, row] ** 2
            update["left_over"][row] = update["noise_scale"][index] * left
            update["freedom"][row] = update["noise_scale"][index] * freedom
            row += 1


@inner_kernel
def _reweigh(update: Record, measurements: Array) -> bool:
    """Scale up the noise of what the fit leaves far out. Returns whether the iteration has converged."""
    row, converged = 0, True
    for index in range(len(measurements)):
        square, freedom, error = 0.0, 0.0, 0.0
        for own in range(measurements[index]["rows"]):
            residual = measurements[index]["residual"][own]
            square, freedom = square + residual**2, freedom + update["freedom"][row]
            error += (residual - update["left_over"][row]) ** 2
            row += 1
        scale = max(square / (freedom + update["outlier_sigmas"] * math.sqrt(2.0 * freedom) + 1.0), 1.0)
        change = math.log(scale / update["noise_scale"][index])
        converged = converged and error / scale + change**2 < _CONVERGED
        update["noise_scale"][index] = scale
    return converged


@inner_kernel
def _shrink(state: State, update: Record) -> None:
    """P -= Wᵀ W, but not between two fixed entries."""
    size, covariance, any_fixed = state.size[0], state.covariance, False
    for index in range(size - 1, -1, -1):
        any_fixed = any_fixed or state.entries[index]["fixed"] != 0
        if not state.entries[index]["fixed"]:
            _shrink_row(covariance, update, index, 1.0, size if any_fixed else index + 1)
    for index in range(size):
        is_fixed = state.entries[index]["fixed"]
        for other in range(index if is_fixed else 0):
            covariance[index, other] = covariance[other, index]
        for other in range(0 if is_fixed else index):
            covariance[other, index] = covariance[index, other]


@kernel
def iterate(state: State, update: Record, measurements: Array) -> bool:
    """One step of the iterated, robust update, from measurements that are linearized at the state's mean.

    While it returns True the mean has moved: linearize again and call again. In the end the covariance is
    updated too, and the measurements hold their whitened residuals.
    """
    for index in range(len(measurements)):
        whiten(measurements[index])
    if update["iteration"] == 0:
        for index in range(state.size[0]):
            update["prior_mean"][index] = state.mean[index]
        for index in range(len(measurements)):
            update["noise_scale"][index] = 1.0
    elif _reweigh(update, measurements) or update["iteration"] == _MOST_ITERATIONS:
        _shrink(state, update)
        update["iteration"] = 0
        return False
    _solve(state, update, measurements)
    update["iteration"] += 1
    return True


def iterated_update(state: State, update: Record, measure: Callable[[], Array]) -> None:
    """For Python: `measure` linearizes at the state's mean."""
    while iterate(state, update, measure()):
        pass


@inner_kernel
def schmidt_update(
    state: State, update: Record, measurement: Record, blocks: tuple[int, int], share: float
) -> None:
    """Update these blocks alone, either of which may be `NO_BLOCK`, and their correlations with the rest.

    The measurement is theirs only with the chance `share`, so the updated and the old density are merged.
    """
    whiten(measurement)
    update["rows"] = 0
    _stack(state.covariance, state.size[0], update, measurement, 1.0)
    for block in blocks:
        offset, size = state.blocks[block]["offset"], state.blocks[block]["size"]
        for index in range(offset, offset + size):
            shift = _correction(update, index)
            state.mean[index] += share * shift
            _shrink_row(state.covariance, update, index, share, state.size[0])
            for other_block in blocks:
                first = state.blocks[other_block]["offset"]
                for other in range(first, first + state.blocks[other_block]["size"]):
                    state.covariance[index, other] += (
                        share * (1.0 - share) * shift * _correction(update, other)
                    )
    for block in blocks:
        mirror_rows(state, state.blocks[block]["offset"], state.blocks[block]["size"])


@inner_kernel
def set_marginal(state: State, update: Record, entry: int, mean: float, variance: float) -> None:
    """Give one entry these moments, and let all else follow as it is correlated with it."""
    size, covariance, gain = state.size[0], state.covariance, update["gains"][0]
    shift, growth = mean - state.mean[entry], variance - covariance[entry, entry]
    for index in range(size):
        # Gaining certainty is a Schmidt update. Losing it adds noise, of which a fixed entry gets none.
        follows = not state.entries[index]["fixed"] or growth < 0.0
        gain[index] = covariance[entry, index] / covariance[entry, entry] if follows else 0.0
    for index in range(size):
        if not state.entries[index]["fixed"]:
            state.mean[index] += gain[index] * shift
            row, factor = covariance[index], gain[index] * growth
            for other in range(size):
                row[other] += factor * gain[other]
    for index in range(size):
        for other in range(size if state.entries[index]["fixed"] else 0):
            covariance[index, other] = covariance[other, index]
