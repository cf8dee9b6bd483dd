"""Whether a patch is a wall, judged by the free space and by the other patches around it.

Without a DOD, a double bounce looks like a single one on a plane that lies beyond its last real bounce, since
the two legs of the single one must be as long as all three. So its legs run through the real walls.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from pmbm_slam_ros.models.geometry import DOA_AZIMUTH, DOA_ELEVATION, DOD_AZIMUTH, Z
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam.mapping.free_space import Leg
from pmbm_slam_ros.slam.mapping.patches import Patch
from pmbm_slam_ros.slam.mapping.planes import RELIEF, SIGMAS, Crossings, Planes, coplanar, crossings, gaps

_PATHS = 8  # of a patch are followed
_DEPTH = 1.5, 4.0  # m behind a wall: nearer, a reflection is its relief; farther, it is surely hidden
_CUT_CORNER = 2.0  # m of a wall's end that a diffraction, taken for the direct path, may cut off
_SURE_TRAVEL = 5.0  # m over which a patch must be heard to hide another with a chance of 1 - 1/e
_RUNS_ON = 15.0  # m: the mean length by which a wall outlasts its patch, for the leg to the vehicle
_RUNS_ON_HIGH = 4.0  # m: for the leg from the station, which may pass over roofs
_SAME_FACADE = 30.0  # m between two patches that bear each other out
_TO_CORNER, _IN_PLANE = 10.0, 1.0  # m from a patch, and from its plane, to a scatterer that bears it out
_LOOSE = 0.07  # of an image's distance from its patch: a match that is looser says nothing
_MOST_TURN_STD = 0.4  # rad: a vaguer plane could face anywhere
_PARALLEL = 0.95  # cosine
_STRAIGHT = 0.3  # m of deviation from a line, within which delays do not tell left from right

# A patch is a wall if the sum of these is positive. They follow a logistic fit on ray-traced towns.
_PRIOR, _PRIOR_WITH_DOD = 0.35, 0.1
_PER_LOG_TRAVEL, _PER_LOG_STD, _PER_LOG_TYPE = 0.35, -0.9, 1.0
_OTHER_STATION, _SCATTERER_IN_PLANE = 2.1, 1.4
_CROSSED_BY_ROUTE, _CROSSED_BY_DIRECT_PATH = -8.0, -2.0
_LAST_LEG_BLOCKED, _FIRST_LEG_BLOCKED, _SCATTERER_ON_LEG = -2.0, -1.0, -0.8
_MIRRORED, _OPPOSITE_WALL = -3.5, -0.6
_DOUBLE_BOUNCE = -2.5  # of the evidence against it, from which an image is named one


class Verdict(NamedTuple):
    """For each patch."""

    is_wall: Array
    is_double_bounce: Array


def judge(
    own: Sequence[Patch], near: Planes, legs: Sequence[Leg], scatterers: Array, measured: Array
) -> Verdict:
    """The `own` patches are the first rows of `near`. `measured` says which of a path's values there are."""
    planes = near.rows(slice(len(own)))
    corners = np.reshape([(leg.start, leg.end) for leg in legs], (-1, 2, 3))
    free = crossings(corners[:, 0], corners[:, 1], near)
    is_route = np.array([leg.is_route for leg in legs], bool)
    by_route, by_direct_path = (each[: len(own)] for each in _crossed(near, free, is_route))
    against = _CROSSED_BY_ROUTE * by_route + _CROSSED_BY_DIRECT_PATH * by_direct_path
    has_dod = bool(measured[DOD_AZIMUTH])
    if not has_dod:
        sources, points, antennas = _some_paths(own)
        last, first = crossings(antennas, points, near), crossings(sources, points, near)
        ends = _free_ends(near, free)
        against += _LAST_LEG_BLOCKED * _blocked_share(planes, near, last, ends, _RUNS_ON)
        against += _FIRST_LEG_BLOCKED * _blocked_share(planes, near, first, ends, _RUNS_ON_HIGH)
        against += _MIRRORED * _is_mirrored(planes, near, last, ends)
        against += _SCATTERER_ON_LEG * _passes_scatterer(antennas, points, scatterers)
        against += _OPPOSITE_WALL * _faces_a_parent(planes, near, sources, antennas)
    is_alike = coplanar(planes, near) & (gaps(planes, near) < _SAME_FACADE)
    log_odds = (
        (_PRIOR_WITH_DOD if has_dod else _PRIOR)
        + _PER_LOG_TRAVEL * np.log1p(planes.travel)
        + _PER_LOG_STD * np.log1p(planes.offset_std)
        + _PER_LOG_TYPE * np.log(planes.type_probability)
        + _OTHER_STATION * (is_alike & (planes.station[:, None] != near.station)).any(axis=1)
        + _SCATTERER_IN_PLANE * _holds_scatterer(planes, scatterers)
        + against
    )
    is_wall = (log_odds > 0.0) & [_is_placed(each, measured) for each in own]
    return Verdict(is_wall, ~is_wall & (against <= _DOUBLE_BOUNCE) & (not has_dod))


