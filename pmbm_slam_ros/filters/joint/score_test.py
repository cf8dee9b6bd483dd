"""Score tests of what the filter takes as stated: tilt, height, the turns' scale, the stations' places.

Such an entry is in the state with a prior so narrow that it moves no estimate. Its posterior over that prior
is still its likelihood, and its correlations say how far it would move the rest if it were set free. That is
Friedland's bias-separated filter (1969), with no code of its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.state import State
from pmbm_slam_ros.filters.joint.update import set_marginal
from pmbm_slam_ros.records import Array, Record

TESTED_SHARE = 1e-3  # such a prior's deviation, over that of the error that is tested for
_MOST_SIGMAS = 3.0


class Freed(NamedTuple):
    """The evidence for setting the tested entries free, and how far that would move each of the state's.

    The covariance would gain `spread` times its transpose.
    """

    log_odds: float
    shifts: Array
    spread: Array


@inner_kernel
def likelihood_of(state: State, entry: int, prior_variance: float) -> tuple[float, float]:
    """Slope and curvature of the log-likelihood of an entry whose prior is N(stated, prior_variance)."""
    variance = state.covariance[entry, entry]
    if variance <= 0.0:
        return 0.0, 0.0
    gap = state.mean[entry] - state.entries[entry]["stated"]
    return gap / variance, max(1.0 / variance - 1.0 / prior_variance, 0.0)


@inner_kernel
def log_likelihood_ratio(slope: Any, curvature: Any, variance: float) -> Any:
    """For an entry's having this variance rather than none, given such a likelihood."""
    spread = 1.0 + variance * curvature
    return 0.5 * (variance * slope**2 / spread - np.log(spread))


@inner_kernel
def _credible(slope: Any, curvature: Any, variance: float) -> Any:
    """No steeper than an error of this variance can make it. Merged updates may leave a steeper slope."""
    steepest = _MOST_SIGMAS * np.sqrt(curvature * (1.0 + variance * curvature))
    return np.minimum(np.maximum(slope, -steepest), steepest)


@inner_kernel
def _wide_likelihood(state: State, entry: int) -> tuple[float, float, float]:
    """Slope, curvature and the wide prior's variance."""
    narrow = state.entries[entry]["prior_variance"]
    (slope, curvature), wide = likelihood_of(state, entry, narrow), narrow / TESTED_SHARE**2
    return _credible(slope, curvature, wide), curvature, wide


@inner_kernel
def log_odds_of(state: State, entry: int) -> float:
    """The evidence for setting an entry free, if it is tested for being as stated."""
    if not state.entries[entry]["tested"]:
        return -math.inf
    return log_likelihood_ratio(*_wide_likelihood(state, entry))


@inner_kernel
def set_free(state: State, update: Record, entry: int) -> None:
    """Give such an entry its wide prior, as though it had had that for as long as it remembers."""
    slope, curvature, wide = _wide_likelihood(state, entry)
    variance = 1.0 / (1.0 / wide + curvature)
    set_marginal(state, update, entry, state.entries[entry]["stated"] + variance * slope, variance)
    state.entries[entry]["tested"] = 0
    state.entries[entry]["walk_rate"] /= TESTED_SHARE**2


def if_freed(state: State, tested: slice) -> Freed:
    """`tested` is their place in the state."""
    entries = state.entries[: state.size[0]]
    narrow = np.sqrt(entries["prior_variance"][tested])
    # In units of the narrow prior, whose precision is then 1, and that of the wide one TESTED_SHARE².
    columns = state.covariance[: len(entries), tested] / narrow
    variances, axes = np.linalg.eigh(columns[tested] / narrow[:, None])
    slopes = (state.mean[tested] - entries["stated"][tested]) / narrow @ axes / variances
    curvatures, wide = np.maximum(1.0 / variances - 1.0, 0.0), TESTED_SHARE**-2
    slopes = _credible(slopes, curvatures, wide)
    gains, freed = columns @ axes / variances, 1.0 / (1.0 / wide + curvatures)
    log_odds = log_likelihood_ratio(slopes, curvatures, wide).sum()
    return Freed(float(log_odds), gains @ (freed * slopes), gains * np.sqrt(freed))
