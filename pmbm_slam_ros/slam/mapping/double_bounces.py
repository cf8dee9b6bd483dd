"""Which images give a wall, where no departure angle tells one bounce from two.

A path that bounces on wall j and then on wall k comes from the image in j, mirrored in k, and is longer than
the single bounce on either. An image that others explain so is no wall's own.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from pmbm_slam_ros.models.geometry import Z
from pmbm_slam_ros.records import Landmark, LandmarkType, RadioMap
from pmbm_slam_ros.slam.mapping.walls import LEVEL_NORMAL

_SIGMAS = 3.0
_VAGUE = 0.1  # of an image's distance from its station: a match that is looser says nothing
_SHARP = 0.03  # of its distance from the vehicle: the most deviation of an image that gives a wall
_STRAIGHT = 0.3  # m of deviation from a line, within which a route does not tell left from right
_MOST_LOADED = 200  # images of a station that are tried as parents: the work grows with their cube


def _mirrored(station: Landmark, images: tuple[Landmark, ...]) -> set[int]:
    """The ids of the double bounces. Walls stand upright, so this is done in the plan, with x + i y."""
    points = np.array([each.position[:Z] - station.position[:Z] for each in images]) @ [1.0, 1j]
    variances = np.array([0.5 * each.covariance[:Z, :Z].trace() for each in images])
    reach = np.abs(points) + 1e-9
    # By j and k: the image j in wall k, and its variance. An error in k also turns that wall.
    twice = points - (points / reach) ** 2 * points.conj()[:, None]
    spread = variances[:, None] + variances * (1.0 + 2.0 * reach[:, None] / reach) ** 2
    explains = np.zeros((len(images), len(images)), bool)  # by image and last wall
    for index, image in enumerate(images):
        if len(image.seen_from):
            lengths = np.abs(points - (image.seen_from.mean(axis=0) - station.position[:Z]) @ [1.0, 1j])
            shorter, gate = lengths < lengths[index], _SIGMAS * np.sqrt(spread + variances[index])
            fits = (np.abs(twice - points[index]) < gate) & (gate < _VAGUE * reach[index])
            explains[index] = fits[shorter].any(axis=0) & shorter
    is_double = explains[:, ~explains.any(axis=1)].any(axis=1)
    return {images[index].id for index in np.flatnonzero(is_double)}


def _is_placed(image: Landmark, has_azimuths: bool) -> bool:
    """Whether it is sharp enough to be told from a double bounce, and delays have left it no mirror twin."""
    if len(image.seen_from) < 3:
        return False
    ray = image.position[:Z] - image.seen_from.mean(axis=0)
    if image.covariance[:Z, :Z].trace() > _SHARP**2 * (ray @ ray):
        return False
    return has_azimuths or np.linalg.eigvalsh(np.cov(image.seen_from.T))[0] > _STRAIGHT**2


@lru_cache(maxsize=512)  # the stations that have been left behind keep their very landmarks
def _sort(station: Landmark, images: tuple[Landmark, ...], has_azimuths: bool) -> tuple[set[int], set[int]]:
    """The ids of the double bounces, and of the images that give a wall."""
    doubles = _mirrored(station, images)
    return doubles, {each.id for each in images if _is_placed(each, has_azimuths)} - doubles


def _with_nearest_loaded(images: list[Landmark], first_id: int) -> tuple[Landmark, ...]:
    """The new images, and the loaded ones that lie closest to any of them."""
    new, loaded = ([each for each in images if (each.id >= first_id) == is_new] for is_new in (True, False))
    if new and len(loaded) > _MOST_LOADED:
        gaps = cKDTree([each.position for each in new]).query([each.position for each in loaded])[0]
        loaded = [loaded[index] for index in np.sort(np.argsort(gaps)[:_MOST_LOADED])]
    return (*loaded, *new) if new else ()


def with_told_walls(
    radio_map: RadioMap, has_azimuths: bool, has_elevations: bool, first_id: int = 0
) -> RadioMap:
    """The map with its double bounces named so. Without elevations, ground and ceiling look alike and go.

    The landmarks before `first_id` were loaded, and stay as they are.
    """
    images: dict[str, list[Landmark]] = {}
    for each in radio_map.landmarks:
        if each.type == LandmarkType.VIRTUAL_ANCHOR:
            images.setdefault(each.station, []).append(each)
    doubles, singles = set[int](), set[int]()
    for each in radio_map.landmarks:
        if each.type != LandmarkType.BASE_STATION:
            continue
        if tried := _with_nearest_loaded(images.get(each.station, []), first_id):
            double, single = _sort(each, tried, has_azimuths)
            doubles |= {image for image in double if image >= first_id}
            singles |= single
    landmarks = (
        replace(each, type=LandmarkType.MULTI_BOUNCE) if each.id in doubles else each
        for each in radio_map.landmarks
    )
    walls = (
        each
        for each in radio_map.walls
        if each.landmark_id < first_id
        or (each.landmark_id in singles and (has_elevations or abs(each.normal[Z]) <= LEVEL_NORMAL))
    )
    return replace(radio_map, landmarks=tuple(landmarks), walls=tuple(walls))
