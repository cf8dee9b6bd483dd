"""Between WGS 84 (degrees, degrees, metres above the ellipsoid) and the map: east, north, up of an origin."""

from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import Array

# Farther out, the vertical leans by over 1° against the map's, and a mistake is far more likely than a drive.
_FARTHEST = 120_000.0
# Of a receiver without corrections, for fixes that state no deviation: horizontal and vertical, in m.
USUAL_FIX_STD = (2.5, 5.0)


def check_geodetic(place: Sequence[float], name: str) -> None:
    latitude, longitude, altitude = place
    if abs(latitude) > 90.0:
        hint = " Are latitude and longitude swapped?" if abs(longitude) <= 90.0 else ""
        raise InputError(f"{name} has the latitude {latitude:g}, outside -90 to 90 degrees.{hint}")
    if not -180.0 <= longitude <= 360.0:
        raise InputError(f"{name} has the longitude {longitude:g}, outside -180 to 180 degrees.")
    if abs(altitude) > 1e5:
        raise InputError(f"{name} has the altitude {altitude:g}. It must be in m above the ellipsoid.")


def to_map(places: Array | Sequence[float], origin: Sequence[float]) -> Array:
    """x, y, z for each latitude, longitude and altitude along the last axis."""
    import pymap3d

    return np.stack(pymap3d.geodetic2enu(*np.array(places, float).T, *origin), axis=-1)


def to_geodetic(points: Array | Sequence[float], origin: Sequence[float]) -> Array:
    import pymap3d

    return np.stack(pymap3d.enu2geodetic(*np.array(points, float).T, *origin), axis=-1)


def checked_to_map(place: Sequence[float], origin: Sequence[float] | None, name: str) -> Array:
    """`to_map` for one place that a user gave, and that `name` names in an error."""
    if origin is None:
        raise InputError(f"{name} is a latitude and a longitude, which needs the parameter map_origin.")
    check_geodetic(place, name)
    point = to_map(place, origin)
    if (distance := np.linalg.norm(point)) > _FARTHEST:
        swapped = (place[1], place[0], place[2])
        is_swapped = abs(swapped[0]) <= 90.0 and np.linalg.norm(to_map(swapped, origin)) <= _FARTHEST
        hint = "Are latitude and longitude swapped in one of them?" if is_swapped else "Both are in degrees."
        raise InputError(f"{name} is {distance / 1e3:,.0f} km from map_origin. {hint}")
    return point
