"""A path as a measurement of the pose, the clock, the tilt, the station, the antenna and its landmark."""

import math
from typing import NamedTuple

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.geometry import (
    DELAY,
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    HEADING,
    PATH_SIZE,
    POSE_SIZE,
    STATION,
    Link,
    Receiver,
    path_jacobian,
    predict_path,
    receiver_on,
)
from pmbm_slam_ros.models.likelihood import difference, uses
from pmbm_slam_ros.models.measurement import ABSENT, add_columns
from pmbm_slam_ros.models.vectors import (
    Rotation,
    Vector,
    cross,
    dot,
    euler_axes,
    length,
    minus,
    rotation_of,
    to_local,
    to_parent,
    vector_at,
)
from pmbm_slam_ros.records import Array, Record


class Offsets(NamedTuple):
    """Where a scan's blocks begin in a state. One that is `ABSENT` is as the link states it, or level.

    `pose` is x, y, z and heading, `clock` begins with the bias, `tilt` is roll and pitch, an aim is roll,
    pitch and yaw. The blocks hold whole values, not corrections.
    """

    pose: int
    clock: int
    tilt: int = ABSENT
    station_aim: int = ABSENT
    station_clock: int = ABSENT
    station_position: int = ABSENT
    antenna_aim: int = ABSENT
    antenna_position: int = ABSENT
    range_error: int = ABSENT


class Placement(NamedTuple):
    """Both ends of a scan at one state. The `axes` of a frame are those of its roll, pitch and yaw, in it."""

    offsets: Offsets
    link: Link
    receiver: Receiver
    body: Rotation
    body_axes: Rotation
    antenna_axes: Rotation
    station_axes: Rotation


@inner_kernel
def _aimed(stated: Rotation, mean: Array, offset: int) -> tuple[Rotation, Rotation]:
    if offset == ABSENT:
        return stated, stated
    return rotation_of(vector_at(mean, offset)), euler_axes(mean[offset], mean[offset + 1])


@kernel
def place(stated: Link, offsets: Offsets, mean: Array) -> Placement:
    station_frame, station_axes = _aimed(stated.station_frame, mean, offsets.station_aim)
    mount_frame, antenna_axes = _aimed(stated.mount_frame, mean, offsets.antenna_aim)
    station, mount, clock = offsets.station_position, offsets.antenna_position, offsets.station_clock
    ranging = offsets.range_error
    link = Link(
        stated.station,
        stated.station_position if station == ABSENT else vector_at(mean, station),
        station_frame,
        stated.mount_position if mount == ABSENT else vector_at(mean, mount),
        mount_frame,
        stated.half_view,
        stated.clock_offset if clock == ABSENT else mean[clock],
        stated.antenna,
        stated.range_error if ranging == ABSENT else (mean[ranging], mean[ranging + 1]),
    )
    roll, pitch = (0.0, 0.0) if offsets.tilt == ABSENT else (mean[offsets.tilt], mean[offsets.tilt + 1])
    body = rotation_of((roll, pitch, mean[offsets.pose + HEADING]))
    receiver = receiver_on(vector_at(mean, offsets.pose), body, mean[offsets.clock], link)
    return Placement(offsets, link, receiver, body, euler_axes(roll, pitch), antenna_axes, station_axes)


@inner_kernel
def _by_turn(azimuth: float, elevation: float) -> tuple[Vector, Vector]:
    """The gradients of a direction's two angles by a small turn of their frame, about its own axes."""
    cosine, sine, slope = math.cos(azimuth), math.sin(azimuth), math.tan(elevation)
    return (slope * cosine, slope * sine, -1.0), (-sine, cosine, 0.0)


