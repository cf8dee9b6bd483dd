"""The vehicle's blocks, which come first in the state, and their prediction."""

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.ground import GROUND_END, add_ground, follow_ground
from pmbm_slam_ros.filters.joint.invariance import align_covariance, mark_aligned
from pmbm_slam_ros.filters.joint.process_noise import (
    AXES,
    add_process_noise,
    begin_learning,
    learn_process_noise,
)
from pmbm_slam_ros.filters.joint.state import State, add_gaussian, wander
from pmbm_slam_ros.filters.tracks import move_vehicle
from pmbm_slam_ros.models.calibration import DRIFT_STD, measures_ranges
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y
from pmbm_slam_ros.models.motion import (
    CONSTANT_TURN,
    CONSTANT_VELOCITY,
    DRIFT,
    DRIFT_WALK_RATE,
    FADE_SECONDS,
    ODOMETRY,
    PITCH,
    ROLL,
    SPEED_TERM,
    TURN_SCALE,
    VELOCITY,
    Gaussian,
    MotionModel,
    MotionStep,
    levelled,
    velocity_rates,
)
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array

_NOISE_SUMS = GROUND_END
_BLOCKS = (
    slice(0, BIAS),
    slice(BIAS, DRIFT),
    slice(DRIFT, SPEED_TERM),
    slice(SPEED_TERM, TURN_SCALE),
    slice(TURN_SCALE, ROLL),
)


def add_vehicle(belief: Belief, parameters: Parameters, start: Gaussian) -> None:
    """Pose, clock bias, drift, the motion model's own entries, the ground and the process noise."""
    state = belief.state
    for span in _BLOCKS:
        add_gaussian(state, Gaussian(start.mean[span], start.covariance[span, span]))
    state.covariance[:ROLL, :ROLL] = start.covariance[:ROLL, :ROLL]
    if parameters.clock.drift_std is None and not measures_ranges(parameters):
        drift = state.entries[DRIFT]
        drift["may_be_exact"], drift["prior_variance"], drift["walk_rate"] = 1, DRIFT_STD**2, DRIFT_WALK_RATE
        state.covariance[DRIFT, DRIFT] = start.covariance[DRIFT, DRIFT] or DRIFT_STD**2
    add_ground(belief, parameters, start.mean[ROLL:] if len(start.mean) > ROLL else np.zeros(2))
    add_gaussian(state, Gaussian(np.zeros(AXES), np.zeros((AXES, AXES))))


def free_velocity(state: State, walk: MotionModel) -> None:
    """Let a random walk's velocity, which has been zero, be a Gauss-Markov process."""
    velocity = state.entries[VELOCITY:ROLL]
    velocity["walk_rate"] = velocity_rates(walk)
    velocity["decay_rate"] = 1.0 / FADE_SECONDS


@inner_kernel
def _learns_noise(model: MotionModel) -> bool:
    return model.kind == ODOMETRY or model.kind == CONSTANT_VELOCITY


def without_process_noise(belief: Belief, model: MotionModel) -> MotionModel:
    """The model less the noise that `predict` learns, and adds itself."""
    if not _learns_noise(model):
        return model
    rates = model.variance_rates.copy()
    entries = [X, Y, HEADING] if model.kind == ODOMETRY else [VELOCITY + axis for axis in range(AXES)]
    begin_learning(
        belief.totals["process_noise"], np.sqrt(rates[entries]), belief.tuning["odometry_log_odds"]
    )
    memory = belief.tuning["odometry_memory" if model.kind == ODOMETRY else "velocity_memory"]
    rates[entries], belief.totals["process_noise"]["memory"] = 0.0, memory
    return MotionModel(model.kind, rates)


@inner_kernel
def _delay_variance(state: State) -> float:
    """What position and clock put into a delay, averaged over the level directions."""
    return 0.5 * (state.covariance[X, X] + state.covariance[Y, Y]) + state.covariance[BIAS, BIAS]


@kernel
def predict(belief: Belief, model: MotionModel, step: MotionStep, transition: Array) -> None:
    """The motion model, in which tilt and grade turn distance into climb, and then each entry's process."""
    state = belief.state
    level = levelled(step, state.mean[ROLL], state.mean[PITCH])
    gaussian, heading = Gaussian(state.mean, state.covariance), state.mean[HEADING]
    align_covariance(belief)
    before, noise = _delay_variance(state), belief.totals["process_noise"]
    if _learns_noise(model) and step.seconds > 0.0:
        learn_process_noise(state, noise, _NOISE_SUMS, belief.totals["now"], belief.tuning)
    move_vehicle(model, level, gaussian, state.size[0], transition, belief.totals["now"])
    add_process_noise(state, noise, _NOISE_SUMS, model.kind, step.seconds)
    belief.totals["process_variance"] += max(_delay_variance(state) - before, 0.0)
    if not belief.world.planar:
        metres = state.mean[SPEED_TERM] * step.seconds if model.kind == CONSTANT_TURN else level.forward
        follow_ground(belief, level, not step.is_levelled, metres, wrap(state.mean[HEADING] - heading))
    wander(state, step.seconds)
    mark_aligned(state, X)
