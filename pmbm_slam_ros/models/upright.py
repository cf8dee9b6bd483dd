"""A path that meets only upright walls and edges, as a measurement of the vehicle's height and tilt.

However often such a path bounces, it keeps its slope. With the arrival a and the departure d as unit vectors
in the map, and the station `rise` above the antenna:

    a_z = rise / length,    d_z = -rise / length
"""

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, DOD_AZIMUTH, Z
from pmbm_slam_ros.models.measurement import ABSENT, add_columns, begin_measurement
from pmbm_slam_ros.models.path_model import Placement
from pmbm_slam_ros.models.vectors import Rotation, Vector, cross, direction_of, scaled, to_local, to_parent
from pmbm_slam_ros.records import Record


@inner_kernel
def _add_slopes(measurement: Record, offset: int, slopes: Vector, count: int, weights: Vector) -> None:
    """A block's first `count` columns. Each row has the `slopes` times its own weight."""
    for entry in range(0 if offset == ABSENT else count):
        column = add_columns(measurement, offset + entry, 1)
        for row in range(measurement["rows"]):
            measurement["jacobian"][row, column] = weights[row] * slopes[entry]


@inner_kernel
def _lift(frame: Rotation, axes: Rotation, vector: Vector) -> Vector:
    """By how much a frame's roll, pitch and yaw each raise a vector that turns with it."""
    return to_local(axes, to_local(frame, cross(vector, (0.0, 0.0, 1.0))))


@kernel
def measure_upright(placement: Placement, path: Record, plumb: float, measurement: Record) -> None:
    """A row for each end whose direction is measured. Walls lean by about `plumb` radians."""
    offsets, link, receiver, body = placement.offsets, placement.link, placement.receiver, placement.body
    value, measured, noise = path["value"], path["measured"], path["noise"]
    rise, length = link.station_position[Z] - receiver.position[Z], value[DELAY] - receiver.bias
    arrives = measured[DOA_AZIMUTH] != 0 and measured[DOA_AZIMUTH + 1] != 0
    departs = measured[DOD_AZIMUTH] != 0 and measured[DOD_AZIMUTH + 1] != 0
    begin_measurement(measurement, arrives + departs if measured[DELAY] and length > abs(rise) else 0)
    signs, by_length = (1.0 if arrives else -1.0, -1.0, 0.0), rise / length**2
    for row in range(measurement["rows"]):
        own = (1.0 - row, float(row), 0.0)
        entry, frame = (
            (DOA_AZIMUTH, receiver.frame) if signs[row] > 0.0 else (DOD_AZIMUTH, link.station_frame)
        )
        ray = to_parent(frame, direction_of(value[entry], value[entry + 1]))
        measurement["residual"][row] = signs[row] * rise / length - ray[Z]
        by_noise = noise[entry + 1, entry + 1] + noise[DELAY, DELAY] * by_length**2
        measurement["noise"][row, row] = by_noise + plumb**2
        if entry == DOA_AZIMUTH:
            _add_slopes(measurement, offsets.tilt, _lift(body, placement.body_axes, ray), 2, own)
            _add_slopes(measurement, offsets.antenna_aim, _lift(frame, placement.antenna_axes, ray), 3, own)
        else:
            _add_slopes(measurement, offsets.station_aim, _lift(frame, placement.station_axes, ray), 3, own)
    up = (0.0, 0.0, 1.0 / length)
    _add_slopes(measurement, offsets.pose + Z, (up[Z], 0.0, 0.0), 1, signs)
    _add_slopes(measurement, offsets.antenna_position, to_local(body, up), 3, signs)
    _add_slopes(measurement, offsets.station_position, scaled(up, -1.0), 3, signs)
    swing = _lift(body, placement.body_axes, scaled(receiver.lever, up[Z]))
    _add_slopes(measurement, offsets.tilt, swing, 2, signs)
    for clock in (offsets.clock, offsets.station_clock):
        _add_slopes(measurement, clock, (-by_length, 0.0, 0.0), 1, signs)
