"""The best association, by shortest augmenting paths (Jonker and Volgenant, Computing 38, 1987).

The weights are those of `belief.Association`. Each path is a row and each landmark a column. One more
column, `FRESH`, takes any number of rows, so the problem needs no padding to a square.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.belief import Association
from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.records import Array, Record

FRESH = -1  # as an index: the last column
_NO_ROW = -1

# `via` is the row from which the search reached the column, and `owner` the row that holds it.
_COLUMN = np.dtype(
    [
        ("price", np.float64),
        ("distance", np.float64),
        ("via", np.int64),
        ("owner", np.int64),
        ("closed", np.bool_),
    ],
    align=True,
)


class Assigner(NamedTuple):
    """Work space. `cost[j, i]` is what giving path j to landmark i takes off the log weight."""

    cost: Array
    columns: Array


def make_assigner(landmarks: int, paths: int) -> Assigner:
    return Assigner(np.zeros((paths, landmarks + 1)), np.zeros(landmarks + 1, _COLUMN))


@inner_kernel
def fill_costs(table: Association, landmarks: int, paths: int, cost: Array) -> float:
    """Returns the log weight from which costs count: that of missing every landmark, with no path."""
    for j in range(paths):
        cost[j, FRESH] = -math.log(table.fresh[j])
        for i in range(landmarks):
            weight = table.detected[i, j]
            cost[j, i] = math.log(table.missed[i] / weight) if weight > 0.0 else math.inf
    log_weight = 0.0
    for i in range(landmarks):
        log_weight += math.log(table.missed[i])
    return log_weight


@inner_kernel
def _relax(column: Record, distance: float, row: int) -> None:
    if distance < column["distance"]:
        column["distance"], column["via"] = distance, row


@inner_kernel
def _augment(cost: Array, columns: Array, landmarks: int, start: int, chosen: Array) -> bool:
    """Give row `start` a column, along the cheapest chain of displaced rows. False if there is none."""
    for i in range(FRESH, landmarks):
        columns[i]["distance"], columns[i]["closed"] = math.inf, False
    row, offset, end = start, 0.0, FRESH
    while row != _NO_ROW:
        end = FRESH
        for i in range(FRESH, landmarks):
            if not columns[i]["closed"]:
                _relax(columns[i], offset + cost[row, i] - columns[i]["price"], row)
                if columns[i]["distance"] < columns[end]["distance"]:
                    end = i
        if columns[end]["distance"] == math.inf:
            return False
        row = columns[end]["owner"]
        if row != _NO_ROW:
            columns[end]["closed"] = True
            offset = columns[end]["distance"] - cost[row, end] + columns[end]["price"]
    for i in range(landmarks):
        if columns[i]["closed"]:
            columns[i]["price"] += columns[i]["distance"] - columns[end]["distance"]
    while row != start:
        row = columns[end]["via"]
        if end != FRESH:
            columns[end]["owner"] = row
        chosen[row], end = end, chosen[row]
    return True


@inner_kernel
def assign_rows(work: Assigner, landmarks: int, first: int, paths: int, chosen: Array) -> float:
    """Choose for the rows from `first` on, around the earlier rows' choices. Returns the cost of all rows.

    That is infinite, and `chosen` means nothing, if the infinite costs leave no way.
    """
    cost, columns = work
    for i in range(FRESH, landmarks):
        columns[i]["price"], columns[i]["owner"] = 0.0, _NO_ROW
    for j in range(first):
        if chosen[j] != FRESH:
            columns[chosen[j]]["price"] = -math.inf
    for j in range(first, paths):
        if not _augment(cost, columns, landmarks, j, chosen):
            return math.inf
    total = 0.0
    for j in range(paths):
        total += cost[j, chosen[j]]
    return total


@kernel
def best_assignment(table: Association, landmarks: int, paths: int, work: Assigner, chosen: Array) -> float:
    """Fill `chosen` with each path's landmark or `FRESH`, and return that association's log weight."""
    base = fill_costs(table, landmarks, paths, work.cost)
    return base - assign_rows(work, landmarks, 0, paths, chosen)
