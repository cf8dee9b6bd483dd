"""What is reported: the state, averaged over whether each calibration is exactly as stated or is not.

The state itself assumes that none is. Conditioning it on a block's stated value gives the other hypothesis,
and the Bayes factor is the posterior density at that value over the prior's (Savage and Dickey). The blocks
are taken in turn, and after each the two Gaussians are merged into one.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.state import MAX_SIZE, NO_BLOCK, State
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array

_LARGEST_BLOCK = 3
SURELY_EXACT = 700.0  # log-odds


class Average(NamedTuple):
    """A Gaussian over the state's entries `chosen`, and for each block the chance that it is `exact`."""

    chosen: Array
    mean: Array
    covariance: Array
    exact: Array
    gains: Array  # a row for each entry of a block, and last the shift of the mean


def make_average() -> Average:
    square, gains = np.zeros((MAX_SIZE, MAX_SIZE)), np.zeros((_LARGEST_BLOCK + 1, MAX_SIZE))
    chosen, exact = np.zeros(MAX_SIZE, np.int64), np.zeros(MAX_SIZE + 1)
    return typed_once(Average(chosen, np.zeros(MAX_SIZE), square, exact, gains))


@inner_kernel
def _merge_hypotheses(state: State, average: Average, first: int, end: int, log_odds: float) -> float:
    """Average the entries before `first` over the block from there to `end`. Returns its chance."""
    gains, shift = average.gains, average.gains[_LARGEST_BLOCK]
    for index in range(end):
        shift[index] = 0.0
    for own in range(first, end):
        entry, gain = state.entries[average.chosen[own]], gains[own - first]
        for index in range(end):
            gain[index] = average.covariance[own, index]
        for earlier in range(own - first):
            for index in range(end):
                gain[index] -= gains[earlier, own] * gains[earlier, index]
        std = math.sqrt(max(gain[own], 1e-12 * entry["prior_variance"]))
        gap = (entry["stated"] - average.mean[own] - shift[own]) / std
        sharpening = math.log(math.sqrt(entry["prior_variance"]) / std)
        # Unmodelled errors are a few deviations, so a value is not that sure to be off until it is far out.
        log_odds += sharpening - 0.5 * gap**2 / max(sharpening - 2.0, 1.0)
        for index in range(end):
            gain[index] /= std
            shift[index] += gap * gain[index]
    exact = 1.0 / (1.0 + math.exp(min(-log_odds, 700.0)))
    for index in range(first):
        average.mean[index] += exact * shift[index]
        for term in range(first - end + _LARGEST_BLOCK, _LARGEST_BLOCK + 1):
            is_shift = term == _LARGEST_BLOCK
            row, gain = average.covariance[index], shift if is_shift else gains[_LARGEST_BLOCK - 1 - term]
            factor = gain[index] * exact * (1.0 - exact if is_shift else -1.0)
            for other in range(first):
                row[other] += factor * gain[other]
    return exact


@kernel
def average_over_exactness(state: State, average: Average, count: int, prior_log_odds: float) -> None:
    """Fill `average` for the first `count` of its `chosen` entries."""
    chosen, end = average.chosen, count
    for index in range(state.size[0] - 1, -1, -1):
        if state.entries[index]["may_be_exact"] and state.entries[index]["block"] != NO_BLOCK:
            chosen[end] = index
            end += 1
    for index in range(end):
        average.mean[index] = state.mean[chosen[index]]
        for other in range(end):
            average.covariance[index, other] = state.covariance[chosen[index], chosen[other]]
    while end > count:
        block, first = state.entries[chosen[end - 1]]["block"], end - 1
        while first > count and state.entries[chosen[first - 1]]["block"] == block:
            first -= 1
        average.exact[block] = _merge_hypotheses(state, average, first, end, prior_log_odds)
        end = first
