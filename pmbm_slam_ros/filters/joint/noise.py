"""The true noise over the stated one, learned for each entry of a path from what the fit leaves over."""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.models.birth import fixes_point
from pmbm_slam_ros.models.geometry import DELAY, PATH_SIZE
from pmbm_slam_ros.records import Array

_LEAST_FACTOR, _MOST_FACTOR = 0.2, 400.0


@inner_kernel
def learn_noise(belief: Belief, entry: int, square: float, freedom: float) -> None:
    """Count a squared residual, over its corrected variance, of which `freedom` was not fitted away."""
    totals, kept = belief.totals, 1.0 - freedom / belief.tuning["noise_memory"]
    squares, known = totals["noise_squares"], totals["noise_freedom"]
    squares[entry] = kept * squares[entry] + totals["noise_factor"][entry] * min(square, 9.0 * freedom)
    known[entry] = kept * known[entry] + freedom


@inner_kernel
def _factor(squares: float, freedom: float, stated_log_odds: float) -> float:
    """The variance ratio that the residuals suggest, to the power of the chance that it is not 1."""
    ratio = (squares + 2.0) / (freedom + 2.0)
    log_odds = 0.5 * freedom * (ratio - 1.0 - math.log(ratio)) - stated_log_odds
    return ratio ** (1.0 / (1.0 + math.exp(-log_odds)))


@inner_kernel
def update_noise_factors(belief: Belief) -> None:
    """All entries are often wrong alike, which shows sooner, so each is learned on top of a common factor."""
    totals, log_odds = belief.totals, belief.tuning["noise_log_odds"]
    factors, squares, freedom = totals["noise_factor"], totals["noise_squares"], totals["noise_freedom"]
    common = _factor(squares.sum(), freedom.sum(), log_odds)
    for entry in range(PATH_SIZE):
        own = _factor(squares[entry] / common, freedom[entry], log_odds)
        factors[entry] = min(max(common * own, _LEAST_FACTOR), _MOST_FACTOR)


@inner_kernel
def correct_noise(belief: Belief, paths: Array) -> None:
    update_noise_factors(belief)
    factors = belief.totals["noise_factor"]
    for j in range(len(paths)):
        # Real ranges err alike for as long as the vehicle stays, and no angle shows that in the residuals.
        factors[DELAY] = factors[DELAY] if fixes_point(paths[j]) else max(factors[DELAY], 1.0)
        for row in range(PATH_SIZE):
            for column in range(PATH_SIZE):
                paths[j]["noise"][row, column] *= math.sqrt(factors[row] * factors[column])
