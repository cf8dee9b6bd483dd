"""Tests of whether the paths have dragged an estimate farther than its earlier deviation allows.

A misplaced station can pass for a wrong aim and clock, so that every residual looks sound. But then the
aim does not settle, or the pose parts from one that is only predicted: inertial navigation's state χ² test.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import CalibratedLink
from pmbm_slam_ros.models.geometry import DOD_AZIMUTH, HEADING, X, Y
from pmbm_slam_ros.models.motion import ROLL, Gaussian, MotionStep, make_motion_model, predict_gaussian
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
        predict_gaussian(self._model, step, *predicted, ROLL, self._transition)
        self._seconds += step.seconds
        fails = separation(predicted, vehicle.mean) > tuned.drag_square * (0.5 if self.metres else 1.0)
        self.metres = math.dist(predicted.mean[:2], vehicle.mean[:2]) if fails else 0.0
        if self._seconds > (tuned.doubt_seconds if fails else 2.0 * tuned.checkpoint_seconds):
            self._restart(vehicle)

    def _restart(self, vehicle: Gaussian) -> None:
        self._predicted, self._seconds = Gaussian(vehicle.mean.copy(), vehicle.covariance.copy()), 0.0


class AimDrag:
    """Each earlier estimate of a station's yaw allows an interval. The narrowest ends of those are kept."""

    def __init__(self) -> None:
        self._variance, self._low, self._high = math.inf, (-math.inf, 0.0), (math.inf, 0.0)
        self._is_first = True

    def add(self, believed: CalibratedLink) -> float:
        """Returns by how many radians the yaw differs from an estimate whose interval it has left, or 0."""
        tuned, yaw, variance = constants.TUNED, believed.free_yaw, believed.variances[DOD_AZIMUTH]
        if self._is_first:  # It may rest on a diffraction alone.
            self._is_first = False
            return 0.0
        if variance > 1.05 * self._variance:  # The filter itself has taken back what it knew.
            self._low, self._high = (-math.inf, 0.0), (math.inf, 0.0)
        reach, self._variance = tuned.aim_sigmas * math.sqrt(variance + tuned.aim_tolerance**2), variance
        self._low, self._high = max(self._low, (yaw - reach, yaw)), min(self._high, (yaw + reach, yaw))
        return max((self._low[1] - yaw) * (yaw < self._low[0]), (yaw - self._high[1]) * (yaw > self._high[0]))
