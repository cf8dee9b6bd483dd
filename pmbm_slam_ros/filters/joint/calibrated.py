"""A link as the state has calibrated it, for those who compare paths with the reported pose."""

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.belief import Belief, offsets_of
from pmbm_slam_ros.filters.joint.exactness import Average, average_over_exactness
from pmbm_slam_ros.filters.joint.state import State, offset_of
from pmbm_slam_ros.models.geometry import Link, X, Y, Z
from pmbm_slam_ros.models.measurement import ABSENT
from pmbm_slam_ros.models.motion import PITCH, ROLL, TILTED_SIZE
from pmbm_slam_ros.models.mounting import tilted
from pmbm_slam_ros.models.path_model import place
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array


@inner_kernel
def _variances(state: State, offset: int, size: int) -> Vector:
    """Of a block's first entry or all three, with zeros for the rest."""
    if offset == ABSENT:
        return 0.0, 0.0, 0.0
    square = state.covariance[offset:, offset:]
    return (square[X, X], square[Y, Y], square[Z, Z]) if size == 3 else (square[X, X], 0.0, 0.0)


@kernel
def calibrate_link(belief: Belief, link: Link, blocks: Array, average: Average, variances: Array) -> Link:
    """The two fields of a `CalibratedLink`, of which `variances` is filled.

    The means are averaged over exactness, or they would not go with the vehicle's.
    """
    state, mean, count = belief.state, belief.scratch["mean"], TILTED_SIZE
    for entry in range(count):
        average.chosen[entry] = entry
    for block in blocks:
        for index in range(state.blocks[block]["size"]):
            average.chosen[count], count = offset_of(state, block) + index, count + 1
    average_over_exactness(state, average, count, belief.tuning["exact_log_odds"])
    for index in range(count):
        mean[average.chosen[index]] = average.mean[index]

    offsets = offsets_of(state, blocks, belief.world.planar)
    aim, mount = _variances(state, offsets.station_aim, 3), _variances(state, offsets.antenna_aim, 3)
    delay = _variances(state, offsets.station_clock, 1)[0] + max(
        _variances(state, offsets.station_position, 3)
    )
    delay += _variances(state, offsets.range_error, 1)[0]
    tilt = max(state.covariance[ROLL, ROLL], state.covariance[PITCH, PITCH])
    added = delay, mount[Z], max(mount[X], mount[Y]) + tilt, aim[Z], max(aim[X], aim[Y])
    for entry, variance in enumerate(added):
        variances[entry] = variance
    return tilted(place(link, offsets, mean).link, mean[ROLL], mean[PITCH])
