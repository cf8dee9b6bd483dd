"""Keeps the filter from learning an orientation that no path shows.

A turn θ of the whole scene moves each point p by θ x p. Once an update has moved p by d, the covariance still
holds that motion for the old p while the Jacobians are the new one's, so the turn seems to be measured. The
invariant EKF (Barrau and Bonnabel, 2015) mends that: p's error gains θ x d, where θ is the error of the
vehicle's orientation. The iterated update by paths needs the same in the Jacobians that it takes on its way.
"""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.state import NO_BLOCK, State, offset_of, propagate_linear
from pmbm_slam_ros.models.geometry import HEADING, X
from pmbm_slam_ros.models.measurement import add_columns, begin_measurement
from pmbm_slam_ros.models.motion import PITCH, ROLL
from pmbm_slam_ros.models.vectors import (
    Vector,
    composed,
    cross,
    dot,
    euler_axes,
    minus,
    rotation_of,
    vector_at,
)
from pmbm_slam_ros.records import Record

_ANGLES = (ROLL, PITCH, HEADING)


@inner_kernel
def mark_aligned(state: State, offset: int) -> None:
    for entry in range(offset, offset + 3):
        state.entries[entry]["aligned_at"] = state.mean[entry]


@inner_kernel
def _moved(state: State, offset: int) -> Vector:
    """d."""
    entries = state.entries[offset:]
    old = entries[0]["aligned_at"], entries[1]["aligned_at"], entries[2]["aligned_at"]
    return minus(vector_at(state.mean, offset), old)


@inner_kernel
def _swings(state: State, moved: Vector) -> tuple[Vector, Vector, Vector]:
    """The derivatives of θ x d by roll, pitch and heading."""
    roll, pitch = state.mean[ROLL], state.mean[PITCH]
    x, y, z = composed(rotation_of((roll, pitch, state.mean[HEADING])), euler_axes(roll, pitch))
    return cross(x, moved), cross(y, moved), cross(z, moved)


@inner_kernel
def align_jacobian(state: State, measurement: Record, landmark: int) -> None:
    """For a measurement that is linearized after the vehicle and this landmark have moved on."""
    jacobian, entries = measurement["jacobian"], measurement["entries"]
    for point in range(measurement["columns"]):
        if entries[point] != X and entries[point] != landmark:
            continue
        swings = _swings(state, _moved(state, entries[point]))
        for column in range(measurement["columns"]):
            for angle in range(3):
                for row in range(measurement["rows"] if entries[column] == _ANGLES[angle] else 0):
                    jacobian[row, column] += dot(vector_at(jacobian[row], point), swings[angle])


@inner_kernel
def _align_point(belief: Belief, offset: int, least_square: float) -> None:
    state, model, moved = belief.state, belief.scratch["measurement"], _moved(belief.state, offset)
    if dot(moved, moved) <= least_square:
        return
    begin_measurement(model, 3)
    for angle, swing in enumerate(_swings(state, moved)):
        column = add_columns(model, _ANGLES[angle], 1)
        for row in range(3):
            model["jacobian"][row, column] = swing[row]
    propagate_linear(state, offset, model)
    mark_aligned(state, offset)


@inner_kernel
def align_covariance(belief: Belief) -> None:
    """After updates: for the vehicle's position and for each landmark."""
    state, variance = belief.state, 1e-12
    for entry in _ANGLES:
        variance += state.covariance[entry, entry]
    least_square = belief.tuning["least_swing"] ** 2 / variance
    _align_point(belief, X, 1e-6 * least_square)
    for i in range(1, belief.totals["count"]):
        for block in belief.tracks[i]["block"]:
            if block != NO_BLOCK:
                _align_point(belief, offset_of(state, block), least_square)
