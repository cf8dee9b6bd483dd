"""Small operations on the Gaussian over the vehicle, of whose entries the first five are the pose."""

import math
from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models import motion
from pmbm_slam_ros.models.calibration import measures_differences, measures_ranges
from pmbm_slam_ros.models.geometry import BIAS, HEADING, POSE_SIZE, X, Y, Z
from pmbm_slam_ros.models.motion import Gaussian, vehicle_prior, with_tilt
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam import constants

# Stands for infinity, which matrix products would turn into NaN.
UNKNOWN_VARIANCE = 1e12
_ARROW_STD = np.array([0.5, 0.5, math.pi / 12.0])  # what RViz sends
_POSE = np.s_[..., :POSE_SIZE, :POSE_SIZE]


def initial_belief(parameters: Parameters) -> Gaussian:
    initial = parameters.initial
    if initial.state is not None:
        pose, std = np.array(initial.state, dtype=float), np.array(initial.std, dtype=float)
    else:
        pose, std = np.zeros(POSE_SIZE), np.full(POSE_SIZE, math.inf)
        std[BIAS] = 0.0 if measures_ranges(parameters) else math.inf
    if measures_differences(parameters):  # The first stamp brings its own.
        std[BIAS] = 0.0
    if math.isinf(std[Z]) and initial.height is not None:
        pose[Z], std[Z] = initial.height, initial.std[Z] if math.isfinite(initial.std[Z]) else 0.0
    pose[HEADING] = math.remainder(pose[HEADING], math.tau)
    variances = np.minimum(std, math.sqrt(UNKNOWN_VARIANCE)) ** 2
    return with_tilt(vehicle_prior(parameters, pose, np.diag(variances)))


def checked_pose(x: float, y: float, heading: float, covariance: Array) -> Gaussian | None:
    """A pose from outside, or None if it is unsound. Zero variances take a default, huge ones say nothing."""
    mean, covariance = np.array([x, y, heading], dtype=float), np.array(covariance, dtype=float)
    if covariance.shape != (3, 3):
        raise InputError(f"The covariance of a pose must have the shape (3, 3), not {covariance.shape}.")
    variances = covariance.diagonal()
    if not ((np.abs(mean) < 1e9).all() and np.isfinite(covariance).all() and (variances >= 0.0).all()):
        return None
    variances = np.where(variances == 0.0, _ARROW_STD**2, np.minimum(variances, UNKNOWN_VARIANCE))
    known, scale = variances < UNKNOWN_VARIANCE, np.outer(np.sqrt(variances), np.sqrt(variances))
    correlation = np.clip(covariance, -2.0 * scale, 2.0 * scale) / scale * np.outer(known, known)
    np.fill_diagonal(correlation, 1.0)
    if not np.allclose(correlation, correlation.T, atol=1e-4) or np.linalg.eigvalsh(correlation)[0] < -1e-9:
        return None
    mean[2] = math.remainder(heading, math.tau)
    return Gaussian(mean, 0.5 * (correlation + correlation.T) * scale)


def predicted(parameters: Parameters, vehicle: Gaussian, step: motion.MotionStep) -> Gaussian:
    result, room = Gaussian(vehicle.mean.copy(), vehicle.covariance.copy()), np.empty((motion.ROLL,) * 2)
    motion.predict_gaussian(motion.make_motion_model(parameters), step, *result, len(result.mean), room)
    return result


def position_std(vehicle: Gaussian) -> float:
    return math.sqrt(max(vehicle.covariance[X, X] + vehicle.covariance[Y, Y], 0.0))


def is_rough(vehicle: Gaussian) -> bool:
    tuned, std = constants.TUNED, np.sqrt(vehicle.covariance.diagonal())
    return bool(max(*std[:HEADING], std[BIAS] / 1.5) > tuned.rough_std or std[HEADING] > tuned.rough_angle)


def is_placed(vehicle: Gaussian) -> bool:
    """Whether position and heading are known at all."""
    return bool(vehicle.covariance.diagonal()[[X, Y, HEADING]].max() < UNKNOWN_VARIANCE)


def offset(a: Gaussian, b: Gaussian) -> Array:
    """The first pose, or each of many, less the second."""
    gap = a.mean[..., :POSE_SIZE] - b.mean[:POSE_SIZE]
    gap[..., HEADING] = wrapped(gap[..., HEADING])
    return gap


def agree(a: Gaussian, b: Gaussian) -> Array:
    """Whether the first pose, or each of many, is within five deviations of the second."""
    gap, covariance = offset(a, b), a.covariance[_POSE] + b.covariance[_POSE] + 1e-8 * np.eye(POSE_SIZE)
    return (gap * np.linalg.solve(covariance, gap[..., None])[..., 0]).sum(axis=-1) < 25.0


def with_entries(vehicle: Gaussian, entries: Sequence[int], mean: Array, covariance: Array) -> Gaussian:
    """Replace some entries by new ones that are independent of the rest."""
    result, chosen = Gaussian(vehicle.mean.copy(), vehicle.covariance.copy()), list(entries)
    result.mean[chosen] = mean
    result.covariance[chosen, :] = result.covariance[:, chosen] = 0.0
    result.covariance[np.ix_(chosen, chosen)] = covariance
    return result


def without(vehicle: Gaussian, *entries: int) -> Gaussian:
    """Forget all that is known of some entries."""
    return with_entries(
        vehicle, entries, vehicle.mean[list(entries)], UNKNOWN_VARIANCE * np.eye(len(entries))
    )


def with_turn(vehicle: Gaussian, pivot: Sequence[float], variance: float) -> Gaussian:
    """The same mean, with a covariance that allows for a turn of everything about a point."""
    if variance == 0.0:
        return vehicle
    slope = np.zeros(len(vehicle.mean))
    slope[[X, Y, HEADING]] = pivot[Y] - vehicle.mean[Y], vehicle.mean[X] - pivot[X], 1.0
    return Gaussian(vehicle.mean, vehicle.covariance + variance * np.outer(slope, slope))


def apart(a: Gaussian, b: Gaussian) -> float:
    """The horizontal distance between two vehicles."""
    return math.dist(a.mean[:Z], b.mean[:Z])


def separation(a: Gaussian, b: Gaussian) -> float:
    """The squared Mahalanobis distance between two vehicles' places and headings."""
    entries = [X, Y, HEADING]
    gap, covariance = offset(a, b)[entries], (a.covariance + b.covariance)[np.ix_(entries, entries)]
    return float(gap @ np.linalg.solve(covariance + 1e-8 * np.eye(3), gap))


def at_least(vehicle: Gaussian, position_std: float) -> Gaussian:
    """The same mean, with a deviation of no less than this along x and along y."""
    covariance, axes = vehicle.covariance.copy(), [X, Y]
    covariance[axes, axes] = np.maximum(covariance[axes, axes], position_std**2)
    return Gaussian(vehicle.mean, covariance)
