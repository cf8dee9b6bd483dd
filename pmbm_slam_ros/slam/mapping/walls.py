"""Walls and rays: what virtual anchors and their paths look like in the world."""

import math

import numpy as np

from pmbm_slam_ros.models.geometry import reflection_point, wall_normal
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array, Landmark, LandmarkType, Ray, Wall

# A plane whose normal is steeper than this is ground or ceiling, and has no upward direction of its own.
LEVEL_NORMAL = 0.9


def _vector(values: Array) -> Vector:
    x, y, z = values.tolist()
    return x, y, z


def reflections(station: Array, anchor: Array, antennas: Array) -> tuple[Array, Array]:
    """The antennas that stand before the wall, and their reflection points. Behind it there is none."""
    across = station - anchor
    before = antennas[(antennas - anchor) @ across > 0.5 * (across @ across)]
    source, image = _vector(station), _vector(anchor)
    points = [reflection_point(source, image, (x, y, z)) for x, y, z in before.tolist()]
    return before, np.array(points).reshape(-1, 3)


def outline_around(plane: Wall, seen: Array) -> Array:
    """The rectangle in the plane around what was `seen`: upright on a wall, along the track on the ground."""
    point, normal = plane.point, plane.normal
    if not len(seen):
        return seen
    x, y, z = normal.tolist()
    along = np.array([-y, x, 0.0])
    if abs(z) > LEVEL_NORMAL:
        east, north = (seen[:, :2] - seen[:, :2].mean(axis=0)).T
        bearing = 0.5 * math.atan2(2.0 * east @ north, east @ east - north @ north)
        along = np.array([math.cos(bearing), math.sin(bearing), 0.0])
        along -= (along @ normal) * normal
    a, b, c = (along / math.sqrt(along @ along)).tolist()
    axes = np.array([[a, b, c], [y * c - z * b, z * a - x * c, x * b - y * a]])
    inside = (seen - point) @ axes.T
    (left, low), (right, high) = inside.min(axis=0), inside.max(axis=0)
    return point + np.array([[left, low], [right, low], [right, high], [left, high]]) @ axes


def bare_wall(anchor: Landmark, station: Array) -> Wall:
    """The plane halfway between a virtual anchor and its station, without an outline."""
    normal = np.array(wall_normal(_vector(station), _vector(anchor.position)))
    distance_std = 0.5 * math.sqrt(max(normal @ anchor.covariance @ normal, 0.0))
    point = 0.5 * (anchor.position + station)
    return Wall(anchor.id, anchor.station, point, normal, distance_std, np.empty((0, 3)))


def make_rays(origins: Array, station: Vector, antenna: Vector) -> list[Ray]:
    """A ray for each path of a known source. Of a multi-bounce path only the last leg's line is known."""
    rays = []
    for identity, kind, position, steers in origins.tolist():
        if identity < 0:
            continue
        if kind == LandmarkType.BASE_STATION:
            points = [station, antenna]
        elif kind == LandmarkType.VIRTUAL_ANCHOR:
            points = [station, *reflections(np.array(station), position, np.array([antenna]))[1], antenna]
        elif kind == LandmarkType.MULTI_BOUNCE:
            points = [position, antenna]
        else:
            points = [station, position, antenna]
        rays.append(Ray(identity, LandmarkType(min(kind, LandmarkType.MOVING)), np.array(points), steers))
    return rays
