"""A test of whether the paths have dragged the pose from one that is only predicted.

That is inertial navigation's state χ² test. It finds a fault that grows too slowly to show in any residual.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import HEADING, X, Y
from pmbm_slam_ros.models.motion import (
    PITCH,
    ROLL,
    Gaussian,
    MotionModel,
    MotionStep,
    levelled,
    make_motion_model,
    predict_gaussian,
)
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam import constants

_LEAST_VARIANCE = 1e-6


@kernel
def separation(predicted: Gaussian, pose: Array) -> float:
    """The squared Mahalanobis distance in x, y and heading: the heading's, and the position's given that."""
    mean, covariance = predicted
    turn, variance = wrap(pose[HEADING] - mean[HEADING]), covariance[HEADING, HEADING] + _LEAST_VARIANCE
    east, north = covariance[X, HEADING] / variance, covariance[Y, HEADING] / variance
    x, y = pose[X] - mean[X] - east * turn, pose[Y] - mean[Y] - north * turn
    xx = covariance[X, X] - east * east * variance + _LEAST_VARIANCE
    yy = covariance[Y, Y] - north * north * variance + _LEAST_VARIANCE
    xy = covariance[X, Y] - east * north * variance
    return turn**2 / variance + (yy * x * x - 2.0 * xy * x * y + xx * y * y) / (xx * yy - xy * xy)


@kernel
def _follow(
    model: MotionModel, step: MotionStep, predicted: Gaussian, mean: Array, transition: Array
) -> float:
    """Predict over a step at the tilt of the filter's `mean`. Returns the `separation` from that."""
    level = levelled(step, mean[ROLL], mean[PITCH])
    predict_gaussian(model, level, predicted.mean, predicted.covariance, ROLL, transition)
    return separation(predicted, mean)


class PoseDrag:
    """While it fails, `metres` is how far the two poses are apart. Otherwise that is 0."""

    def __init__(self, parameters: Parameters, start: Gaussian) -> None:
        self._model, self._transition = make_motion_model(parameters), np.empty((ROLL, ROLL))
        self._restart(start)
        self._has_odometry, self.metres = parameters.motion.model == "odometry", 0.0

    def add(self, step: MotionStep, vehicle: Gaussian) -> None:
        if not self._has_odometry:  # A vehicle that keeps its course outruns any random walk.
            return
        tuned, predicted = constants.TUNED, self._predicted
        square = _follow(self._model, step, predicted, vehicle.mean, self._transition)
        self._seconds += step.seconds
        fails = square > tuned.drag_square * (0.5 if self.metres else 1.0)
        self.metres = math.dist(predicted.mean[:2], vehicle.mean[:2]) if fails else 0.0
        if self._seconds > (tuned.doubt_seconds if fails else 2.0 * tuned.checkpoint_seconds):
            self._restart(vehicle)

    def _restart(self, vehicle: Gaussian) -> None:
        self._predicted, self._seconds = Gaussian(vehicle.mean.copy(), vehicle.covariance.copy()), 0.0
