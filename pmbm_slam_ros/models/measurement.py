"""A linearized measurement of any sensor, over the state blocks that it touches.

    z = h(x) + v,    v ~ N(0, noise),    residual = z - h(x),    jacobian = dh/dx

A model fills one for the state at which it is called. The filter, the smoother and the bound all read it.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.records import Record

MOST_ROWS, MOST_COLUMNS = 5, 24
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
