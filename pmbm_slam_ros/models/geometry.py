"""What a landmark's path measures, and the Jacobian of that.

With the antenna at v, the station at s and the landmark at x:

    kind            length            arrives from   departs along
    station         |s - v|           s - v          v - s
    scatterer       |x - s| + |x - v| x - v          x - s
    virtual anchor  |x - v|           x - v          v - x, mirrored in the wall between s and x
    multi-bounce    |x - v|           x - v          not modelled

Inside the filters the delay is a length: TOA times the speed of light, so path length plus clock bias.
"""

import math
from typing import NamedTuple

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.vectors import (
    Rotation,
    Vector,
    angles_of,
    composed,
    dot,
    length,
    minus,
    mirrored,
    plus_scaled,
    scaled,
    store_vector,
    to_local,
    to_parent,
)
from pmbm_slam_ros.records import Array

# The first five are the values of `LandmarkType`. A moving image is a multi-bounce path that will not hold
# still; it is reported as moving.
STATION, VIRTUAL_ANCHOR, SCATTERER, MULTI_BOUNCE, MOVING, MOVING_IMAGE = range(6)
KINDS = 6

DELAY, DOA_AZIMUTH, DOA_ELEVATION, DOD_AZIMUTH, DOD_ELEVATION = range(5)
PATH_SIZE = 5
PathValues = tuple[float, float, float, float, float]

X, Y, Z, HEADING, BIAS = range(5)
POSE_SIZE = 5
# A Jacobian's columns are the pose's five entries, then the landmark's three.
JACOBIAN_SHAPE = (PATH_SIZE, POSE_SIZE + 3)


class Link(NamedTuple):
    """The station and the antenna of a scan. `station` and `antenna` are their places in the parameters."""

    station: int
    station_position: Vector
    station_frame: Rotation
    mount_position: Vector
    mount_frame: Rotation
    half_view: tuple[float, float]
    clock_offset: float = 0.0
    antenna: int = 0
    range_error: tuple[float, float] = (0.0, 0.0)  # m, and a share of the distance


class Receiver(NamedTuple):
    """The antenna in the map. `lever` is its offset from base_link, in the map's axes.

    `bias` is what the two clocks and the ranges' error add to a path's length. That error's share is taken of
    the direct distance for every path, and a landmark's place absorbs the rest.
    """

    position: Vector
    frame: Rotation
    lever: Vector
    bias: float


@kernel
def scatters(kind: int) -> bool:
    return kind == SCATTERER or kind == MOVING


@inner_kernel
def moves(kind: int) -> bool:
    return kind == MOVING or kind == MOVING_IMAGE


@kernel
def modelled_size(kind: int) -> int:
    """How many of a path's entries this kind predicts: an image says nothing of the departure."""
    return DOD_AZIMUTH if kind == MULTI_BOUNCE or kind == MOVING_IMAGE else PATH_SIZE


@inner_kernel
def receiver_on(base: Vector, body: Rotation, bias: float, link: Link) -> Receiver:
    """The link's antenna on a vehicle whose base_link is at `base`, with the frame `body`."""
    lever, frame = to_parent(body, link.mount_position), composed(body, link.mount_frame)
    position, (offset, share) = plus_scaled(base, lever, 1.0), link.range_error
    error = offset + share * length(minus(link.station_position, position))
    return Receiver(position, frame, lever, bias + link.clock_offset + error)


@kernel
def place_receiver(pose: Array, link: Link) -> Receiver:
    """The same on a level vehicle."""
    cosine, sine = math.cos(pose[HEADING]), math.sin(pose[HEADING])
    body = ((cosine, sine, 0.0), (-sine, cosine, 0.0), (0.0, 0.0, 1.0))
    return receiver_on((pose[X], pose[Y], pose[Z]), body, pose[BIAS], link)


@kernel
def wall_normal(station: Vector, anchor: Vector) -> Vector:
    """The unit normal, towards the station, of the wall halfway between it and its virtual anchor."""
    across = minus(station, anchor)
    return scaled(across, 1.0 / length(across))


@kernel
def reflection_point(station: Vector, anchor: Vector, antenna: Vector) -> Vector:
    """Where the line from the antenna to the virtual anchor meets the wall."""
    across, ray = minus(station, anchor), minus(antenna, anchor)
    return plus_scaled(anchor, ray, 0.5 * dot(across, across) / dot(across, ray))


