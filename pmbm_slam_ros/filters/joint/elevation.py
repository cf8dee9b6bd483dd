"""What stands in for the elevations that a radio does not measure, when no IMU or fix does.

The tilt and the height then err unseen, and for long. Where the road climbs, the delays are all that shows
the height. They fit its mirror image above a station as well, and from afar they hardly depend on it.
"""

import math

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.ground import GRADE
from pmbm_slam_ros.filters.joint.state import State
from pmbm_slam_ros.filters.joint.update import iterated_update
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, X, Y, Z
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array

# m that the position errs beyond the state's covariance for each missing elevation, on ray-traced streets.
_LEVEL_STD, _SLOPING_STD = 0.125, 0.21
_TILT_STD = 0.03  # rad, of the springs and the camber
_STREET_RISE = 5.0  # m of a station above the antenna. Under lower ones, as indoors, that error is smaller.
_CLEARANCE, _CLEARANCE_STD = 3.0, 1.5  # m by which a station stands at least above the antenna beside it
_STEEP_GRADE = 0.1
_NEAR = 40.0  # m from a station, within which its delays show the height


def is_sloping(state: State) -> bool:
    return not state.entries[GRADE]["tested"]


def share_of_street(parameters: Parameters, height: float) -> float:
    """How much of a street's unseen error there is at a site where the antenna starts at this height."""
    rise = max((abs(each.position[Z] - height) for each in parameters.base_stations.values()), default=0.0)
    return min(rise / _STREET_RISE, 1.0)


def unseen_std(state: State) -> float:
    """Along each level axis and for each missing elevation, on a street."""
    return _SLOPING_STD if is_sloping(state) else _LEVEL_STD


def _distance(state: State, station: Vector) -> float:
    return math.hypot(station[X] - state.mean[X], station[Y] - state.mean[Y])


def allow_for_tilt(state: State, station: Vector, paths: Array) -> None:
    """Widen the noise of arrivals without an elevation. A tilt turns one by its size times the ray's slope.

    Off upright walls, a path that is longer than the shortest comes in that much flatter.
    """
    delays = paths["value"][:, DELAY]
    runs = max(_distance(state, station), _CLEARANCE) + delays - delays.min(initial=math.inf)
    rise = max(abs(station[Z] - state.mean[Z]), _CLEARANCE * is_sloping(state))
    paths["noise"][:, DOA_AZIMUTH, DOA_AZIMUTH] += (_TILT_STD * rise / runs) ** 2


def guard_height(belief: Belief, station: Vector) -> None:
    """Before a scan without elevations: keep the road below its station, and a far one off the height."""
    state, distance = belief.state, _distance(belief.state, station)
    ceiling = station[Z] - _CLEARANCE + _STEEP_GRADE * distance
    if state.mean[Z] > ceiling:
        iterated_update(
            state,
            belief.update,
            lambda: make_measurement([ceiling - state.mean[Z]], [_CLEARANCE_STD], {Z: [[1.0]]}),
        )
    state.entries["fixed"][[Z, GRADE]] = distance > _NEAR


def release_height(state: State) -> None:
    state.entries["fixed"][[Z, GRADE]] = False
