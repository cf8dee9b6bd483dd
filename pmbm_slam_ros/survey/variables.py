"""The unknowns of a survey in one vector, each with its prior."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.records import Array
from pmbm_slam_ros.survey.least_squares import Rows

_SPANS = 10  # into which the time is cut over which a lasting error forgets itself


class Variables:
    """A `std` of 0 holds a variable at its value, and an infinite one is no prior."""

    def __init__(self) -> None:
        self.values, self.mean, self.std = np.empty((3, 0))

    def add(self, values: Array, mean: Array | float = 0.0, std: Array | float = np.inf) -> Array:
        """Append variables, and return their entries in the shape of `values`."""
        first = len(self.values)
        self.values, self.mean, self.std = (
            np.append(old, np.broadcast_to(new, values.shape))
            for old, new in ((self.values, values), (self.mean, mean), (self.std, std))
        )
        return np.arange(first, len(self.values)).reshape(values.shape)

    def truncate(self, size: int) -> None:
        self.values, self.mean, self.std = self.values[:size], self.mean[:size], self.std[:size]

    def hold(self, entries: Array) -> None:
        """Fix variables at their priors' means."""
        self.values[entries], self.std[entries] = self.mean[entries], 0.0

    def prior_rows(self) -> Rows:
        entries = np.flatnonzero((self.std > 0.0) & np.isfinite(self.std))[:, None]
        scales = 1.0 / self.std[entries]
        return Rows(entries, scales[..., None], (self.mean[entries] - self.values[entries]) * scales)


class Sums(NamedTuple):
    """n linear measurements: the (n, c) `entries`, times their `factors`, add up to `target` ± `std`."""

    entries: Array
    factors: Array | tuple[float, ...]
    target: Array | float
    std: Array | float

    def rows(self, values: Array) -> Rows:
        scales = np.broadcast_to(1.0 / np.asarray(self.std), len(self.entries))[:, None]
        residual = self.target - (values[self.entries] * self.factors).sum(axis=1)
        return Rows(self.entries, (scales * self.factors)[:, None], residual[:, None] * scales)


def add_lasting_error(
    variables: Variables, seconds: Array, std: tuple[float, ...], memory_seconds: float
) -> tuple[Array, Sums]:
    """A Gauss-Markov chain. Returns where the error begins at each of these times, and the chain's links."""
    spans, which = np.unique(seconds * _SPANS // memory_seconds, return_inverse=True)
    errors = variables.add(np.zeros((len(spans), len(std))))
    variables.std[errors[:1]] = std
    kept = np.repeat(np.exp(-np.diff(spans) / _SPANS), len(std))
    return errors[which, 0], Sums(
        np.column_stack([errors[1:].ravel(), errors[:-1].ravel()]),
        np.column_stack([np.ones_like(kept), -kept]),
        0.0,
        np.resize(std, len(kept)) * np.sqrt(1.0 - kept**2),
    )
