"""The vehicle's blocks, which come first in the state, and their prediction."""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.invariance import align_covariance, mark_aligned
from pmbm_slam_ros.filters.joint.odometry_noise import (
    AXES,
    add_odometry_noise,
    begin_learning,
    learn_odometry_noise,
)
from pmbm_slam_ros.filters.joint.state import State, add_gaussian, propagate_linear, wander
from pmbm_slam_ros.filters.joint.tuning import Tuning
from pmbm_slam_ros.filters.joint.update import log_likelihood_ratio, score
from pmbm_slam_ros.filters.tracks import move_vehicle
from pmbm_slam_ros.models.calibration import (
    DRIFT_STD,
    LEVEL_TILT_STD,
    TILT_WALK_STD,
    measures_ranges,
    usual_tilt_std,
)
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y, Z
from pmbm_slam_ros.models.measurement import add_columns, begin_measurement
from pmbm_slam_ros.models.motion import (
    DRIFT,
    DRIFT_WALK_RATE,
    ODOMETRY,
    PITCH,
    ROLL,
    SPEED_TERM,
    TILTED_SIZE,
    Gaussian,
    MotionModel,
    MotionStep,
    levelled,
)
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array

GRADE = TILTED_SIZE  # m/m of climb that the pitch does not explain
_NOISE_SUMS = GRADE + 1
OFFSETS = Offsets(pose=X, clock=BIAS, tilt=ROLL)
_BLOCKS = (slice(0, BIAS), slice(BIAS, DRIFT), slice(DRIFT, SPEED_TERM), slice(SPEED_TERM, ROLL))


def add_vehicle(state: State, parameters: Parameters, start: Gaussian, tuning: Tuning) -> None:
    """Pose, clock bias, drift, the motion model's own two entries, tilt, grade and the odometry's noise."""
    for span in _BLOCKS:
        add_gaussian(state, Gaussian(start.mean[span], start.covariance[span, span]))
    state.covariance[:ROLL, :ROLL] = start.covariance[:ROLL, :ROLL]
    if parameters.clock.drift_std is None and not measures_ranges(parameters):
        drift = state.entries[DRIFT]
        drift["may_be_exact"], drift["prior_variance"], drift["walk_rate"] = 1, DRIFT_STD**2, DRIFT_WALK_RATE
        state.covariance[DRIFT, DRIFT] = start.covariance[DRIFT, DRIFT] or DRIFT_STD**2
    free = 0.0 if parameters.planar else 1.0
    share = free * min(parameters.motion.std[Z] / tuning.climb_std, 1.0)
    variances = np.square(usual_tilt_std(parameters))
    level = Gaussian(start.mean[ROLL:] if len(start.mean) > ROLL else np.zeros(2), np.diag(variances))
    add_gaussian(state, level, may_be_exact=free, prior_variance=variances, walk_rate=free * TILT_WALK_STD**2)
    # A height that is stated to wander does so in long slopes, behind which white noise alone would lag.
    add_gaussian(state, Gaussian(np.zeros(1), np.zeros((1, 1))))
    _free_grade(state, share * tuning.grade_std, tuning.grade_seconds)
    add_gaussian(state, Gaussian(np.zeros(AXES), np.zeros((AXES, AXES))))


def without_odometry_noise(belief: Belief, model: MotionModel) -> MotionModel:
    """The model less the noise that `predict` learns, and adds itself."""
    if model.kind != ODOMETRY:
        return model
    rates, entries = model.variance_rates.copy(), [X, Y, HEADING]
    begin_learning(
        belief.totals["odometry_noise"], np.sqrt(rates[entries]), belief.tuning["odometry_log_odds"]
    )
    rates[entries] = 0.0
    return MotionModel(model.kind, rates)


@kernel
def _free_grade(state: State, std: float, seconds: float) -> None:
    grade = state.entries[GRADE]
    state.covariance[GRADE, GRADE] = std**2
    grade["decay_rate"], grade["walk_rate"] = 1.0 / seconds, 2.0 * std**2 / seconds


@inner_kernel
def _delay_variance(state: State) -> float:
    """What position and clock put into a delay, averaged over the level directions."""
    return 0.5 * (state.covariance[X, X] + state.covariance[Y, Y]) + state.covariance[BIAS, BIAS]


