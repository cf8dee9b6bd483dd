"""The particles' vehicle states: prediction, weights, resampling and the estimate.

A particle is a Gaussian over the vehicle's eight entries. Each scan draws its pose, and what is left is a
Kalman filter on the clock's drift and the odometry's calibration, given the poses drawn so far.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.models.geometry import HEADING, POSE_SIZE
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian, MotionModel, MotionStep, predict_gaussian
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array

PARTICLE = np.dtype(
    [
        ("mean", np.float64, (VEHICLE_SIZE,)),
        ("covariance", np.float64, (VEHICLE_SIZE, VEHICLE_SIZE)),
        ("normal", np.float64, (POSE_SIZE,)),  # this scan's random numbers, drawn ahead of the threads
        ("uniform", np.float64),
        ("log_gain", np.float64),  # what this scan adds to the log weight
        ("map", np.int64),  # where its map is stored; resampling copies this and not the map
        ("landmarks", np.int64),
        ("hypotheses", np.int64),
    ],
    align=True,
)


def systematic_picks(weights: Array, offset: float) -> Array:
    """As many indices as weights, each within one of its expected count. `offset` is uniform in [0, 1)."""
    sums = np.cumsum(weights)
    places = (np.arange(len(weights)) + offset) * (sums[-1] / len(weights))
    return np.searchsorted(sums[:-1], places, side="right")


class Cloud:
    def __init__(self, count: int, start: Gaussian, seed: int) -> None:
        self.particles = np.zeros(count, PARTICLE)
        self.particles["mean"], self.particles["covariance"] = start
        self.particles["hypotheses"] = 1
        self.log_weights = np.full(count, -math.log(count))
        self._random = np.random.default_rng(seed)
        self._transition = np.empty((VEHICLE_SIZE, VEHICLE_SIZE))

    def predict(self, model: MotionModel, step: MotionStep) -> None:
        _predict(model, step, self.particles, self._transition)

    def roll_dice(self) -> None:
        """Neighbours, which resampling makes siblings, get opposite numbers, so that their errors cancel."""
        count = len(self.particles)
        normal = self._random.standard_normal(((count + 1) // 2, POSE_SIZE))
        self.particles["normal"][0::2], self.particles["normal"][1::2] = normal, -normal[: count // 2]
        self.particles["uniform"] = np.repeat(self._random.random(len(normal)), 2)[:count]

    def reweigh(self) -> None:
        """Apply the scan's gains, unless no particle has a finite one."""
        gains = self.particles["log_gain"]
        logs = np.where(np.isfinite(gains), gains + self.log_weights, -np.inf)
        if math.isfinite(logs.max()):
            logs -= logs.max()
            self.log_weights = logs - math.log(np.exp(logs).sum())

    def weights(self) -> Array:
        return np.exp(self.log_weights)

    def resample_below(self, share: float) -> None:
        weights, count = self.weights(), len(self.particles)
        if 1.0 / np.square(weights).sum() < share * count:
            self.particles = self.particles.take(systematic_picks(weights, self._random.random()))
            self.log_weights = np.full(count, -math.log(count))

    def moments(self) -> Gaussian:
        moments = Gaussian(np.zeros(VEHICLE_SIZE), np.zeros((VEHICLE_SIZE, VEHICLE_SIZE)))
        _add_moments(self.particles, self.weights(), np.empty(VEHICLE_SIZE), *moments)
        return moments


@kernel
def _predict(model: MotionModel, step: MotionStep, particles: Array, transition: Array) -> None:
    for n in range(len(particles)):
        predict_gaussian(
            model, step, particles[n]["mean"], particles[n]["covariance"], VEHICLE_SIZE, transition
        )


@kernel
def _add_moments(particles: Array, weights: Array, gap: Array, mean: Array, covariance: Array) -> None:
    """Running moments, which lose no digit to large coordinates and follow the heading across ±π."""
    total = 0.0
    for n in range(len(particles)):
        if weights[n] == 0.0:
            continue
        total += weights[n]
        share, particle = weights[n] / total, particles[n]
        for row in range(VEHICLE_SIZE):
            gap[row] = particle["mean"][row] - mean[row]
        gap[HEADING] = wrap(gap[HEADING])
        for row in range(VEHICLE_SIZE):
            mean[row] += share * gap[row]
            for column in range(VEHICLE_SIZE):
                own = particle["covariance"][row, column] + (1.0 - share) * gap[row] * gap[column]
                covariance[row, column] += share * (own - covariance[row, column])
    mean[HEADING] = wrap(mean[HEADING])
