"""The map, the paths in use and the truth, as shapes.

`unit` is `drawing_unit`. However large the map, only what lies nearest to the place `near` is drawn.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from pmbm_slam_ros.drive import TrueLandmark, Truth
from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.records import Array, Estimate, Landmark, LandmarkType, RadioMap, Ray
from pmbm_slam_ros.slam.mapping.walls import LEVEL_NORMAL
from pmbm_slam_ros.visualization.shapes import COLOURS, TRUTH, VEHICLE, Colour, Kind, Shape, worth_drawing

MOST_ELLIPSOIDS = 30
MOST_STATIONS = 8
MOST_DOTS = 300
MOST_WALLS = 40
MOST_RAYS = 50
MOST_ROUTE_POINTS = 2000

Item = TypeVar("Item")


def _nearest(items: Sequence[Item], places: Sequence[Array], near: Array | None, count: int) -> list[Item]:
    if near is None or not items:
        return list(items[:count])
    distances = np.linalg.norm(np.array(places)[:, :2] - near[:2], axis=1)
    return [items[index] for index in np.argsort(distances, kind="stable")[:count]]


def _nearest_landmarks(landmarks: Sequence[Landmark], near: Array | None, count: int) -> list[Landmark]:
    return _nearest(landmarks, [landmark.position for landmark in landmarks], near, count)


def _label(id: int, text: str, colour: Colour, place: Array, unit: float) -> Shape:
    # RViz 2 draws a space many letters wide.
    above = place + (0.0, 0.0, 6.0 * unit)
    return Shape("labels", id, Kind.TEXT, colour, 1.0, (0, 0, 4.5 * unit), above, text=text.replace(" ", "_"))


def _lines(
    group: str, id: int, colour: Colour, opacity: float, width: float, strips: Iterable[Array]
) -> Shape:
    ends = np.concatenate([np.repeat(strip, 2, axis=0)[1:-1] for strip in strips])
    return Shape(group, id, Kind.LINE_LIST, colour, opacity, (width, 0, 0), points=ends)


def _ellipsoid(landmark: Landmark, unit: float) -> Shape:
    """Three standard deviations along each axis, but never too small to see, nor filling the view."""
    variances, axes = np.linalg.eigh(landmark.covariance)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    diameters = np.clip(6.0 * np.sqrt(np.abs(variances)), 2.0 * unit, 30.0 * unit)
    opacity = landmark.existence * (0.95 if diameters.max() < 5.0 * unit else 0.3)
    group, colour = landmark.type.name.lower(), COLOURS[landmark.type]
    orientation = quaternions.from_matrix(axes)
    return Shape(group, landmark.id, Kind.SPHERE, colour, opacity, diameters, landmark.position, orientation)


def _station_shapes(stations: Sequence[Landmark], near: Array | None, unit: float) -> Iterator[Shape]:
    colour = COLOURS[LandmarkType.BASE_STATION]
    for station in stations:
        yield Shape("base_station", station.id, Kind.CUBE, colour, 1.0, (3.0 * unit,) * 3, station.position)
        yield _label(station.id, station.station, colour, station.position, unit)
    if stations and near is not None:
        masts = [np.array((station.position, (*station.position[:2], near[2]))) for station in stations]
        yield _lines("masts", 0, colour, 0.4, 0.5 * unit, masts)


def landmark_shapes(radio_map: RadioMap, near: Array | None, unit: float = 1.0) -> Iterator[Shape]:
    """Stations as named cubes, near landmarks as ellipsoids and far ones as dots, with a label per type."""
    stations = [each for each in radio_map.landmarks if each.type == LandmarkType.BASE_STATION]
    yield from _station_shapes(_nearest_landmarks(stations, near, MOST_STATIONS), near, unit)

    others = [each for each in radio_map.landmarks if each.type != LandmarkType.BASE_STATION]
    others = _nearest_landmarks(worth_drawing(others, unit), near, MOST_ELLIPSOIDS + MOST_DOTS)
    yield from (_ellipsoid(landmark, unit) for landmark in others[:MOST_ELLIPSOIDS])
    for landmark in {each.type: each for each in reversed(others)}.values():
        yield _label(landmark.id, landmark.type.name.lower(), COLOURS[landmark.type], landmark.position, unit)
    for type, colour in COLOURS.items():
        if dots := [landmark.position for landmark in others[MOST_ELLIPSOIDS:] if landmark.type == type]:
            yield Shape("distant", type, Kind.SPHERE_LIST, colour, 0.7, (1.5 * unit,) * 3, points=dots)


def _heightened(outline: Array, height: float) -> Array:
    """A level drive sees only a thin strip of a wall, which would not look like one."""
    low, high = outline[:, 2].min(), outline[:, 2].max()
    if high - low >= height:
        return outline
    ends = outline[np.argsort(outline[:, np.argmax(np.ptp(outline[:, :2], axis=0))])[[0, -1, -1, 0]]]
    ends[:, 2] = (low + high) / 2.0 + np.array([-0.5, -0.5, 0.5, 0.5]) * height
    return ends


def wall_shapes(radio_map: RadioMap, near: Array | None, unit: float = 1.0) -> Iterator[Shape]:
    """A translucent panel for each wall, and a rim round the patch that has reflected."""
    walls = [wall for wall in radio_map.walls if len(wall.outline) >= 3]
    walls = _nearest(walls, [wall.outline[0] for wall in walls], near, MOST_WALLS)
    colour = COLOURS[LandmarkType.VIRTUAL_ANCHOR]
    for group, level, opacity in (("walls", False, 0.4), ("ground", True, 0.12)):
        outlines = [wall.outline for wall in walls if (abs(wall.normal[2]) > LEVEL_NORMAL) == level]
        if outlines:
            panels = outlines if level else [_heightened(outline, 4.0 * unit) for outline in outlines]
            fans = [each[[0, corner - 1, corner]] for each in panels for corner in range(2, len(each))]
            yield Shape(group, 0, Kind.TRIANGLE_LIST, colour, opacity, (1, 1, 1), points=np.concatenate(fans))
            rims = [np.vstack((outline, outline[0])) for outline in outlines]
            yield _lines(group, 1, colour, 2.0 * opacity, 0.3 * unit, rims)


def path_shapes(rays: Sequence[Ray], estimate: Estimate | None, unit: float = 1.0) -> Iterator[Shape]:
    """The vehicle with its status, and the latest scan's rays: bold if they steer it, faint if not."""
    if estimate is None or not estimate.has_pose:
        return
    place, heading = estimate.state[:3], quaternions.from_yaw(estimate.state[3])
    yield Shape("vehicle", 0, Kind.CUBE, VEHICLE, 0.9, np.multiply((4.5, 1.9, 1.4), unit), place, heading)
    yield _label(0, estimate.status.value, VEHICLE, place, unit)
    for group, steers, opacity, width in (("steering", True, 0.9, 0.35), ("not_steering", False, 0.4, 0.2)):
        for type, colour in COLOURS.items():
            if strips := [
                ray.points for ray in rays[:MOST_RAYS] if ray.type == type and ray.steers == steers
            ]:
                yield _lines(group, type, colour, opacity, width * unit, strips)


def truth_shapes(truth: Truth | None, landmarks: Sequence[TrueLandmark], unit: float) -> Iterator[Shape]:
    """The true route, and a translucent ball round each true landmark, in which its estimate should lie."""
    if truth is not None and len(truth.states) > 1:
        route = truth.states[:: 1 + len(truth.states) // MOST_ROUTE_POINTS, :3]
        yield Shape("true_route", 0, Kind.LINE_STRIP, TRUTH, 0.5, (0.8 * unit, 0, 0), points=route)
    if places := [landmark.position for landmark in landmarks[:MOST_ROUTE_POINTS]]:
        yield Shape("true_landmarks", 0, Kind.SPHERE_LIST, TRUTH, 0.25, (5.0 * unit,) * 3, points=places)
