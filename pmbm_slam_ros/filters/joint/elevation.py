"""What stands in for the elevations that a radio does not measure, when no IMU or fix does.

The tilt and the height then err unseen, and for long. Where the road climbs, the delays are all that shows
the height. They fit its mirror image above a station as well.
"""

import math

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.ground import is_sloping
from pmbm_slam_ros.filters.joint.state import State
from pmbm_slam_ros.filters.joint.update import iterated_update
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, X, Y, Z
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array

# For each missing elevation, in m along a level axis, on ray-traced streets.
_LEAST_STD = 0.15  # The paths' lasting errors do not average out below this.
_SLOPING_STD = 0.18  # The height's error adds this.
_TILT_STD = 0.03  # rad, of the springs and the camber
_STREET_RISE = 5.0  # m of a station above the antenna. Under lower ones, as indoors, that error is smaller.
_CLEARANCE, _CLEARANCE_STD = 3.0, 1.5  # m by which a station stands at least above the antenna beside it
_STEEP_GRADE = 0.1


def share_of_street(parameters: Parameters, height: float) -> float:
    """How much of a street's unseen error there is at a site where the antenna starts at this height."""
    rise = max((abs(each.position[Z] - height) for each in parameters.base_stations.values()), default=0.0)
    return min(rise / _STREET_RISE, 1.0)


def overbound(state: State, covariance: Array, worth: float) -> Array:
    """The `covariance` of x and y as it is to be reported, with this `worth` of missing elevations."""
    variances, axes = np.linalg.eigh(covariance)
    variances = np.maximum(variances, worth * _LEAST_STD**2) + worth * _SLOPING_STD**2 * is_sloping(state)
    return axes * variances @ axes.T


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


def keep_below(belief: Belief, station: Vector) -> None:
    """Before a scan without elevations: a road runs below a station beside it."""
    state = belief.state
    ceiling = station[Z] - _CLEARANCE + _STEEP_GRADE * _distance(state, station)
    if state.mean[Z] > ceiling:
        iterated_update(
            state,
            belief.update,
            lambda: make_measurement([ceiling - state.mean[Z]], [_CLEARANCE_STD], {Z: [[1.0]]}),
        )
