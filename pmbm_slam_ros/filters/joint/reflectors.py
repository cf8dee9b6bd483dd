"""What a virtual anchor's place says of its reflector.

Buildings stand upright and the ground lies level. A single bounce off any other plane is more often an
edge, a vehicle or a double bounce that happens to fit.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.state import JointState
from pmbm_slam_ros.models.geometry import VIRTUAL_ANCHOR, Link, Receiver, Z
from pmbm_slam_ros.models.vectors import length, minus, vector_at
from pmbm_slam_ros.records import Record

_PLUMB = 0.005  # rad: how true a wall or a road is built
_STEEPEST_ROAD = 0.1


@inner_kernel
def _anchor_offset(link: Link, state: JointState, track: Record) -> tuple[float, float, float, float]:
    """How far the anchor is aside from the station and above it, each with its standard deviation."""
    column, covariance = track["column"][VIRTUAL_ANCHOR], state.covariance
    east, north, up = minus(vector_at(state.mean, column), link.station_position)
    aside_variance = covariance[column, column] + covariance[column + 1, column + 1]
    return (
        length((east, north, 0.0)),
        math.sqrt(aside_variance),
        up,
        math.sqrt(covariance[column + Z, column + Z]),
    )


@inner_kernel
def leans(link: Link, state: JointState, track: Record) -> bool:
    """Whether the track's wall is clearly neither upright nor level."""
    aside, aside_std, up, up_std = _anchor_offset(link, state, track)
    tolerance = _PLUMB * math.hypot(aside, up)
    return abs(up) > 3.0 * math.hypot(up_std, tolerance) and aside > 3.0 * math.hypot(aside_std, tolerance)


@inner_kernel
def is_ground_twin(link: Link, receiver: Receiver, state: JointState, track: Record) -> bool:
    """Whether the anchor lies underground but not below the station: a wall's image in the road.

    Far from the station its departure is within the noise of a single bounce's, so no likelihood tells.
    """
    aside, aside_std, up, up_std = _anchor_offset(link, state, track)
    depth = receiver.position[Z] - link.station_position[Z] - up
    return depth > 3.0 * up_std + 1.0 and aside > _STEEPEST_ROAD * abs(up) + 3.0 * aside_std
