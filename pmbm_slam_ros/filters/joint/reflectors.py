"""What a landmark's place says of its reflector.

Buildings stand upright and the ground lies level. A single bounce off any other plane is more often a
roof, a vehicle or a double bounce that happens to fit.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief, point_of
from pmbm_slam_ros.filters.joint.state import State, offset_of
from pmbm_slam_ros.models.geometry import SCATTERER, VIRTUAL_ANCHOR, Link, Z, reflection_point
from pmbm_slam_ros.models.path_model import Placement
from pmbm_slam_ros.models.vectors import length, minus, vector_at
from pmbm_slam_ros.records import Record

_STEEPEST_ROAD = 0.1


@inner_kernel
def _anchor_offset(state: State, link: Link, track: Record) -> tuple[float, float, float, float]:
    """How far the anchor is aside from the station and above it, each with its standard deviation."""
    x, covariance = offset_of(state, track["block"][VIRTUAL_ANCHOR]), state.covariance
    east, north, up = minus(vector_at(state.mean, x), link.station_position)
    aside_variance = covariance[x, x] + covariance[x + 1, x + 1]
    return length((east, north, 0.0)), math.sqrt(aside_variance), up, math.sqrt(covariance[x + Z, x + Z])


@inner_kernel
def _leans(belief: Belief, link: Link, track: Record) -> bool:
    """Whether the track's wall is clearly neither upright nor level."""
    aside, aside_std, up, up_std = _anchor_offset(belief.state, link, track)
    tolerance = belief.tuning["plumb"] * math.hypot(aside, up)
    return abs(up) > 3.0 * math.hypot(up_std, tolerance) and aside > 3.0 * math.hypot(aside_std, tolerance)


@inner_kernel
def _keeps_slope(belief: Belief, placement: Placement, track: Record) -> bool:
    """Whether the scatterer's path leaves it at the slope at which it came, as on an upright edge."""
    z = offset_of(belief.state, track["block"][SCATTERER]) + Z
    point, kink, by_height = point_of(belief.state, placement.link, track, SCATTERER), 0.0, 0.0
    for end in (placement.link.station_position, placement.receiver.position):
        ray = minus(point, end)
        kink, by_height = kink + ray[Z] / length(ray), by_height + 1.0 / length(ray)
    std = by_height * math.sqrt(belief.state.covariance[z, z])
    return abs(kink) < 2.0 * math.hypot(std, 2.0 * belief.tuning["plumb"])


@inner_kernel
def is_plumb(belief: Belief, placement: Placement, track: Record, kind: int) -> bool:
    """Whether this kind may be an upright wall or edge, or level ground. All else deceives more often."""
    if kind == SCATTERER:
        return _keeps_slope(belief, placement, track)
    return kind == VIRTUAL_ANCHOR and not _leans(belief, placement.link, track)


@inner_kernel
def is_ground_twin(state: State, placement: Placement, track: Record) -> bool:
    """Whether the anchor lies underground but not below the station: a wall's image in the road.

    Far from the station its departure is within the noise of a single bounce's, so no likelihood tells.
    """
    aside, aside_std, up, up_std = _anchor_offset(state, placement.link, track)
    depth = placement.receiver.position[Z] - placement.link.station_position[Z] - up
    return depth > 3.0 * up_std + 1.0 and aside > _STEEPEST_ROAD * abs(up) + 3.0 * aside_std


@inner_kernel
def is_above_traffic(belief: Belief, placement: Placement, track: Record, kind: int) -> bool:
    """Whether a single bounce takes place too high up to be on a vehicle."""
    link, antenna = placement.link, placement.receiver.position
    point = point_of(belief.state, link, track, kind)
    if kind == VIRTUAL_ANCHOR:
        point = reflection_point(link.station_position, point, antenna)
    return belief.world.planar or point[Z] > antenna[Z] + belief.tuning["traffic_height"]
