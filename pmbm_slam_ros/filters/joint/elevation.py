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
from pmbm_slam_ros.models.geometry import X, Y, Z
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.vectors import Vector

# m that the position errs beyond the state's covariance, by the number of elevations, on ray-traced streets.
_LEVEL_STD, _SLOPING_STD = (0.16, 0.1, 0.0), (0.28, 0.25, 0.0)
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


def unseen_std(state: State, elevations: int) -> float:
    """Along each level axis, on a street."""
    return (_SLOPING_STD if is_sloping(state) else _LEVEL_STD)[elevations]


def guard_height(belief: Belief, station: Vector) -> None:
    """Before a scan without elevations: keep the road below its station, and a far one off the height."""
    state = belief.state
    distance = math.hypot(station[X] - state.mean[X], station[Y] - state.mean[Y])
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
