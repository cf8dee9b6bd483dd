"""The update of the vehicle by the station and the trusted landmarks: iterated, and robust."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.noise import learn_noise
from pmbm_slam_ros.filters.joint.state import JointState
from pmbm_slam_ros.filters.joint.trust import earns_trust
from pmbm_slam_ros.filters.kalman import (
    STATION_COLUMN,
    TOUCHED,
    correct,
    fill_gains,
    linearize,
    point_of,
    state_index,
)
from pmbm_slam_ros.filters.tracks import (
    SURE,
    Evidence,
    likeliest_path,
    pair_probability,
    past_probation,
    steering_kind,
)
from pmbm_slam_ros.models.geometry import (
    HEADING,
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
from pmbm_slam_ros.models.likelihood import (
    add_spread,
    clear_spread,
    difference,
    innovate,
    uses,
    whiten_jacobian,
)
from pmbm_slam_ros.models.motion import VEHICLE_SIZE
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.vectors import length, minus, vector_at, wrap
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

_MOST_GUIDES = 40
_ITERATIONS = 2
_OUTLIER_SIGMAS = 1.5
_BLUR = 0.2  # of the distance
# The value of `steered_as` for a track that steered as a single bounce of either kind.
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
def _is_single_bounce(world: World, track: Record, evidence: Evidence, i: int, j: int, pose: Array) -> bool:
    """Whether path j surely bounced once off something still, be that a wall or a scatterer."""
    wall = pair_probability(track, evidence, i, VIRTUAL_ANCHOR, j)
    either = wall + pair_probability(track, evidence, i, SCATTERER, j)
    return wall > 0.0 and either > SURE and past_probation(world, track, pose)


@inner_kernel
def _blur_point(link: Link, receiver: Receiver, state: JointState, column: int, path: Record) -> None:
    """Widen a path's noise as if its anchor could be anywhere near.

    What is left is that its departure and arrival meet, which holds for a wall and a scatterer alike.
    """
    innovation, blur, point = (
        state.head["innovation"],
        state.head["birth"]["vague"],
        vector_at(state.mean, column),
    )
    for row in range(3):
        for other in range(3):
            blur[row, other] = (_BLUR * length(minus(point, receiver.position))) ** 2 if row == other else 0.0
    path_jacobian(VIRTUAL_ANCHOR, receiver, link, point, innovation["jacobian"])
    clear_spread(innovation)
    add_spread(innovation, POSE_SIZE, 3, blur)
    for row in range(PATH_SIZE):
        for other in range(row + 1):
            path["noise"][row, other] += innovation["spread"][row, other]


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
        kind = steered_as = steering_kind(world, track, evidence, i, len(paths), state.mean)
        if kind < 0 and _is_single_bounce(world, track, evidence, i, j, state.mean):
            kind, steered_as = VIRTUAL_ANCHOR, EITHER
        if kind < 0 or (
            kind != STATION and not earns_trust(world, link, receiver, paths[j], state, track, kind)
        ):
            continue
        guide = trial.guides[guides]
        guides += 1
        track["steered_as"], track["path"] = steered_as, j
        guide["path"] = paths[j]
        _blend_paths(paths, evidence, i, guide["path"])
        guide["track"], guide["kind"], guide["noise_scale"] = i, kind, 1.0
        guide["column"], guide["trial_column"] = STATION_COLUMN, STATION_COLUMN
        if kind != STATION:
            guide["column"], guide["trial_column"] = track["column"][kind], size
            for axis in range(3):
                trial.indices[size + axis] = guide["column"] + axis
            size += 3
        if steered_as == EITHER:
            _blur_point(link, receiver, state, guide["column"], guide["path"])
    return guides, size


@inner_kernel
def _linearize_guide(
    link: Link, guide: Record, about: Array, covariance: Array, column: int, innovation: Record
) -> None:
    point = point_of(guide["kind"], link, about, guide["trial_column"])
    linearize(guide["kind"], place_receiver(about, link), link, point, covariance, column, innovation)


@inner_kernel
def _apply_guide(
    link: Link,
    guide: Record,
    about: Array,
    state: JointState,
    mean: Array,
    covariance: Array,
    free: Array,
    column: int,
    size: int,
) -> None:
    """One Kalman update of the trial or of the joint state, with h(x) ≈ h(about) + H (x - about)."""
    innovation, kind = state.head["innovation"], guide["kind"]
    _linearize_guide(link, guide, about, covariance, column, innovation)
    for entry in range(TOUCHED):
        offset = mean[state_index(column, entry)] - about[state_index(guide["trial_column"], entry)]
        offset = wrap(offset) if entry == HEADING else offset
        for row in range(PATH_SIZE):
            innovation["predicted"][row] += innovation["jacobian"][row, entry] * offset
    innovate(guide["path"], kind, guide["noise_scale"], innovation)
    whiten_jacobian(guide["path"], kind, innovation)
    fill_gains(innovation, covariance, column, size, state.gains)
    correct(mean, covariance, free, size, state.gains, innovation["residual"])


@inner_kernel
def _reweigh(link: Link, guide: Record, state: JointState, trial: Trial, learn: bool) -> None:
    """Widen the noise of a path that the fit leaves far out, and learn the noise from what is left."""
    head, path, kind = state.head, guide["path"], guide["kind"]
    innovation = head["innovation"]
    _linearize_guide(link, guide, trial.about, trial.covariance, guide["trial_column"], innovation)
    freedom = 0.0
    for entry in range(PATH_SIZE):
        if uses(path, kind, entry):
            noise = path["noise"][entry, entry]
            left = max(1.0 - innovation["spread"][entry, entry] / (noise * guide["noise_scale"]), 0.0)
            freedom += left
            if learn and state.tracks[guide["track"]]["steered_as"] != EITHER:
                gap = difference(entry, path["value"][entry], innovation["predicted"][entry])
                learn_noise(head, entry, gap * gap / noise, left)
    clear_spread(innovation)
    distance = innovate(path, kind, 1.0, innovation)
    guide["noise_scale"] = max(distance / (freedom + _OUTLIER_SIGMAS * np.sqrt(2.0 * freedom) + 1.0), 1.0)


@inner_kernel
def steer(world: World, link: Link, state: JointState, trial: Trial, guides: int, size: int) -> None:
    for entry in range(size):
        trial.about[entry] = state.mean[trial.indices[entry]]
        trial.free[entry] = state.free[trial.indices[entry]]
    for iteration in range(_ITERATIONS):
        for row in range(size):
            trial.mean[row] = state.mean[trial.indices[row]]
            for column in range(size):
                trial.covariance[row, column] = state.covariance[trial.indices[row], trial.indices[column]]
        for index in range(guides):
            guide = trial.guides[index]
            _apply_guide(
                link,
                guide,
                trial.about,
                state,
                trial.mean,
                trial.covariance,
                trial.free,
                guide["trial_column"],
                size,
            )
        for entry in range(size):
            trial.about[entry] = trial.mean[entry]
        if world.street:
            for index in range(guides):
                _reweigh(link, trial.guides[index], state, trial, iteration == _ITERATIONS - 1)
    for index in range(guides):
        guide = trial.guides[index]
        _apply_guide(
            link,
            guide,
            trial.about,
            state,
            state.mean,
            state.covariance,
            state.free,
            guide["column"],
            state.head["size"],
        )
