"""The vehicle's blocks, which come first in the state, and their prediction."""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.state import State, add_gaussian, propagate_linear, wander
from pmbm_slam_ros.filters.joint.update import score
from pmbm_slam_ros.filters.tracks import move_vehicle
from pmbm_slam_ros.models.calibration import DRIFT_STD, TILT_STD, TILT_WALK_STD, measures_ranges
from pmbm_slam_ros.models.geometry import BIAS, X, Y, Z
from pmbm_slam_ros.models.measurement import add_columns, begin_measurement
from pmbm_slam_ros.models.motion import (
    DRIFT,
    DRIFT_WALK_RATE,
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
from pmbm_slam_ros.records import Array

OFFSETS = Offsets(pose=X, clock=BIAS, tilt=ROLL)
_BLOCKS = (slice(0, BIAS), slice(BIAS, DRIFT), slice(DRIFT, SPEED_TERM), slice(SPEED_TERM, ROLL))


def add_vehicle(state: State, parameters: Parameters, start: Gaussian) -> None:
    """Pose, clock bias, drift, the motion model's own two entries, and tilt."""
    for span in _BLOCKS:
        add_gaussian(state, Gaussian(start.mean[span], start.covariance[span, span]))
    state.covariance[:ROLL, :ROLL] = start.covariance[:ROLL, :ROLL]
    if parameters.clock.drift_std is None and not measures_ranges(parameters):
        drift = state.entries[DRIFT]
        drift["may_be_exact"], drift["prior_variance"], drift["walk_rate"] = 1, DRIFT_STD**2, DRIFT_WALK_RATE
        state.covariance[DRIFT, DRIFT] = start.covariance[DRIFT, DRIFT] or DRIFT_STD**2
    free = 0.0 if parameters.planar else 1.0
    variances = free * np.square(TILT_STD)
    level = Gaussian(start.mean[ROLL:] if len(start.mean) > ROLL else np.zeros(2), np.diag(variances))
    add_gaussian(state, level, may_be_exact=free, prior_variance=variances, walk_rate=free * TILT_WALK_STD**2)


@inner_kernel
def _delay_variance(state: State) -> float:
    """What position and clock put into a delay, averaged over the level directions."""
    return 0.5 * (state.covariance[X, X] + state.covariance[Y, Y]) + state.covariance[BIAS, BIAS]


@kernel
def predict(belief: Belief, model: MotionModel, step: MotionStep, transition: Array) -> None:
    """The motion model, in which the tilt turns distance into climb, and then each entry's own process."""
    state, climb = belief.state, belief.scratch["measurement"]
    level = levelled(step, state.mean[ROLL], state.mean[PITCH])
    gaussian = Gaussian(state.mean, state.covariance)
    before = _delay_variance(state)
    move_vehicle(model, level, gaussian, state.size[0], transition, belief.totals["now"])
    belief.totals["process_variance"] += max(_delay_variance(state) - before, 0.0)
    # Process noise in z says that the height changes in other ways too, so it teaches nothing of the pitch.
    if not step.is_levelled and model.variance_rates[Z] == 0.0:
        begin_measurement(climb, 1)
        add_columns(climb, ROLL, 2)
        climb["jacobian"][0, 0], climb["jacobian"][0, 1] = level.left, -level.forward
        propagate_linear(state, Z, climb)
    wander(state, step.seconds)
    belief.totals["tilt_seconds"] += step.seconds


@kernel
def detect_tilting(belief: Belief, measurements: Array) -> None:
    """After an update: Page's CUSUM test of whether roll and pitch have begun to vary.

    Until then they are constant, which is worth much to a vehicle that stays level.
    """
    state, totals = belief.state, belief.totals
    variance, evidence = TILT_WALK_STD**2 * totals["tilt_seconds"], totals["tilt_evidence"]
    totals["tilt_seconds"] = 0.0
    if not (state.entries[ROLL]["may_be_exact"] or state.entries[PITCH]["may_be_exact"]):
        return
    for entry in range(ROLL, TILTED_SIZE):
        slope, curvature = score(belief.update, measurements, entry)
        spread = 1.0 + variance * curvature
        evidence += 0.5 * (variance * slope**2 / spread - math.log(spread))
    totals["tilt_evidence"] = max(evidence, 0.0)
    if totals["tilt_evidence"] >= belief.tuning["tilt_log_odds"]:
        for entry in range(ROLL, TILTED_SIZE):
            state.entries[entry]["may_be_exact"] = 0
            state.covariance[entry, entry] += variance
