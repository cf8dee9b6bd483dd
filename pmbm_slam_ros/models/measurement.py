"""A linearized measurement of any sensor, over the state blocks that it touches.

    z = h(x) + v,    v ~ N(0, noise),    residual = z - h(x),    jacobian = dh/dx

A model fills one for the state at which it is called. The filter, the smoother and the bound all read it.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.records import Array, Record

MOST_ROWS, MOST_COLUMNS = 5, 26
ABSENT = -1  # the offset of a block that the state does not hold, since its value is known

# Only the first `rows` and `columns` are in use. `entries` says where each column stands in the state.
MEASUREMENT = np.dtype(
    [
        ("rows", np.int64),
        ("columns", np.int64),
        ("entries", np.int64, (MOST_COLUMNS,)),
        ("residual", np.float64, (MOST_ROWS,)),
        ("noise", np.float64, (MOST_ROWS, MOST_ROWS)),
        ("jacobian", np.float64, (MOST_ROWS, MOST_COLUMNS)),
    ],
    align=True,
)


def make_measurement(residual: ArrayLike, std: ArrayLike, jacobians: Mapping[int, ArrayLike]) -> Array:
    """An array of one measurement, with independent noise, from the Jacobian at each block's offset."""
    made, parts = np.zeros(1, MEASUREMENT), [np.asarray(each, float) for each in jacobians.values()]
    measurement, jacobian = made[0], np.hstack(parts)
    measurement["rows"], measurement["columns"] = rows, columns = jacobian.shape
    entries = [
        offset + k for offset, part in zip(jacobians, parts, strict=True) for k in range(part.shape[1])
    ]
    measurement["entries"][:columns], measurement["jacobian"][:rows, :columns] = entries, jacobian
    measurement["residual"][:rows], measurement["noise"][:rows, :rows] = residual, np.diag(np.square(std))
    return made


def normalized_innovation(measurement: Record, covariance: Array) -> float:
    """rᵀ (H P Hᵀ + noise)⁻¹ r."""
    rows, projected = measurement["rows"], np.zeros((MOST_ROWS, MOST_ROWS))
    project_covariance(measurement, covariance, projected)
    residual, total = measurement["residual"][:rows], (projected + measurement["noise"])[:rows, :rows]
    return float(residual @ np.linalg.solve(total, residual))


@kernel
def project_covariance(measurement: Record, covariance: Array, projected: Array) -> None:
    """Fill `projected` with H P Hᵀ, for all five rows: sums in registers are worth more than fewer rows."""
    jacobian, entries = measurement["jacobian"], measurement["entries"]
    for row in range(MOST_ROWS):
        for other in range(MOST_ROWS):
            projected[row, other] = 0.0
    for column in range(measurement["columns"]):
        source, a, b, c, d, e = covariance[entries[column]], 0.0, 0.0, 0.0, 0.0, 0.0
        for k in range(column + 1):
            p = source[np.uint64(entries[k])] * (1.0 if k < column else 0.5)
            a, b, c = a + p * jacobian[0, k], b + p * jacobian[1, k], c + p * jacobian[2, k]
            d, e = d + p * jacobian[3, k], e + p * jacobian[4, k]
        for row in range(MOST_ROWS):
            slope, half = jacobian[row, column], projected[row]
            half[0], half[1], half[2] = half[0] + slope * a, half[1] + slope * b, half[2] + slope * c
            half[3], half[4] = half[3] + slope * d, half[4] + slope * e
    for row in range(MOST_ROWS):  # that was P's lower triangle, and the upper gives its transpose
        for other in range(row + 1):
            projected[row, other] = projected[other, row] = projected[row, other] + projected[other, row]


@kernel
def begin_measurement(measurement: Record, rows: int) -> None:
    measurement["rows"], measurement["columns"] = rows, 0
    for row in range(rows):
        for other in range(rows):
            measurement["noise"][row, other] = 0.0


@kernel
def add_columns(measurement: Record, offset: int, size: int) -> int:
    """Append zero columns for a block, and return the first."""
    first = measurement["columns"]
    measurement["columns"] += size
    for index in range(size):
        measurement["entries"][first + index] = offset + index
        for row in range(MOST_ROWS):
            measurement["jacobian"][row, first + index] = 0.0
    return first


@inner_kernel
def _subtract_row(measurement: Record, row: int, source: int, weight: float) -> None:
    measurement["residual"][row] -= weight * measurement["residual"][source]
    for column in range(measurement["columns"]):
        measurement["jacobian"][row, column] -= weight * measurement["jacobian"][source, column]


@kernel
def whiten(measurement: Record) -> None:
    """Multiply residual and Jacobian by L⁻¹, where noise = L Lᵀ. `noise` is left holding L."""
    cholesky = measurement["noise"]
    for row in range(measurement["rows"]):
        for column in range(row + 1):
            rest = cholesky[row, column]
            for inner in range(column):
                rest -= cholesky[row, inner] * cholesky[column, inner]
            if column == row:
                cholesky[row, row] = math.sqrt(max(rest, 1e-9 * cholesky[row, row]))
            else:
                cholesky[row, column] = rest / cholesky[column, column]
                if rest != 0.0:
                    _subtract_row(measurement, row, column, cholesky[row, column])
        _subtract_row(measurement, row, row, 1.0 - 1.0 / cholesky[row, row])
