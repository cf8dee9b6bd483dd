"""Tilt and grade: how they move the vehicle, and the score tests of whether they vary at all.

Tilt and height are constant until the paths show otherwise, which gains much on level ground. A tilt that is
plainly not zero wanders too, like any entry that is not exact.
"""

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.direct_path import is_ground_echo
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.score_test import TESTED_SHARE, log_odds_of, set_free
from pmbm_slam_ros.filters.joint.state import State, add_gaussian, propagate_linear
from pmbm_slam_ros.models.calibration import LEVEL_TILT_STD, TILT_WALK_STD, usual_tilt_std
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_ELEVATION, Z
from pmbm_slam_ros.models.measurement import add_columns, begin_measurement
from pmbm_slam_ros.models.motion import PITCH, ROLL, TILTED_SIZE, Gaussian, MotionStep
from pmbm_slam_ros.records import Array

# rad/s of roll and pitch, and m/m of climb that the pitch does not explain.
ROLL_RATE, PITCH_RATE, GRADE, GROUND_END = range(TILTED_SIZE, TILTED_SIZE + 4)


def _add_process(state: State, std: float, seconds: float, is_tested: bool) -> None:
    """A Gauss-Markov process about zero."""
    variance = (TESTED_SHARE * std if is_tested else std) ** 2
    rates = {"walk_rate": 2.0 * variance / seconds, "decay_rate": 1.0 / seconds}
    prior = Gaussian(np.zeros(1), np.full((1, 1), variance))
    add_gaussian(state, prior, prior_variance=variance, tested=is_tested and std > 0.0, **rates)


@inner_kernel
def is_sloping(state: State) -> bool:
    return not state.entries[GRADE]["tested"]


@inner_kernel
def _bound_tilt(state: State, std: float) -> None:
    """Let a tilt that wanders stay about this near to zero."""
    state.entries[ROLL]["decay_rate"] = state.entries[PITCH]["decay_rate"] = 0.5 * (TILT_WALK_STD / std) ** 2


def add_ground(belief: Belief, parameters: Parameters, tilt: Array) -> None:
    """A height that is stated to wander does so in long slopes, behind which white noise alone would lag."""
    state, tuning, free = belief.state, belief.tuning, 0.0 if parameters.planar else 1.0
    variances, walk_rate = np.square(usual_tilt_std(parameters)), free * TILT_WALK_STD**2
    level = Gaussian(tilt, np.diag(variances))
    add_gaussian(state, level, may_be_exact=free, prior_variance=variances, walk_rate=walk_rate)
    for _ in (ROLL_RATE, PITCH_RATE):
        _add_process(state, free * tuning["tilt_rate_std"], tuning["tilt_rate_seconds"], is_tested=True)
    share = min(parameters.motion.std[Z] / tuning["climb_std"], 1.0)
    is_constant = share == 0.0
    std = free * tuning["grade_std"] * (1.0 if is_constant else share)
    _add_process(state, std, tuning["grade_seconds"], is_tested=is_constant)
    _bound_tilt(state, LEVEL_TILT_STD if is_constant else tuning["steep_tilt_std"])


@inner_kernel
def _add_multiple(belief: Belief, entry: int, other: int, factor: float) -> None:
    """mean[entry] += factor mean[other], and the covariance likewise."""
    state, model = belief.state, belief.scratch["measurement"]
    begin_measurement(model, 1)
    model["jacobian"][0, add_columns(model, other, 1)] = factor
    state.mean[entry] += factor * state.mean[other]
    propagate_linear(state, entry, model)


@inner_kernel
def follow_ground(belief: Belief, level: MotionStep, by_pitch: bool, metres: float, turn: float) -> None:
    """After a `level` step, whose climb came `by_pitch` or was measured: predict the height and the tilt."""
    state, model = belief.state, belief.scratch["measurement"]
    if by_pitch and is_sloping(state):
        begin_measurement(model, 1)
        add_columns(model, ROLL, 2)
        model["jacobian"][0, 0], model["jacobian"][0, 1] = level.left, -level.forward
        propagate_linear(state, Z, model)
    elif by_pitch:  # on level ground a pitch is the springs'
        state.mean[Z] -= level.up
    _add_multiple(belief, Z, GRADE, metres)
    _add_multiple(belief, ROLL, ROLL_RATE, level.seconds)
    _add_multiple(belief, PITCH, PITCH_RATE, level.seconds)
    if is_sloping(state) and not state.entries[ROLL]["may_be_exact"]:  # a turn exchanges roll and pitch
        _add_multiple(belief, ROLL, PITCH, turn)
        _add_multiple(belief, PITCH, ROLL, -turn)


@inner_kernel
def _widen_by_gap(state: State, echo: Array, direct: Array) -> None:
    for entry, shown_by in ((ROLL, DOA_ELEVATION), (PITCH, DOA_ELEVATION), (BIAS, DELAY)):
        state.covariance[entry, entry] += (echo[shown_by] - direct[shown_by]) ** 2


@inner_kernel
def reject_ground_echoes(state: State, paths: Array, as_direct: Array) -> None:
    """No echo from the ground is the direct path. If one fits the station best, undo the tilt that let it.

    After a gap the tilt is vague, and one scan that lacks the direct path is enough to set it so.
    """
    best = 0
    for j in range(len(paths)):
        best = j if as_direct[j] > as_direct[best] else best
    for j in range(len(paths)):
        for k in range(len(paths)):
            if as_direct[j] > 0.0 and is_ground_echo(paths[j], paths[k]):
                if j == best and as_direct[j] > 1.0:
                    _widen_by_gap(state, paths[j]["value"], paths[k]["value"])
                as_direct[j] = 0.0


@kernel
def detect_uneven_ground(belief: Belief) -> None:
    """After an update. What is found to vary also takes back what it did to the rest of the state."""
    state, entries, tuning = belief.state, belief.state.entries, belief.tuning
    if log_odds_of(state, ROLL_RATE) + log_odds_of(state, PITCH_RATE) > tuning["tilt_log_odds"]:
        set_free(state, belief.update, ROLL_RATE)
        set_free(state, belief.update, PITCH_RATE)
        entries[ROLL]["may_be_exact"] = entries[PITCH]["may_be_exact"] = 0
    if log_odds_of(state, GRADE) > tuning["climb_log_odds"]:
        set_free(state, belief.update, GRADE)
        _bound_tilt(state, tuning["steep_tilt_std"])
