"""Rivals to a start in a saved map.

Adjacent facades give images a metre or two apart, and a pose beside the true one matches those as well.
The seeds are too coarse to hold both poses, so the best one must first outlast its neighbours.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Landmark

_SPACING = 1.2  # m
_GRID = np.mgrid[-2:3, -2:3, -1:2].reshape(3, -1)  # forward, left and bias, in spacings


def crowded(landmarks: Sequence[Landmark]) -> bool:
    """Whether any two are near enough to be taken for each other."""
    points = np.reshape([each.position for each in landmarks], (-1, 3))
    return bool((cKDTree(points).query(points, k=2)[0][:, 1] < 4.0 * _SPACING).any())


def aliases(best: Gaussian) -> Gaussian:
    """Copies on a grid of places and clock biases around a vehicle, each as wide as its cell."""
    bias_is_free = best.covariance[BIAS, BIAS] > 0.0
    forward, left, bias = _SPACING * _GRID[:, (_GRID[2] == 0) | bias_is_free]
    shifts = (forward + 1j * left) * np.exp(1j * best.mean[HEADING])
    means, covariances = np.tile(best.mean, (len(bias), 1)), np.tile(best.covariance, (len(bias), 1, 1))
    entries = [X, Y, BIAS]
    means[:, entries] += np.column_stack([shifts.real, shifts.imag, bias])
    covariances[:, entries, entries] += np.square(0.5 * _SPACING * np.array([1.0, 1.0, bias_is_free]))
    return Gaussian(means, covariances)
