"""The update of the vehicle by the station and the trusted landmarks: iterated, and robust."""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.fixed_kalman import TOUCHED, correct, fill_gains, linearize, point_of, state_index
from pmbm_slam_ros.filters.joint.guides import EITHER, Trial
from pmbm_slam_ros.filters.joint.noise import learn_noise
from pmbm_slam_ros.filters.joint.state import JointState
from pmbm_slam_ros.models.geometry import HEADING, PATH_SIZE, Link, place_receiver
from pmbm_slam_ros.models.likelihood import clear_covariance, difference, innovate, uses, whiten_jacobian
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

_ITERATIONS = 2
_OUTLIER_SIGMAS = 1.5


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
    innovation, track = head["innovation"], state.tracks[guide["track"]]
    _linearize_guide(link, guide, trial.about, trial.covariance, guide["trial_column"], innovation)
    freedom = 0.0
    for entry in range(PATH_SIZE):
        if uses(path, kind, entry):
            noise = path["noise"][entry, entry]
            left = max(1.0 - innovation["covariance"][entry, entry] / (noise * guide["noise_scale"]), 0.0)
            freedom += left
            if learn and track["measured_as"] != EITHER and not track["fixed"]:
                gap = difference(entry, path["value"][entry], innovation["predicted"][entry])
                learn_noise(head, entry, gap * gap / noise, left)
    clear_covariance(innovation)
    distance = innovate(path, kind, 1.0, innovation)
    guide["noise_scale"] = max(distance / (freedom + _OUTLIER_SIGMAS * math.sqrt(2.0 * freedom) + 1.0), 1.0)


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
