"""The joint Gaussian and its tracks. Each kind that a track may be has a slot of three entries in it,
and a still kind may have a second slot for its slip.
"""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.tracks import ODOMETER, TRACK_FIELDS
from pmbm_slam_ros.models.birth import BIRTH
from pmbm_slam_ros.models.geometry import KINDS, PATH_SIZE, POSE_SIZE
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.motion import VEHICLE_SIZE
from pmbm_slam_ros.records import Array, Record

MAX_TRACKS = 160
MAX_SIZE = VEHICLE_SIZE + 3 * 240
SLIP = KINDS  # `column[SLIP + kind]` is that kind's slip

TRACK = np.dtype(
    [
        *TRACK_FIELDS,
        ("column", np.int64, (2 * KINDS,)),  # where each slot begins; 0: it has none
        ("site_precision", np.float64, (KINDS, 2)),  # the Gaussian that stands in for each slip's prior
        ("site_shift", np.float64, (KINDS, 2)),
        ("last_slip_square", np.float64, (KINDS,)),
        ("followed", np.float64),  # metres of travel while in sight
        ("heard_between", np.float64, (2, 2)),  # the least and the greatest x and y that it was heard from
        ("hidden_away", np.float64),  # while hidden: how far the vehicle is from those places
        ("drift", np.float64, (PATH_SIZE,)),  # fading sums of its normalized innovations
        ("drift_variance", np.float64),
        ("blurred_uses", np.float64),  # lately, as a single bounce of either kind
        ("barred_until", np.float64),
    ],
    align=True,
)

HEAD = np.dtype(
    [
        ("size", np.int64),
        ("count", np.int64),
        ("now", ODOMETER),
        ("noise_factor", np.float64, (PATH_SIZE,)),
        ("noise_squares", np.float64, (PATH_SIZE,)),
        ("noise_freedom", np.float64, (PATH_SIZE,)),
        ("innovation", INNOVATION),
        ("birth", BIRTH),
        ("blank_track", TRACK),
    ],
    align=True,
)


class JointState(NamedTuple):
    """`head` is one `HEAD`: how much of the arrays is in use, the odometer, and room to work in.

    `free` is 0 for the entries of a map that must not change.
    """

    head: Record
    mean: Array
    covariance: Array
    free: Array
    tracks: Array
    gains: Array


def make_state() -> JointState:
    head = np.zeros(1, HEAD)[0]
    head["size"], head["count"] = VEHICLE_SIZE, 1
    return JointState(
        head,
        np.zeros(MAX_SIZE),
        np.zeros((MAX_SIZE, MAX_SIZE)),
        np.ones(MAX_SIZE, np.uint8),
        np.zeros(MAX_TRACKS, TRACK),
        np.zeros((PATH_SIZE, MAX_SIZE)),
    )


@inner_kernel
def mirror_slot(covariance: Array, column: int, size: int) -> None:
    """Copy a slot's three rows to its three columns."""
    for other in range(size):
        for entry in range(column, column + 3):
            covariance[other, entry] = covariance[entry, other]


@inner_kernel
def _copy_slot(state: JointState, source: int, target: int) -> None:
    covariance, size = state.covariance, state.head["size"]
    for axis in range(3):
        state.mean[target + axis] = state.mean[source + axis]
        for other in range(size):
            covariance[target + axis, other] = covariance[source + axis, other]
        for other in range(3):
            covariance[target + axis, target + other] = covariance[source + axis, source + other]
    mirror_slot(covariance, target, size)


@inner_kernel
def has_room(state: JointState, slots: int) -> bool:
    return state.head["size"] + 3 * slots <= MAX_SIZE


@inner_kernel
def _open_slot(state: JointState, track: Record, index: int) -> int:
    column = state.head["size"]
    state.head["size"] += 3
    track["column"][index] = column
    for axis in range(3):
        state.free[column + axis] = 1
    return column


@inner_kernel
def add_twin_slot(state: JointState, track: Record, kind: int, probability: float, twin: int) -> None:
    """Give the track a new kind, at the very point of its kind `twin`."""
    track["probability"][kind] = probability
    _copy_slot(state, track["column"][twin], _open_slot(state, track, kind))


@inner_kernel
def add_slip_slot(state: JointState, track: Record, kind: int) -> int:
    column = _open_slot(state, track, SLIP + kind)
    for entry in range(column, column + 3):
        state.mean[entry] = 0.0
        for other in range(column + 3):
            state.covariance[entry, other] = state.covariance[other, entry] = 0.0
    return column


@inner_kernel
def add_born_slot(state: JointState, track: Record, kind: int, probability: float, birth: Record) -> None:
    """Give the track a new kind from a path. It shares the pose's error, and so all its correlations."""
    covariance, by_pose = state.covariance, birth["by_pose"]
    track["probability"][kind] = probability
    column = _open_slot(state, track, kind)
    for axis in range(3):
        row = covariance[column + axis]
        state.mean[column + axis] = birth["point"][axis]
        for other in range(column):
            row[other] = 0.0
        for entry in range(POSE_SIZE):
            weight = by_pose[axis, entry]
            for other in range(column):
                row[other] += weight * covariance[entry, other]
        for other in range(3):
            row[column + other] = birth["covariance"][axis, other]
            for entry in range(POSE_SIZE):
                row[column + other] += row[entry] * by_pose[other, entry]
    mirror_slot(covariance, column, column + 3)


@inner_kernel
def _close_slot(state: JointState, track: Record, index: int) -> None:
    """Marginalize a slot out. The last one takes its place."""
    column, last = track["column"][index], state.head["size"] - 3
    if column == 0:
        return
    track["column"][index] = 0
    if column != last:
        _copy_slot(state, last, column)
        for axis in range(3):
            state.free[column + axis] = state.free[last + axis]
        for i in range(1, state.head["count"]):
            owner = state.tracks[i]
            for other in range(2 * KINDS):
                if owner["column"][other] == last:
                    owner["column"][other] = column
    state.head["size"] = last


@inner_kernel
def remove_slip_slot(state: JointState, track: Record, kind: int) -> None:
    _close_slot(state, track, SLIP + kind)


@inner_kernel
def remove_slot(state: JointState, track: Record, kind: int) -> None:
    track["probability"][kind] = 0.0
    _close_slot(state, track, kind)
    remove_slip_slot(state, track, kind)


@inner_kernel
def remove_track(state: JointState, i: int) -> None:
    """The last track takes its place."""
    track = state.tracks[i]
    for kind in range(KINDS):
        remove_slot(state, track, kind)
    state.head["count"] -= 1
    state.tracks[i] = state.tracks[state.head["count"]]
