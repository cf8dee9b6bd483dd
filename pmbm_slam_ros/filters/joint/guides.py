"""Which paths correct the vehicle in a scan, as what, and with how much noise."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.evidence import Evidence, certain_kind, likeliest_path, pair_probability
from pmbm_slam_ros.filters.fixed_kalman import STATION_COLUMN
from pmbm_slam_ros.filters.joint.state import JointState
from pmbm_slam_ros.filters.joint.trust import earns_trust, is_above_traffic, is_barred
from pmbm_slam_ros.filters.tracks import SURE, has_held_still
from pmbm_slam_ros.models.geometry import (
    KINDS,
    PATH_SIZE,
    POSE_SIZE,
    SCATTERER,
    STATION,
    VIRTUAL_ANCHOR,
    Link,
    Receiver,
    path_jacobian,
    place_receiver,
)
from pmbm_slam_ros.models.likelihood import add_covariance, clear_covariance, difference
from pmbm_slam_ros.models.motion import VEHICLE_SIZE
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.vectors import length, minus, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

_MOST_GUIDES = 40
_WORTH_PATHS, _REPEAT_METRES = 4.0, 30.0
_BLUR = 0.2  # of the distance
# The value of `measured_as` for a track that steered as a single bounce of either kind.
EITHER = KINDS

# A path that steers. `column` is its landmark's place in the joint state, `trial_column` that in the trial.
GUIDE = np.dtype(
    [
        ("path", PATH),
        ("track", np.int64),
        ("kind", np.int64),
        ("column", np.int64),
        ("trial_column", np.int64),
        ("noise_scale", np.float64),
    ],
    align=True,
)


class Trial(NamedTuple):
    """The vehicle and the guides' landmarks alone, on which iterating is cheap.

    `indices` says where its entries stand in the joint state, and `about` is the point of linearization.
    """

    guides: Array
    indices: Array
    about: Array
    mean: Array
    covariance: Array
    free: Array


def make_trial() -> Trial:
    size = VEHICLE_SIZE + 3 * _MOST_GUIDES
    return Trial(
        np.zeros(_MOST_GUIDES, GUIDE),
        np.arange(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros((size, size)),
        np.ones(size, np.uint8),
    )


@inner_kernel
def _blend_paths(paths: Array, evidence: Evidence, i: int, blend: Record) -> None:
    """Widen the noise of a track's likeliest path to cover the others that it may have given instead."""
    heard = 1.0 - evidence.table.p_missed[i]
    for j in range(len(paths)):
        weight, other = evidence.table.p_detected[i, j] / heard, paths[j]
        if weight > 1e-6:
            for row in range(PATH_SIZE):
                for column in range(PATH_SIZE):
                    if other["measured"][row] and other["measured"][column]:
                        across = difference(row, other["value"][row], blend["value"][row])
                        along = difference(column, other["value"][column], blend["value"][column])
                        blend["noise"][row, column] += weight * across * along


@inner_kernel
def _single_bounce_kind(
    world: World, link: Link, receiver: Receiver, state: JointState, evidence: Evidence, i: int, j: int
) -> int:
    """If path j surely bounced once, on a building: the likelier of wall and scatterer. Else -1."""
    track = state.tracks[i]
    wall = pair_probability(track, evidence, i, VIRTUAL_ANCHOR, j)
    scatterer = pair_probability(track, evidence, i, SCATTERER, j)
    if (
        wall + scatterer <= SURE
        or not has_held_still(world, track, state.mean)
        or is_barred(track, state.head["now"])
    ):
        return -1
    kind = VIRTUAL_ANCHOR if wall > scatterer else SCATTERER
    return kind if is_above_traffic(world, link, receiver, state, track, kind) else -1


@inner_kernel
def _discount_repeats(track: Record, now: Record, path: Record) -> None:
    """A double bounce that nearly meets errs alike in every scan, so all its paths count only for a few."""
    track["blurred_uses"] *= math.exp((track["heard"]["metres"] - now["metres"]) / _REPEAT_METRES)
    for row in range(PATH_SIZE):
        for column in range(PATH_SIZE):
            path["noise"][row, column] *= (1.0 + track["blurred_uses"] / _WORTH_PATHS) ** 2
    track["blurred_uses"] += 1.0


@inner_kernel
def _blur_point(link: Link, receiver: Receiver, state: JointState, guide: Record) -> None:
    """Widen a path's noise as if its landmark could be anywhere near.

    What is left is that its departure and arrival meet, which holds for a wall and a scatterer alike.
    """
    innovation, blur, point = (
        state.head["innovation"],
        state.head["birth"]["vague"],
        vector_at(state.mean, guide["column"]),
    )
    for row in range(3):
        for other in range(3):
            blur[row, other] = (_BLUR * length(minus(point, receiver.position))) ** 2 if row == other else 0.0
    path_jacobian(guide["kind"], receiver, link, point, innovation["jacobian"])
    clear_covariance(innovation)
    add_covariance(innovation, POSE_SIZE, 3, blur)
    for row in range(PATH_SIZE):
        for other in range(row + 1):
            guide["path"]["noise"][row, other] += innovation["covariance"][row, other]


@inner_kernel
def choose_guides(
    world: World, link: Link, paths: Array, state: JointState, evidence: Evidence, trial: Trial
) -> tuple[int, int]:
    """Returns the number of guides and the trial's size."""
    guides, size, receiver = 0, VEHICLE_SIZE, place_receiver(state.mean, link)
    for i in range(state.head["count"]):
        track, j = state.tracks[i], likeliest_path(evidence, i, len(paths))
        usable = j >= 0 and guides < _MOST_GUIDES
        for earlier in range(guides):
            usable = usable and state.tracks[trial.guides[earlier]["track"]]["path"] != j
        if not usable:
            continue
        kind = measured_as = certain_kind(world, track, evidence, i, len(paths), state.mean)
        if kind < 0 or (
            kind != STATION and not earns_trust(world, link, receiver, paths[j], state, track, kind)
        ):
            kind, measured_as = _single_bounce_kind(world, link, receiver, state, evidence, i, j), EITHER
        if kind < 0:
            continue
        guide = trial.guides[guides]
        guides += 1
        track["measured_as"], track["path"] = measured_as, j
        guide["path"] = paths[j]
        _blend_paths(paths, evidence, i, guide["path"])
        guide["track"], guide["kind"], guide["noise_scale"] = i, kind, 1.0
        guide["column"], guide["trial_column"] = STATION_COLUMN, STATION_COLUMN
        if kind != STATION:
            guide["column"], guide["trial_column"] = track["column"][kind], size
            for axis in range(3):
                trial.indices[size + axis] = guide["column"] + axis
            size += 3
        if measured_as == EITHER:
            _discount_repeats(track, state.head["now"], guide["path"])
            _blur_point(link, receiver, state, guide)
    return guides, size
