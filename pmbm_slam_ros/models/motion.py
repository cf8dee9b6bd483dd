"""The four motion models.

The vehicle's state has nine entries: the pose's five, the clock's drift, and three that belong to the model.
Under `odometry` they are the scale error, the yaw-rate offset and the turns' scale error, under
`constant_turn` the speed and the turn rate, and otherwise the velocity in the map. An entry that is not in
use has no variance.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import BIAS, HEADING, POSE_SIZE, X, Y, Z
from pmbm_slam_ros.models.vectors import rotation_of, to_parent, wrap
from pmbm_slam_ros.records import Array

DRIFT, SPEED_TERM, TURN_TERM, TURN_SCALE = 5, 6, 7, 8
VELOCITY = SPEED_TERM
VEHICLE_SIZE = 9
# Outside the filters the vehicle has its tilt too.
ROLL, PITCH = 9, 10
TILTED_SIZE = 11

_MODELS = ("odometry", "constant_turn", "random_walk", "constant_velocity")
ODOMETRY, CONSTANT_TURN, RANDOM_WALK, CONSTANT_VELOCITY = range(len(_MODELS))
_START_SPEED_STD = 3.0  # m/s, level; a third of that upwards
_GAIT_SECONDS = 2.0  # a random walk's deviation over this is that of its velocity's walk
FADE_SECONDS = 10.0  # over which a filter forgets that velocity, as it must across a pause

# Calibration and drift change with tyres and temperature: by their prior's size in about this time.
_CALIBRATION_SECONDS = 3600.0
DRIFT_WALK_RATE = 0.04  # m²/s³: but a crystal's frequency wanders no faster than this, however far off it is


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


class MotionStep(NamedTuple):
    """The time between two scans and the odometry over it, in the vehicle's frame at its beginning.

    Where odometry was missing, `position_std` and `heading_std` say how wrong the guess may be. The step
    lies in the plane of the wheels, unless it `is_levelled`: then it is horizontal, and climbs by `up`.
    """

    seconds: float
    forward: float = 0.0
    left: float = 0.0
    turn: float = 0.0
    position_std: float = 0.0
    heading_std: float = 0.0
    up: float = 0.0
    is_levelled: bool = False
    bias_std: float = 0.0  # m by which the clock bias may have jumped
    is_straight: bool = False  # Its turn is mostly noise, and so says nothing of the turns' scale.
    error_lasts: bool = False  # That of the guess does, from step to step: the twist is old, or slips.


class MotionModel(NamedTuple):
    """`variance_rates` is the process noise of the nine entries, per second."""

    kind: int
    variance_rates: Array


def _appended_std(parameters: Parameters) -> list[float]:
    motion, initial = parameters.motion, parameters.initial
    speed_std, climbs = initial.speed_std or _START_SPEED_STD, motion.std[Z] > 0.0 and not parameters.planar
    own = {
        "odometry": [
            motion.scale_error_std,
            motion.yaw_rate_offset_std,
            min(motion.turn_scale_error_std or 0.0, 1.0),
        ],
        "constant_turn": [initial.speed_std, initial.turn_rate_std, 0.0],
        "random_walk": [0.0, 0.0, 0.0],
        "constant_velocity": [speed_std, speed_std, climbs * speed_std / 3.0],
    }
    return [parameters.clock.drift_std or 0.0, *own[motion.model]]


def make_motion_model(parameters: Parameters) -> MotionModel:
    motion = parameters.motion
    rates = np.square([*motion.std, *_appended_std(parameters)], dtype=float)
    rates[POSE_SIZE:] /= _CALIBRATION_SECONDS
    rates[DRIFT] = min(rates[DRIFT], DRIFT_WALK_RATE)
    if math.isinf(rates[BIAS]):  # Each stamp's step has a `bias_std` instead.
        rates[BIAS] = 0.0
    if parameters.planar:
        rates[Z] = 0.0
    if motion.model == "constant_turn":
        rates[SPEED_TERM:TURN_SCALE] = motion.speed_std**2, motion.turn_rate_std**2
    elif motion.model == "constant_velocity":
        rates[VELOCITY:] = rates[:HEADING]
        rates[:HEADING] = 0.0
    return MotionModel(_MODELS.index(motion.model), rates)


def velocity_rates(walk: MotionModel) -> Array:
    """The process noise of the velocity that a random walk gains with single paths, or it would lag."""
    return walk.variance_rates[:HEADING] / _GAIT_SECONDS**2


def vehicle_prior(parameters: Parameters, pose: Array, pose_covariance: Array) -> Gaussian:
    """All nine entries, from the pose's five and the parameters."""
    mean, initial = np.zeros(VEHICLE_SIZE), parameters.initial
    mean[:POSE_SIZE] = pose
    mean[SPEED_TERM:] = {
        "odometry": (0.0, 0.0, parameters.motion.turn_scale_error),
        "constant_turn": (initial.speed, initial.turn_rate, 0.0),
        "random_walk": (0.0, 0.0, 0.0),
        "constant_velocity": initial.speed * np.array([math.cos(pose[HEADING]), math.sin(pose[HEADING]), 0]),
    }[parameters.motion.model]
    covariance = np.diag(np.square([0.0] * POSE_SIZE + _appended_std(parameters)))
    covariance[:POSE_SIZE, :POSE_SIZE] = pose_covariance
    if parameters.planar:
        mean[Z] = covariance[Z, :] = covariance[:, Z] = 0.0
    return Gaussian(mean, covariance)


