"""A link as the state has calibrated it, for those who compare paths with the reported pose."""

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.exactness import Average, average_over_exactness
from pmbm_slam_ros.filters.joint.state import State
from pmbm_slam_ros.models.geometry import BIAS, Link, X, Y, Z
from pmbm_slam_ros.models.measurement import ABSENT
from pmbm_slam_ros.models.motion import PITCH, ROLL, TILTED_SIZE
from pmbm_slam_ros.models.mounting import tilted
from pmbm_slam_ros.models.path_model import Offsets, place
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array


@inner_kernel
def _choose(state: State, block: int, average: Average, count: int) -> tuple[int, int]:
    """Append a block to the `count` chosen entries. Returns its offset among them, and the new count."""
    offset, size = state.blocks[block]["offset"], state.blocks[block]["size"]
    for index in range(size):
        average.chosen[count + index] = offset + index
    return count if size else ABSENT, count + size


@inner_kernel
def _variances(state: State, block: int) -> Vector:
    """Of a block's entries, with zeros for those that it lacks."""
    at, size, square = state.blocks[block]["offset"], state.blocks[block]["size"], state.covariance
    first = square[at, at] if size else 0.0
    return (first, square[at + 1, at + 1], square[at + 2, at + 2]) if size == 3 else (first, 0.0, 0.0)


@kernel
def calibrate_link(belief: Belief, link: Link, blocks: Array, average: Average, variances: Array) -> Link:
    """The two fields of a `CalibratedLink`, of which `variances` is filled. `blocks` are the link's six.

    The means are averaged over exactness, or they would not go with the vehicle's.
    """
    state = belief.state
    for entry in range(TILTED_SIZE):
        average.chosen[entry] = entry
    station_aim, count = _choose(state, blocks[0], average, TILTED_SIZE)
    station_clock, count = _choose(state, blocks[1], average, count)
    station_position, count = _choose(state, blocks[2], average, count)
    antenna_aim, count = _choose(state, blocks[3], average, count)
    antenna_position, count = _choose(state, blocks[4], average, count)
    range_error, count = _choose(state, blocks[5], average, count)
    average_over_exactness(state, average, count, belief.tuning["exact_log_odds"])
    offsets = Offsets(
        X,
        BIAS,
        ROLL,
        station_aim,
        station_clock,
        station_position,
        antenna_aim,
        antenna_position,
        range_error,
    )

    aim, mount = _variances(state, blocks[0]), _variances(state, blocks[3])
    delay = _variances(state, blocks[1])[0] + max(_variances(state, blocks[2]))
    delay += _variances(state, blocks[5])[0]
    tilt = max(state.covariance[ROLL, ROLL], state.covariance[PITCH, PITCH])
    added = delay, mount[Z], max(mount[X], mount[Y]) + tilt, aim[Z], max(aim[X], aim[Y])
    for entry, variance in enumerate(added):
        variances[entry] = variance
    return tilted(place(link, offsets, average.mean).link, average.mean[ROLL], average.mean[PITCH])
