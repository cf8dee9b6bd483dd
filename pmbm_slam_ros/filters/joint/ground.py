"""Tilt and grade: how they move the vehicle, and the tests of whether they vary at all.

Both are constant until the paths show otherwise, which gains much on level ground.
"""

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.score_test import TESTED_SHARE, likelihood_of
from pmbm_slam_ros.filters.joint.state import State, add_gaussian, propagate_linear
from pmbm_slam_ros.filters.joint.update import log_likelihood_ratio, score, set_marginal
from pmbm_slam_ros.models.calibration import LEVEL_TILT_STD, TILT_WALK_STD, usual_tilt_std
from pmbm_slam_ros.models.geometry import Z
from pmbm_slam_ros.models.measurement import add_columns, begin_measurement
from pmbm_slam_ros.models.motion import PITCH, ROLL, TILTED_SIZE, Gaussian, MotionStep
from pmbm_slam_ros.records import Array

GRADE = TILTED_SIZE  # m/m of climb that the pitch does not explain


@inner_kernel
def _let_wander(state: State, entry: int, std: float, walk_rate: float) -> None:
    """As a Gauss-Markov process that stays within about `std` of zero."""
    state.entries[entry]["walk_rate"] = walk_rate
    state.entries[entry]["decay_rate"] = 0.5 * walk_rate / std**2


@inner_kernel
def _set_grade(belief: Belief, std: float, is_tested: bool) -> None:
    """A road that climbs also tilts the vehicle farther and faster than its springs do."""
    state, tuning = belief.state, belief.tuning
    state.covariance[GRADE, GRADE] = state.entries[GRADE]["prior_variance"] = std**2
    state.entries[GRADE]["tested"] = is_tested
    _let_wander(state, GRADE, std, 2.0 * std**2 / tuning["grade_seconds"])
    for entry in (ROLL, PITCH):
        if is_tested:
            _let_wander(state, entry, LEVEL_TILT_STD, TILT_WALK_STD**2)
        else:
            _let_wander(state, entry, tuning["steep_tilt_std"], tuning["steep_tilt_walk"] ** 2)


def add_ground(belief: Belief, parameters: Parameters, tilt: Array) -> None:
    """A height that is stated to wander does so in long slopes, behind which white noise alone would lag."""
    variances, is_free = np.square(usual_tilt_std(parameters)), not parameters.planar
    level = Gaussian(tilt, np.diag(variances))
    add_gaussian(belief.state, level, may_be_exact=is_free, prior_variance=variances)
    add_gaussian(belief.state, Gaussian(np.zeros(1), np.zeros((1, 1))))
    if is_free:
        share = min(parameters.motion.std[Z] / belief.tuning["climb_std"], 1.0)
        _set_grade(belief, (share or TESTED_SHARE) * belief.tuning["grade_std"], is_tested=not share)


@inner_kernel
def climb(belief: Belief, level: MotionStep, by_pitch: bool, turn: float) -> None:
    """After a `level` step that has raised the vehicle `by_pitch` or by measurement: add the grade."""
    state, model = belief.state, belief.scratch["measurement"]
    is_sloping = not state.entries[GRADE]["tested"]
    state.mean[Z] += level.forward * state.mean[GRADE]
    begin_measurement(model, 1)
    add_columns(model, ROLL, 3)
    model["jacobian"][0, GRADE - ROLL] = level.forward
    if by_pitch and is_sloping:
        model["jacobian"][0, 0], model["jacobian"][0, 1] = level.left, -level.forward
    elif by_pitch:  # on level ground a pitch is the springs'
        state.mean[Z] -= level.up
    propagate_linear(state, Z, model)
    if is_sloping and not state.entries[ROLL]["may_be_exact"]:  # a turn exchanges roll and pitch
        for entry, other, share in ((ROLL, PITCH, turn), (PITCH, ROLL, -turn)):
            begin_measurement(model, 1)
            model["jacobian"][0, add_columns(model, other, 1)] = share
            state.mean[entry] += share * state.mean[other]
            propagate_linear(state, entry, model)


@inner_kernel
def _detect_sway(belief: Belief, measurements: Array) -> None:
    """Page's CUSUM test of whether the tilt has made a step."""
    state, totals = belief.state, belief.totals
    variance, evidence = TILT_WALK_STD**2 * totals["tilt_seconds"], totals["tilt_evidence"]
    for entry in (ROLL, PITCH):
        slope, curvature = score(belief.update, measurements, entry)
        evidence += log_likelihood_ratio(slope, curvature, variance)
    totals["tilt_evidence"], totals["tilt_seconds"] = max(evidence, 0.0), 0.0
    for entry in range(ROLL, GRADE if evidence >= belief.tuning["tilt_log_odds"] else ROLL):
        state.entries[entry]["may_be_exact"] = 0
        state.covariance[entry, entry] += variance


@inner_kernel
def _detect_grade(belief: Belief) -> None:
    """The score test of a slope. One that is found also takes back what it did to the rest of the state."""
    state, grade, std = belief.state, belief.state.entries[GRADE], belief.tuning["grade_std"]
    slope, curvature = likelihood_of(state, GRADE, grade["prior_variance"])
    if log_likelihood_ratio(slope, curvature, std**2) >= belief.tuning["climb_log_odds"]:
        variance = 1.0 / (1.0 / std**2 + curvature)
        set_marginal(state, belief.update, GRADE, variance * slope, variance)
        _set_grade(belief, std, False)


@kernel
def detect_uneven_ground(belief: Belief, measurements: Array) -> None:
    """After an update by these measurements."""
    entries = belief.state.entries
    if entries[ROLL]["may_be_exact"] or entries[PITCH]["may_be_exact"]:
        _detect_sway(belief, measurements)
    if entries[GRADE]["tested"]:
        _detect_grade(belief)
