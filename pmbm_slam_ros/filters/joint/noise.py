"""The true noise over the stated one, learned for each entry of a path from what the fit leaves over."""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.models.geometry import PATH_SIZE
from pmbm_slam_ros.records import Array, Record

_MEMORY = 300.0  # degrees of freedom
_LEAST_FACTOR, _MOST_FACTOR = 0.2, 10.0
_STATED_LOG_ODDS = 3.0  # that the stated noise is right, before any evidence


@inner_kernel
def learn_noise(head: Record, entry: int, square: float, freedom: float) -> None:
    """Count a squared residual, over its corrected variance, of which `freedom` was not fitted away."""
    kept = 1.0 - freedom / _MEMORY
    squares, known = head["noise_squares"], head["noise_freedom"]
    squares[entry] = kept * squares[entry] + head["noise_factor"][entry] * min(square, 9.0 * freedom)
    known[entry] = kept * known[entry] + freedom


@inner_kernel
def _log_factor(squares: float, freedom: float) -> float:
    """The log of the variance ratio that the residuals suggest, times the chance that it is not 1."""
    ratio = (squares + 2.0) / (freedom + 2.0)
    log_odds = 0.5 * freedom * (ratio - 1.0 - math.log(ratio)) - _STATED_LOG_ODDS
    return math.log(ratio) / (1.0 + math.exp(-log_odds))


@inner_kernel
def correct_noise(head: Record, stated: Array, corrected: Array) -> None:
    """All entries are often wrong alike, which shows sooner, so each is learned on top of a common factor."""
    squares, freedom = 0.0, 0.0
    for entry in range(PATH_SIZE):
        squares, freedom = squares + head["noise_squares"][entry], freedom + head["noise_freedom"][entry]
    common = math.exp(_log_factor(squares, freedom))
    for entry in range(PATH_SIZE):
        own = math.exp(_log_factor(head["noise_squares"][entry] / common, head["noise_freedom"][entry]))
        head["noise_factor"][entry] = min(max(common * own, _LEAST_FACTOR), _MOST_FACTOR)
    for j in range(len(stated)):
        corrected[j] = stated[j]
        for row in range(PATH_SIZE):
            for column in range(PATH_SIZE):
                factor = math.sqrt(head["noise_factor"][row] * head["noise_factor"][column])
                corrected[j]["noise"][row, column] *= factor