def _is_placed(patch: Patch, measured: Array) -> bool:
    """Without elevations the ground looks like the ceiling. Without azimuths a wall has a mirror twin."""
    if patch.turn_std > _MOST_TURN_STD or (patch.is_level and not measured[DOA_ELEVATION::2].any()):
        return False
    return bool(measured[DOA_AZIMUTH::2].any()) or patch.route_width > _STRAIGHT


def _crossed(planes: Planes, free: Crossings, is_route: Array) -> tuple[Array, Array]:
    """Whether the route passes through each patch, or below it, and whether a direct path clearly does."""
    passes = (free.start * free.end < 0.0) & (free.height < planes.top + RELIEF) & ~planes.is_level
    inside = planes.reach - np.abs(free.along)
    is_clear = np.minimum(np.abs(free.start), np.abs(free.end)) > 2.0 * RELIEF + SIGMAS * planes.offset_std
    by_route, by_direct_path = passes & (inside > 0.0), passes & is_clear & (inside > _CUT_CORNER)
    return by_route[is_route].any(axis=0), by_direct_path[~is_route].any(axis=0)


def _holds_scatterer(planes: Planes, scatterers: Array) -> Array:
    """Whether one lies in each patch's plane, on it or near it, as the corners of its building do."""
    spot = crossings(scatterers, scatterers, planes)
    return ((np.abs(spot.start) < _IN_PLANE) & (np.abs(spot.along) < planes.reach + _TO_CORNER)).any(axis=0)


