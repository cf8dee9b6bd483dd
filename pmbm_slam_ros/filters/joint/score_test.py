"""Score tests of what the filter takes as stated: that the ground is level, and where the stations stand.

Such an entry is in the state with a prior so narrow that it moves no estimate. Its posterior over that prior
is still its likelihood, and its correlations say how far it would move the rest if it were set free. That is
Friedland's bias-separated filter (1969), with no code of its own.
"""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.state import State
from pmbm_slam_ros.records import Array

TESTED_SHARE = 1e-3  # such a prior's deviation, over that of the error that is tested for


class Freed(NamedTuple):
    """The evidence for setting the tested entries free, and how far that would move each of the state's."""

    log_odds: float
    shifts: Array
    added_variances: Array


@inner_kernel
def likelihood_of(state: State, entry: int, prior_variance: float) -> tuple[float, float]:
    """Slope and curvature of the log-likelihood of an entry whose prior is N(0, prior_variance)."""
    variance = state.covariance[entry, entry]
    if variance <= 0.0:
        return 0.0, 0.0
    return state.mean[entry] / variance, max(1.0 / variance - 1.0 / prior_variance, 0.0)


def if_freed(state: State, tested: slice) -> Freed:
    """`tested` is their place in the state."""
    entries = state.entries[: state.size[0]]
    narrow = np.sqrt(entries["prior_variance"][tested])
    # In units of the narrow prior, whose precision is then 1, and that of the wide one TESTED_SHARE².
    columns = state.covariance[: len(entries), tested] / narrow
    variances, axes = np.linalg.eigh(columns[tested] / narrow[:, None])
    slopes = (state.mean[tested] - entries["stated"][tested]) / narrow @ axes / variances
    precisions = np.maximum(1.0 / variances - 1.0, 0.0) + TESTED_SHARE**2
    gains, means = columns @ axes / variances, slopes / precisions
    log_odds = 0.5 * (slopes @ means - np.log(precisions / TESTED_SHARE**2).sum())
    return Freed(float(log_odds), gains @ means, gains**2 @ (1.0 / precisions))