@inner_kernel
def _departure(kind: int, antenna: Vector, station: Vector, point: Vector) -> Vector:
    if scatters(kind):
        return minus(point, station)
    if kind == VIRTUAL_ANCHOR:
        return mirrored(minus(antenna, point), wall_normal(station, point))
    return minus(antenna, point)


@inner_kernel
def _path_of(kind: int, receiver: Receiver, link: Link, point: Vector) -> PathValues:
    arrival = minus(point, receiver.position)
    departure = _departure(kind, receiver.position, link.station_position, point)
    delay = length(arrival) + receiver.bias + (length(departure) if scatters(kind) else 0.0)
    doa, dod = angles_of(to_local(receiver.frame, arrival)), (0.0, 0.0)
    if modelled_size(kind) == PATH_SIZE:
        dod = angles_of(to_local(link.station_frame, departure))
    return delay, doa[0], doa[1], dod[0], dod[1]


@kernel
def predict_path(kind: int, receiver: Receiver, link: Link, point: Vector, path: Array) -> None:
    """Fill `path` with the five entries. For the direct path, `point` is the station's position."""
    path[0], path[1], path[2], path[3], path[4] = _path_of(kind, receiver, link, point)


@kernel
def predict_direct_path(receiver: Receiver, link: Link) -> PathValues:
    return _path_of(STATION, receiver, link, link.station_position)


@inner_kernel
def _angle_gradients(frame: Rotation, direction: Vector) -> tuple[Vector, Vector]:
    """Gradients of the azimuth and the elevation in `frame`, with respect to `direction` in the map."""
    x, y, z = to_local(frame, direction)
    level = length((x, y, 0.0))
    azimuth = scaled((-y, x, 0.0), 1.0 / (level * level))
    elevation = scaled((-x * z / level, -y * z / level, level), 1.0 / (level * level + z * z))
    return to_parent(frame, azimuth), to_parent(frame, elevation)


@inner_kernel
def _store_row(row: Array, lever: Vector, by_antenna: Vector, by_turn: float, by_point: Vector) -> None:
    store_vector(row, X, by_antenna)
    row[HEADING] = by_turn + by_antenna[1] * lever[0] - by_antenna[0] * lever[1]
    row[BIAS] = 0.0
    store_vector(row, POSE_SIZE, by_point)


@kernel
def path_jacobian(kind: int, receiver: Receiver, link: Link, point: Vector, jacobian: Array) -> None:
    """Fill the (5, 8) `jacobian` of `predict_path`. The station is known: its point columns are zero."""
    station, lever, zero = link.station_position, receiver.lever, (0.0, 0.0, 0.0)
    free = 0.0 if kind == STATION else 1.0
    arrival = minus(point, receiver.position)
    departure = _departure(kind, receiver.position, station, point)

    outward = scaled(arrival, 1.0 / length(arrival))
    by_point = plus_scaled(
        scaled(outward, free), departure, 1.0 / length(departure) if scatters(kind) else 0.0
    )
    _store_row(jacobian[DELAY], lever, scaled(outward, -1.0), 0.0, by_point)
    jacobian[DELAY, BIAS] = 1.0

    arriving = _angle_gradients(receiver.frame, arrival)
    departing = _angle_gradients(link.station_frame, departure)
    for axis in range(2):
        gradient = arriving[axis]
        by_turn = gradient[0] * arrival[1] - gradient[1] * arrival[0]
        _store_row(
            jacobian[DOA_AZIMUTH + axis], lever, scaled(gradient, -1.0), by_turn, scaled(gradient, free)
        )

        gradient, by_antenna, by_point = departing[axis], zero, zero
        if kind == STATION:
            by_antenna = gradient
        elif scatters(kind):
            by_point = gradient
        elif kind == VIRTUAL_ANCHOR:
            # Moving the anchor both shifts the ray and tilts the wall that mirrors it.
            normal = wall_normal(station, point)
            by_antenna = mirrored(gradient, normal)
            tilt = plus_scaled(scaled(gradient, dot(normal, arrival)), arrival, dot(normal, gradient))
            tilt = plus_scaled(tilt, normal, -dot(normal, tilt))
            by_point = plus_scaled(scaled(by_antenna, -1.0), tilt, -2.0 / length(minus(station, point)))
        _store_row(jacobian[DOD_AZIMUTH + axis], lever, by_antenna, 0.0, by_point)


@inner_kernel
def in_view(link: Link, azimuth: float, elevation: float) -> bool:
    """Whether the antenna hears a wave from this direction in its own frame."""
    return abs(azimuth) <= link.half_view[0] and abs(elevation) <= link.half_view[1]
