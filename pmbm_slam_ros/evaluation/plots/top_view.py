"""The geometry of a map seen from above."""

import numpy as np

from pmbm_slam_ros.records import Array, Wall
from pmbm_slam_ros.slam.mapping.walls import LEVEL_NORMAL


def wall_segment(wall: Wall, shortest: float) -> Array | None:
    """The (2, 2) ends of the patch that has reflected, or None for a level plane and an unseen wall."""
    if abs(wall.normal[2]) > LEVEL_NORMAL or not len(wall.outline):
        return None
    along = np.array([-wall.normal[1], wall.normal[0]]) / np.hypot(*wall.normal[:2])
    centre = wall.outline[:, :2].mean(axis=0)
    reach = (wall.outline[:, :2] - centre) @ along
    return centre + np.outer([min(reach.min(), -shortest / 2), max(reach.max(), shortest / 2)], along)


def ellipse(centre: Array, covariance: Array, sigmas: float) -> Array:
    """The (n, 2) outline of a position's uncertainty."""
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    angles = np.linspace(0.0, 2.0 * np.pi, 49)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return centre[:2] + sigmas * (circle * np.sqrt(np.maximum(variances, 0.0))) @ axes.T


def bounds(points: Array, margin: float) -> tuple[Array, Array]:
    """The lowest and highest corner around (n, 2) points, wider by a share of the longer side."""
    points = points[np.isfinite(points).all(axis=1)]
    low, high = (points.min(axis=0), points.max(axis=0)) if len(points) else (np.zeros(2), np.zeros(2))
    border = margin * max(*(high - low), 5.0)
    return low - border, high + border
