"""Marginal association probabilities by loopy belief propagation.

An association gives each landmark i at most one path j, and each path at most one landmark. Its weight is
the product of `detected[i, j]` over its pairs, `missed[i]` over the landmarks left over and `fresh[j]` over
the paths left over. The last two must be positive. The messages are those of Williams and Lau, "Approximate
evaluation of marginal association probabilities with belief propagation", IEEE TAES 2014.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.records import Array

MAX_ITERATIONS = 100
_TOLERANCE = 1e-4


class Association(NamedTuple):
    """Weights in, probabilities out. Kernels use the leading rows and columns that they are told."""

    detected: Array
    missed: Array
    fresh: Array
    p_detected: Array
    p_missed: Array
    p_fresh: Array
    messages: Array
    contenders: Array  # the landmarks that have a pair


def make_association(landmarks: int, paths: int) -> Association:
    pairs = (landmarks, paths)
    shapes = (pairs, landmarks, paths, pairs, landmarks, paths, pairs)
    return Association(*(np.zeros(shape) for shape in shapes), np.zeros(landmarks, np.int64))  # type: ignore[call-arg]


@inner_kernel
def _send_to_paths(table: Association, i: int, paths: int) -> None:
    """Landmark i's messages, kept in `p_detected` until the end.

    Each divides by a sum less its own term. The largest is summed apart: weights span twenty decades, and
    subtracting it again would leave only rounding error.
    """
    largest, top, rest = 0.0, -1, table.missed[i]
    for j in range(paths):
        term = table.detected[i, j] * table.messages[i, j]
        rest += min(term, largest)
        if term > largest:
            largest, top = term, j
    for j in range(paths):
        weight = table.detected[i, j]
        if weight > 0.0:
            others = rest if j == top else rest + (largest - weight * table.messages[i, j])
            table.p_detected[i, j] = weight / others


@inner_kernel
def _send_to_landmarks(table: Association, j: int, contenders: Array) -> float:
    """Path j's messages and its chance of being fresh. Returns the largest relative change."""
    largest, top, rest, change = 0.0, -1, table.fresh[j], 0.0
    for i in contenders:
        term = table.p_detected[i, j]
        rest += min(term, largest)
        if term > largest:
            largest, top = term, i
    for i in contenders:
        if table.detected[i, j] > 0.0:
            others = rest if i == top else rest + (largest - table.p_detected[i, j])
            change = max(change, abs(others * table.messages[i, j] - 1.0))
            table.messages[i, j] = 1.0 / others
    table.p_fresh[j] = table.fresh[j] / (rest + largest)
    return change


@kernel
def propagate_beliefs(table: Association, landmarks: int, paths: int) -> None:
    """Fill the three probabilities. They are exact where the nonzero pairs form a tree."""
    count = 0
    for i in range(landmarks):
        has_pair = False
        for j in range(paths):
            table.messages[i, j] = 1.0 / table.fresh[j]
            table.p_detected[i, j], has_pair = 0.0, has_pair or table.detected[i, j] > 0.0
        table.contenders[count] = i
        count += has_pair
    contenders = table.contenders[:count]
    for _ in range(MAX_ITERATIONS):
        change = 0.0
        for i in contenders:
            _send_to_paths(table, i, paths)
        for j in range(paths):
            change = max(change, _send_to_landmarks(table, j, contenders))
        if change < _TOLERANCE:
            break
    for i in range(landmarks):
        total = table.missed[i]
        for j in range(paths):
            total += table.detected[i, j] * table.messages[i, j]
        table.p_missed[i] = table.missed[i] / total
        for j in range(paths):
            table.p_detected[i, j] = table.detected[i, j] * table.messages[i, j] / total


@inner_kernel
def _weighted_log(chance: float, weight: float) -> float:
    return chance * math.log(weight / chance) if chance > 0.0 and weight > 0.0 else 0.0


@kernel
def bethe_log_likelihood(table: Association, landmarks: int, paths: int) -> float:
    """After `propagate_beliefs`: the log of the summed weights of all associations, exact on a tree.

    It is minus the Bethe free energy, Σ p log(w / p) over pairs, misses and fresh paths, plus
    Σ (1 - p) log(1 - p) over pairs.
    """
    total = 0.0
    for j in range(paths):
        total += _weighted_log(table.p_fresh[j], table.fresh[j])
    for i in range(landmarks):
        total += _weighted_log(table.p_missed[i], table.missed[i])
        for j in range(paths):
            chance = table.p_detected[i, j]
            if chance > 0.0:
                total += _weighted_log(chance, table.detected[i, j]) - _weighted_log(1.0 - chance, 1.0)
    return total