@kernel
def linearize_path(
    kind: int, placement: Placement, point: Vector, offset: int, innovation: Record, measurement: Record
) -> None:
    """Predict all five entries into `innovation`, and give `measurement` their Jacobian.

    The landmark's block begins at `offset`, and its columns come last.
    """
    offsets, link, receiver = placement.offsets, placement.link, placement.receiver
    predicted, basic, jacobian = innovation["predicted"], innovation["jacobian"], measurement["jacobian"]
    predict_path(kind, receiver, link, point, predicted)
    path_jacobian(kind, receiver, link, point, basic)
    measurement["rows"], measurement["columns"] = PATH_SIZE, 0
    first = add_columns(measurement, offsets.pose, HEADING + 1)
    for row in range(PATH_SIZE):
        for entry in range(HEADING + 1):
            jacobian[row, first + entry] = basic[row, entry]
    for clock in (offsets.clock, offsets.station_clock):
        if clock != ABSENT:
            jacobian[DELAY, add_columns(measurement, clock, 1)] = 1.0
    if offsets.range_error != ABSENT:
        first, ray = (
            add_columns(measurement, offsets.range_error, 2),
            minus(link.station_position, receiver.position),
        )
        jacobian[DELAY, first], jacobian[DELAY, first + 1] = 1.0, length(ray)

    arrival = _by_turn(predicted[DOA_AZIMUTH], predicted[DOA_AZIMUTH + 1])
    if offsets.tilt != ABSENT:
        first = add_columns(measurement, offsets.tilt, 2)
        for angle in range(2):
            axis = placement.body_axes[angle]
            swing = cross(to_parent(placement.body, axis), receiver.lever)
            for row in range(PATH_SIZE):
                jacobian[row, first + angle] = dot(vector_at(basic[row], 0), swing)
            for row in range(2):
                jacobian[DOA_AZIMUTH + row, first + angle] += dot(
                    arrival[row], to_local(link.mount_frame, axis)
                )
    if offsets.antenna_aim != ABSENT:
        _add_aim(measurement, offsets.antenna_aim, DOA_AZIMUTH, arrival, placement.antenna_axes)
    if offsets.station_aim != ABSENT:
        departure = _by_turn(predicted[DOD_AZIMUTH], predicted[DOD_AZIMUTH + 1])
        _add_aim(measurement, offsets.station_aim, DOD_AZIMUTH, departure, placement.station_axes)
    if offsets.antenna_position != ABSENT:
        first = add_columns(measurement, offsets.antenna_position, 3)
        for row in range(PATH_SIZE):
            for entry in range(3):
                jacobian[row, first + entry] = dot(vector_at(basic[row], 0), placement.body[entry])
    if offsets.station_position != ABSENT:
        # Moving the antenna, the station and the landmark together changes nothing.
        first = add_columns(measurement, offsets.station_position, 3)
        for row in range(PATH_SIZE):
            for entry in range(3):
                jacobian[row, first + entry] = -basic[row, entry] - basic[row, POSE_SIZE + entry]
    if kind != STATION and offset != ABSENT:
        first = add_columns(measurement, offset, 3)
        for row in range(PATH_SIZE):
            for entry in range(3):
                jacobian[row, first + entry] = basic[row, POSE_SIZE + entry]


@inner_kernel
def _add_aim(
    measurement: Record, offset: int, row: int, by_turn: tuple[Vector, Vector], axes: Rotation
) -> None:
    first = add_columns(measurement, offset, 3)
    for angle in range(3):
        for index in range(2):
            measurement["jacobian"][row + index, first + angle] = dot(by_turn[index], axes[angle])


@kernel
def measure_path(path: Record, kind: int, innovation: Record, measurement: Record) -> None:
    """After `linearize_path`: keep the rows that path and kind have, with residual and noise."""
    rows = 0
    for entry in range(PATH_SIZE):
        if not uses(path, kind, entry):
            continue
        measurement["residual"][rows] = difference(
            entry, path["value"][entry], innovation["predicted"][entry]
        )
        for column in range(measurement["columns"] if rows < entry else 0):
            measurement["jacobian"][rows, column] = measurement["jacobian"][entry, column]
        earlier = 0
        for other in range(entry + 1):
            if uses(path, kind, other):
                noise = path["noise"][entry, other]
                measurement["noise"][rows, earlier] = measurement["noise"][earlier, rows] = noise
                earlier += 1
        rows += 1
    measurement["rows"] = rows