def with_tilt(vehicle: Gaussian, tilt: tuple[float, float] = (0.0, 0.0)) -> Gaussian:
    """The nine entries, followed by a roll and a pitch that are known."""
    mean, covariance = np.empty(TILTED_SIZE), np.zeros((TILTED_SIZE, TILTED_SIZE))
    mean[:ROLL], covariance[:ROLL, :ROLL], mean[ROLL:] = *vehicle, tilt
    return Gaussian(mean, covariance)


@kernel
def levelled(step: MotionStep, roll: float, pitch: float) -> MotionStep:
    """The step of a vehicle with this tilt, split into a horizontal one and a climb."""
    if step.is_levelled:
        return step
    forward, left, up = to_parent(rotation_of((roll, pitch, 0.0)), (step.forward, step.left, step.up))
    guesses, flags = (step.position_std, step.heading_std), (step.is_straight, step.error_lasts)
    return MotionStep(step.seconds, forward, left, step.turn, *guesses, up, True, step.bias_std, *flags)


@kernel
def arc(distance: float, turn: float) -> tuple[float, float]:
    """How far forward and left a circular arc of this length and turn ends."""
    half = 0.5 * turn
    chord = distance * (math.sin(half) / half if abs(half) > 1e-9 else 1.0)
    return chord * math.cos(half), chord * math.sin(half)


@kernel
def advance(kind: int, step: MotionStep, state: Array, transition: Array) -> None:
    """Move the first nine entries of `state` in place, and fill the (9, 9) Jacobian `transition`."""
    seconds = step.seconds
    for row in range(VEHICLE_SIZE):
        for column in range(VEHICLE_SIZE):
            transition[row, column] = 1.0 if row == column else 0.0
    state[BIAS] += state[DRIFT] * seconds
    transition[BIAS, DRIFT] = seconds
    if kind == RANDOM_WALK or kind == CONSTANT_VELOCITY:
        lasts = seconds if kind == CONSTANT_VELOCITY else -FADE_SECONDS * math.expm1(-seconds / FADE_SECONDS)
        for axis in range(HEADING):
            state[axis] += state[VELOCITY + axis] * lasts
            transition[axis, VELOCITY + axis] = lasts
        return

    # Either way the displacement is a chord times a gain, and the turn term swings it by half its turn.
    measured_turn = step.turn if kind == ODOMETRY else 0.0
    own_turn = state[TURN_TERM] * seconds + state[TURN_SCALE] * measured_turn
    if kind == ODOMETRY:
        forward, left, turn = step.forward, step.left, step.turn + own_turn
        gain, bearing, shrink = 1.0 + state[SPEED_TERM], state[HEADING] + 0.5 * own_turn, 0.0
    else:
        forward, left = arc(seconds, own_turn)
        turn, gain, bearing = own_turn, state[SPEED_TERM], state[HEADING]
        shrink = 0.5 / math.tan(0.5 * turn) - 1.0 / turn if abs(turn) > 1e-4 else -turn / 12.0
    east = forward * math.cos(bearing) - left * math.sin(bearing)
    north = forward * math.sin(bearing) + left * math.cos(bearing)

    state[X] += gain * east
    state[Y] += gain * north
    state[Z] += step.up
    state[HEADING] = wrap(state[HEADING] + turn)
    transition[X, HEADING], transition[Y, HEADING] = -gain * north, gain * east
    transition[X, SPEED_TERM], transition[Y, SPEED_TERM] = east, north
    for term, turn_per_unit in (
        (TURN_TERM, seconds),
        (TURN_SCALE, 0.0 if step.is_straight else measured_turn),
    ):
        transition[X, term] = gain * turn_per_unit * (shrink * east - 0.5 * north)
        transition[Y, term] = gain * turn_per_unit * (shrink * north + 0.5 * east)
        transition[HEADING, term] = turn_per_unit


@inner_kernel
def process_variance(model: MotionModel, step: MotionStep, entry: int) -> float:
    """The variance that a step adds to one entry of the state."""
    guess = step.position_std if entry <= Y else step.heading_std if entry == HEADING else 0.0
    guess = step.bias_std if entry == BIAS else guess
    rate = model.variance_rates[entry]
    if model.kind == CONSTANT_VELOCITY and entry < HEADING:
        rate = model.variance_rates[VELOCITY + entry] * step.seconds**2 / 3.0
    return rate * step.seconds + guess * guess


@kernel
def predict_gaussian(
    model: MotionModel, step: MotionStep, mean: Array, covariance: Array, size: int, transition: Array
) -> None:
    """Move a Gaussian over `size` entries, of which the vehicle's come first and the rest stand still."""
    advance(model.kind, step, mean, transition)
    # The transition is unit upper triangular, so rows and columns can be combined in place, in order.
    for row in range(POSE_SIZE):
        for source in range(row + 1, VEHICLE_SIZE):
            factor = transition[row, source]
            if factor != 0.0:
                for other in range(size):
                    covariance[row, other] += factor * covariance[source, other]
    for row in range(POSE_SIZE):
        for column in range(row, POSE_SIZE):
            for source in range(column + 1, VEHICLE_SIZE):
                covariance[row, column] += transition[column, source] * covariance[row, source]
    for row in range(POSE_SIZE):
        for other in range(row + 1, size):
            covariance[other, row] = covariance[row, other]
    for entry in range(VEHICLE_SIZE):
        covariance[entry, entry] += process_variance(model, step, entry)
