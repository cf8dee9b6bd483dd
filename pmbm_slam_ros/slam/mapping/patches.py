"""The unbroken stretches of a virtual anchor's plane that have reflected."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmbm_slam_ros.records import Array, Landmark, Wall
from pmbm_slam_ros.slam.mapping.tiles import Tile, tile_of
from pmbm_slam_ros.slam.mapping.walls import LEVEL_NORMAL, bare_wall, outline_around, reflections

_SIDE_STREET = 6.0  # m: a gap between reflections that is this wide may be one
_MISSED_STEPS = 2.5  # where scans are far apart, a gap of so many is only missed paths
_RESOLUTION = 1.0  # m between the reflections that are kept
_NONE = np.empty((0, 3))


@dataclass(frozen=True, eq=False)
class Patch:
    """The paths from `source` to the (n, 3) `antennas` met the `wall` at `points`, in order along it.

    A reflection up to `widest_gap` beyond its end belongs to it. One from a loaded map has no paths.
    `travel` is how far apart it was heard. `route_width` is the deviation from a line of all places where its
    anchor was. `offset_std` and `turn_std` are of its centre's place along the normal, and of its direction.
    `image_std` is of its anchor, in plan.
    """

    wall: Wall
    source: Array
    antennas: Array
    points: Array
    widest_gap: float = _SIDE_STREET
    travel: float = 0.0
    route_width: float = 0.0
    type_probability: float = 1.0
    offset_std: float = 0.0
    turn_std: float = 0.0
    image_std: float = 0.0

    @property
    def is_loaded(self) -> bool:
        return not len(self.points)

    @property
    def is_level(self) -> bool:
        return bool(abs(self.wall.normal[2]) > LEVEL_NORMAL)

    @cached_property
    def centre(self) -> Array:
        return self.wall.outline.mean(axis=0) if len(self.wall.outline) else self.wall.point

    @cached_property
    def top(self) -> float:
        return float(self.wall.outline[:, 2].max(initial=-math.inf))

    @cached_property
    def image(self) -> Array:
        """Its virtual anchor, unless it is loaded."""
        return 2.0 * self.wall.point - self.source

    @cached_property
    def tile(self) -> Tile:
        return tile_of(self.centre.tolist())

    @cached_property
    def reach(self) -> float:
        """Half its length, in plan."""
        return float(np.hypot(*(self.wall.outline - self.centre)[:, :2].T).max(initial=0.0))


def loaded_patch(wall: Wall) -> Patch:
    return Patch(wall, wall.point, _NONE, _NONE, offset_std=wall.distance_std)


def patches_of(
    anchor: Landmark, station: Array, antennas: Array, earlier: Sequence[Patch] = ()
) -> list[Patch]:
    """Of an anchor that was heard at the (n, 3) `antennas` in turn, and as its `earlier` patches say."""
    if not math.dist(anchor.position, station) > 0.0:
        return []
    plane = bare_wall(anchor, station)
    patches = [
        loaded_patch(replace(plane, outline=outline_around(plane, each.wall.outline)))
        for each in earlier
        if each.is_loaded and (len(each.wall.outline) or not len(antennas))
    ]
    steps = np.sort(np.linalg.norm(np.diff(antennas, axis=0), axis=1))
    usual_step = steps[len(steps) // 2] if len(steps) > 2 else 0.0
    widest_gap = max(_SIDE_STREET, _MISSED_STEPS * usual_step, *(each.widest_gap for each in earlier))
    antennas, points = reflections(
        station, anchor.position, np.vstack([antennas, *(each.antennas for each in earlier)])
    )
    if not len(points):
        return patches
    offsets = antennas[:, :2] - antennas[:, :2].mean(axis=0)
    width = math.sqrt(max(np.linalg.eigvalsh(offsets.T @ offsets)[0] / len(offsets), 0.0))
    width = max([width, *(each.route_width for each in earlier)])
    across = station - anchor.position
    for own in _stretches(plane, points, widest_gap):
        wall = replace(plane, outline=outline_around(plane, points[own]))
        # An error of the anchor moves the plane by half as much, and turns it about its point.
        lever = 0.5 * plane.normal + (wall.outline.mean(axis=0) - plane.point) / math.sqrt(across @ across)
        kept = own[_thinned(points[own])]
        patch = Patch(
            wall,
            station,
            antennas[kept],
            points[kept],
            widest_gap,
            math.hypot(*np.ptp(antennas[own, :2], axis=0)),
            width,
            anchor.type_probability,
            math.sqrt(max(lever @ anchor.covariance @ lever, 0.0)),
            math.sqrt(max(anchor.covariance.trace() - 4.0 * plane.distance_std**2, 0.0) / (across @ across)),
            math.sqrt(0.5 * anchor.covariance[:2, :2].trace()),
        )
        patches.append(patch)
    return patches


def _stretches(plane: Wall, points: Array, widest_gap: float) -> list[Array]:
    """The indices of the points between each two gaps. The ground has no side streets."""
    x, y, z = plane.normal.tolist()
    if abs(z) > LEVEL_NORMAL:
        return [np.arange(len(points))]
    along = points[:, :2] @ (-y, x)
    order = np.argsort(along, kind="stable")
    return np.split(order, 1 + np.flatnonzero(np.diff(along[order]) > widest_gap))


def _thinned(points: Array) -> Array:
    """The indices of one point in each square, and of the outermost, so that more passes add nothing."""
    firsts = np.unique(points[:, :2] // _RESOLUTION @ (1.0, 1j), return_index=True)[1]
    return np.unique(np.concatenate([firsts, points.argmin(axis=0), points.argmax(axis=0)]))