def _some_paths(own: Sequence[Patch]) -> tuple[Array, Array, Array]:
    """The station, the reflection and the antenna of `_PATHS` paths of each patch, end to end."""
    picks = [(each, np.arange(_PATHS) * (len(each.points) - 1) // (_PATHS - 1)) for each in own]
    points = np.vstack([each.points[picked] for each, picked in picks])
    antennas = np.vstack([each.antennas[picked] for each, picked in picks])
    sources = np.repeat([each.source for each in own], _PATHS, axis=0)
    return sources, points, antennas


def _passes_scatterer(antennas: Array, points: Array, scatterers: Array) -> Array:
    """Whether one of each patch's last legs all but meets a scatterer on its way, in plan."""
    legs, spots = (
        (points - antennas)[:, :Z] @ (1.0, 1j),
        (scatterers - antennas[:, None])[..., :Z] @ (1.0, 1j),
    )
    lengths, spots = np.abs(legs)[:, None], spots * np.exp(-1j * np.angle(legs))[:, None]
    meets = (
        (np.abs(spots.imag) < 2.0 * RELIEF) & (spots.real > _CUT_CORNER) & (spots.real < lengths - _DEPTH[1])
    )
    return meets.any(axis=1).reshape(-1, _PATHS).any(axis=1)


def _faces_a_parent(own: Planes, near: Planes, sources: Array, antennas: Array) -> Array:
    """Whether a bounce on the opposite wall, and then on an unheard one, would give each patch's image.

    The unheard wall would stand before the patch by the station's distance from the opposite one.
    """
    room = (
        ((antennas.reshape(-1, _PATHS, 3) - own.centre[:, None]) * own.normal[:, None])
        .sum(axis=2)
        .min(axis=1)
    )
    setback = 0.5 * cdist(sources[::_PATHS], near.image)
    is_opposite = (own.normal @ near.normal.T < -_PARALLEL) & (own.station[:, None] == near.station)
    is_opposite &= ~near.is_level & ~near.is_loaded
    return (is_opposite & (setback > 2.0 * RELIEF) & (setback < room[:, None])).any(axis=1)


def _free_ends(planes: Planes, free: Crossings) -> tuple[Array, Array]:
    """How far each patch's wall can go on to either side, before it would stand in free space."""
    passes = free.start * free.end < 0.0
    left, right = passes & (free.along < -planes.reach), passes & (free.along > planes.reach)
    return free.along.max(axis=0, where=left, initial=-np.inf), free.along.min(
        axis=0, where=right, initial=np.inf
    )


def _blocked_share(
    own: Planes, near: Planes, legs: Crossings, ends: tuple[Array, Array], runs_on: float
) -> Array:
    """The expected share of each patch's legs that run through another wall.

    A wall goes on beyond its patch for an exponentially distributed length, with the mean `runs_on`.
    """
    meets = (legs.start * legs.end < 0.0) & (np.abs(legs.start) > 0.5 * RELIEF) & ~near.is_level
    meets &= (legs.along > ends[0]) & (legs.along < ends[1])
    meets &= np.repeat(own.landmark_id, _PATHS)[:, None] != near.landmark_id
    is_there = np.where(near.is_loaded, 1.0, -np.expm1(-near.travel / _SURE_TRAVEL))
    goes_on = np.exp(-np.maximum(np.abs(legs.along) - near.reach, 0.0) / runs_on)
    chances = meets * is_there * goes_on * np.interp(np.abs(legs.end), _DEPTH, (0.0, 1.0))
    return chances.max(axis=1).reshape(-1, _PATHS).mean(axis=1)


def _is_mirrored(own: Planes, near: Planes, last: Crossings, ends: tuple[Array, Array]) -> Array:
    """Whether each patch's image is another of its station's, mirrored in a wall that its last legs enter.

    That tells the double bounce in a corner, whose reflections lie hardly behind the real walls.
    """
    enters = (last.start > 0.0) & (last.end < 0.0) & (last.along > ends[0]) & (last.along < ends[1])
    may_mirror = enters.reshape(len(own.reach), _PATHS, -1).any(axis=1)
    rows, columns = np.nonzero(may_mirror & ~near.is_level & ~coplanar(own, near))
    child, mirror = own.rows(rows), near.rows(columns)
    lever = child.image - mirror.centre
    parents = child.image - 2.0 * mirror.normal * (lever * mirror.normal).sum(axis=1, keepdims=True)
    spread = mirror.offset_std**2 + mirror.turn_std**2 * np.square(lever).sum(axis=1)
    gate = SIGMAS * np.sqrt((child.image_std**2 + 4.0 * spread)[:, None] + near.image_std**2)
    fits = (cdist(parents[:, :Z], near.image[:, :Z]) < gate) & (child.station[:, None] == near.station)
    fits &= gate < _LOOSE * np.linalg.norm(child.image - child.centre, axis=1, keepdims=True)
    fits &= (child.landmark_id[:, None] != near.landmark_id) & ~near.is_level & ~near.is_loaded
    return np.isin(np.arange(len(own.reach)), rows[fits.any(axis=1)])