@inner_kernel
def _follow_slope(belief: Belief, turn: float, metres: float) -> None:
    """A turn on a slope exchanges roll and pitch, and the steeper a road, the faster its grade changes."""
    state, shear = belief.state, belief.scratch["measurement"]
    variance = (state.mean[ROLL] ** 2 + state.mean[PITCH] ** 2) * metres / belief.tuning["slope_metres"]
    for entry, other, share in ((ROLL, PITCH, turn), (PITCH, ROLL, -turn)):
        begin_measurement(shear, 1)
        shear["jacobian"][0, add_columns(shear, other, 1)] = share
        state.mean[entry] += share * state.mean[other]
        propagate_linear(state, entry, shear)
        state.covariance[entry, entry] += variance


@kernel
def predict(belief: Belief, model: MotionModel, step: MotionStep, transition: Array) -> None:
    """The motion model, in which tilt and grade turn distance into climb, and then each entry's process."""
    state, climb = belief.state, belief.scratch["measurement"]
    level = levelled(step, state.mean[ROLL], state.mean[PITCH])
    gaussian, height, heading = Gaussian(state.mean, state.covariance), state.mean[Z], state.mean[HEADING]
    align_covariance(belief)
    before, noise = _delay_variance(state), belief.totals["odometry_noise"]
    if model.kind == ODOMETRY and step.seconds > 0.0:
        learn_odometry_noise(state, noise, _NOISE_SUMS, belief.totals["now"], belief.tuning)
    move_vehicle(model, level, gaussian, state.size[0], transition, belief.totals["now"])
    add_odometry_noise(state, noise, _NOISE_SUMS, step.seconds)
    belief.totals["process_variance"] += max(_delay_variance(state) - before, 0.0)
    climbs = state.entries[GRADE]["walk_rate"] > 0.0
    if climbs:
        state.mean[Z] += level.forward * state.mean[GRADE]
        begin_measurement(climb, 1)
        add_columns(climb, ROLL, 3)
        climb["jacobian"][0, GRADE - ROLL] = level.forward
        if not step.is_levelled:
            climb["jacobian"][0, 0], climb["jacobian"][0, 1] = level.left, -level.forward
        propagate_linear(state, Z, climb)
        if not state.entries[ROLL]["may_be_exact"]:
            _follow_slope(belief, wrap(state.mean[HEADING] - heading), math.hypot(level.forward, level.left))
    elif not step.is_levelled:  # on level ground a pitch is the springs'
        state.mean[Z] = height
    std = belief.tuning["steep_tilt_std"] if climbs else LEVEL_TILT_STD
    state.entries[ROLL]["decay_rate"] = state.entries[PITCH]["decay_rate"] = 0.5 * (TILT_WALK_STD / std) ** 2
    wander(state, step.seconds)
    mark_aligned(state, X)
    belief.totals["tilt_seconds"] += step.seconds


@inner_kernel
def _evidence_of_step(belief: Belief, measurements: Array, entry: int, variance: float) -> float:
    """The log-likelihood ratio of the last update for an entry's having made a step of this variance."""
    slope, curvature = score(belief.update, measurements, entry)
    return log_likelihood_ratio(slope, curvature, variance)


@kernel
def detect_uneven_ground(belief: Belief, measurements: Array) -> None:
    """After an update: Page's CUSUM tests of whether the tilt, and the height, have begun to vary.

    Until then they are constant, which is worth much on level ground.
    """
    state, totals, tuning = belief.state, belief.totals, belief.tuning
    variance, evidence = TILT_WALK_STD**2 * totals["tilt_seconds"], totals["tilt_evidence"]
    totals["tilt_seconds"] = 0.0
    if state.entries[ROLL]["may_be_exact"] or state.entries[PITCH]["may_be_exact"]:
        for entry in (ROLL, PITCH):
            evidence += _evidence_of_step(belief, measurements, entry, variance)
        totals["tilt_evidence"] = max(evidence, 0.0)
        for entry in range(ROLL, GRADE if evidence >= tuning["tilt_log_odds"] else ROLL):
            state.entries[entry]["may_be_exact"] = 0
            state.covariance[entry, entry] += variance
    if state.entries[GRADE]["walk_rate"] == 0.0:
        variance = tuning["climb_std"] ** 2
        evidence = totals["climb_evidence"] + _evidence_of_step(belief, measurements, Z, variance)
        totals["climb_evidence"] = max(evidence, 0.0)
        if evidence >= tuning["climb_log_odds"]:
            state.covariance[Z, Z] += variance
            _free_grade(state, tuning["grade_std"], tuning["grade_seconds"])
