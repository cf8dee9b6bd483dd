"""Many patches at once: which share a plane, and where straight legs cross them."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.models.geometry import Z
from pmbm_slam_ros.records import Array, Wall
from pmbm_slam_ros.slam.mapping.patches import Patch

RELIEF = 0.75  # m by which two sharp patches of one facade may lie apart; vague ones by twice that
BEND = 0.07  # rad by which they may differ, likewise
SIGMAS = 3.0


class Planes(NamedTuple):
    """Patches as arrays, with a row each."""

    centre: Array
    normal: Array
    reach: Array
    top: Array
    image: Array
    landmark_id: Array
    station: Array
    widest_gap: Array
    travel: Array
    type_probability: Array
    offset_std: Array
    turn_std: Array
    image_std: Array
    is_level: Array
    is_loaded: Array

    @staticmethod
    def of(patches: Sequence[Patch]) -> "Planes":
        return Planes(*map(np.array, zip(*map(_COLUMNS, patches), strict=True)))

    def rows(self, which: Array | slice) -> "Planes":
        return Planes(*(column[which] for column in self))


_COLUMNS = attrgetter(*(f"wall.{name}" if name in Wall.__annotations__ else name for name in Planes._fields))


def coplanar(first: Planes, second: Planes) -> Array:
    """(m, n): whether the two face the same way, and the centre of either lies in the other's plane."""
    apart = second.centre - first.centre[:, None]
    offset = np.minimum(
        np.abs((apart * first.normal[:, None]).sum(axis=2)), np.abs((apart * second.normal).sum(axis=2))
    )
    offset_std = np.hypot(first.offset_std[:, None], second.offset_std)
    turn_std = np.hypot(first.turn_std[:, None], second.turn_std)
    return (offset < np.clip(SIGMAS * offset_std, RELIEF, 2.0 * RELIEF)) & (
        first.normal @ second.normal.T > np.cos(np.clip(SIGMAS * turn_std, BEND, 2.0 * BEND))
    )


def gaps(first: Planes, second: Planes) -> Array:
    """(m, n): the distance between the ends of two coplanar patches, negative where they overlap."""
    apart = second.centre[:, :Z] - first.centre[:, None, :Z]
    return np.hypot(apart[..., 0], apart[..., 1]) - first.reach[:, None] - second.reach


class Crossings(NamedTuple):
    """By leg and plane: how far the leg's ends are before the plane, and where its line meets it.

    `along` is from the patch's centre.
    """

    start: Array
    end: Array
    along: Array
    height: Array


def crossings(starts: Array, ends: Array, planes: Planes) -> Crossings:
    x, y, z = planes.normal.T
    tangent = np.array([-y, x, 0.0 * z]) / np.maximum(np.hypot(x, y), 1e-9)
    distance = (planes.centre * planes.normal).sum(axis=1)
    start, end = starts @ planes.normal.T - distance, ends @ planes.normal.T - distance
    share = start / np.where(start == end, np.inf, start - end)
    along = starts @ tangent - (planes.centre * tangent.T).sum(axis=1) + share * ((ends - starts) @ tangent)
    return Crossings(start, end, along, starts[:, Z, None] + share * (ends - starts)[:, Z, None])
