"""The particles' vehicle states: prediction, weights, resampling and the estimate."""

import math

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.models.geometry import HEADING, POSE_SIZE
from pmbm_slam_ros.models.motion import (
    VEHICLE_SIZE,
    Gaussian,
    MotionModel,
    MotionStep,
    advance,
    predict_gaussian,
)
from pmbm_slam_ros.records import Array

_FEWEST_FITTING = 10


def systematic_picks(weights: Array, offset: float) -> Array:
    """As many indices as weights, each within one of its expected count. `offset` is uniform in [0, 1)."""
    sums = np.cumsum(weights)
    places = (np.arange(len(weights)) + offset) * (sums[-1] / len(weights))
    return np.searchsorted(sums[:-1], places, side="right")


def weighted_moments(values: Array, weights: Array) -> Gaussian:
    """Of `values` (..., size, particles), with `weights` (..., particles) that sum to 1."""
    mean = values @ weights[..., None]
    gaps = values - mean
    return Gaussian(mean[..., 0], (gaps * weights[..., None, :]) @ gaps.swapaxes(-1, -2))


class Particles:
    """Particle n is N(`states[n]`, `covariance`). Headings are kept within π of each other, not wrapped.

    Each scan draws the pose. What is left is a Kalman filter on the clock's drift and the motion model's two
    states, given the poses drawn so far.
    """

    def __init__(self, count: int, start: Gaussian, seed: int) -> None:
        self.states, self.covariance = np.tile(start.mean, (count, 1)), start.covariance.copy()
        self.weights = np.full(count, 1.0 / count)
        self.random = np.random.default_rng(seed)

    def predict(self, model: MotionModel, step: MotionStep, transition: Array) -> None:
        predict_gaussian(model, step, self.mean(), self.covariance, VEHICLE_SIZE, transition)
        _advance_all(model.kind, step, self.states, transition)
        headings = self.states[:, HEADING]
        headings[:] = headings[0] + wrapped(headings - headings[0])

    def reweigh(self, log_gains: Array) -> None:
        """Apply a scan's gains, unless no particle has a finite one."""
        logs = np.where(np.isfinite(log_gains) & (self.weights > 0.0), log_gains, -np.inf)
        if math.isfinite(logs.max()):
            weights = self.weights * np.exp(logs - logs.max())
            self.weights = weights / weights.sum()

    def effective_share(self) -> float:
        return float(1.0 / (self.weights @ self.weights * len(self.weights)))

    def are_too_sparse(self, jacobian: Array, total: Array) -> bool:
        """Whether few would fit a path with this whitened Jacobian, given the `total` of `moments`."""
        drawn = jacobian @ (total - self.covariance)[:POSE_SIZE, :POSE_SIZE] @ jacobian.T
        share = math.sqrt(np.prod(np.maximum(1.0 - np.linalg.eigvalsh(drawn), 0.0)))
        return share < min(_FEWEST_FITTING / len(self.weights), 0.1)

    def resample(self) -> Array:
        """Returns each new particle's parent."""
        parents = systematic_picks(self.weights, self.random.random())
        self.states, self.weights = self.states[parents], np.full(len(parents), 1.0 / len(parents))
        return parents

    def mean(self) -> Array:
        return self.weights @ self.states

    def moments(self) -> Gaussian:
        mean, spread = weighted_moments(self.states.T, self.weights)
        return Gaussian(mean, spread + self.covariance)


@kernel
def _advance_all(kind: int, step: MotionStep, states: Array, transition: Array) -> None:
    for n in range(len(states)):
        advance(kind, step, states[n], transition)
