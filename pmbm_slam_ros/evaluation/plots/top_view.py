"""The geometry of a map seen from above."""

from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.records import Array, Wall
from pmbm_slam_ros.slam.mapping.walls import LEVEL_NORMAL

_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)])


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


def label_sides(places: Array, labels: Sequence[str]) -> list[tuple[int, int]]:
    """For each label, the side of its place, as signs of x and y, where it covers least of the others.

    The (n, 2) `places` are in font sizes.
    """
    centres, halves, sides = places, np.full(places.shape, 0.5), []
    for place, label in zip(places, labels, strict=True):
        half = np.array([0.33 * len(label) + 0.2, 0.65])
        tried = place + _SIDES * (half + 0.6)
        overlaps = np.maximum(half + halves - np.abs(tried[:, None] - centres), 0.0)
        best = overlaps.prod(axis=2).sum(axis=1).argmin()
        centres, halves = np.vstack([centres, tried[best]]), np.vstack([halves, half])
        sides.append((int(_SIDES[best, 0]), int(_SIDES[best, 1])))
    return sides
