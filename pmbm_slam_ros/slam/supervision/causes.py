"""What a lasting residual of the direct path may mean."""

import math

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, Z
from pmbm_slam_ros.records import Array

# What each habit multiplies an azimuth and an elevation by, and then adds. The first is the right one.
_HABITS = ("", "points the opposite way", "has a clockwise azimuth", "counts its elevation downwards")
_SIGNS = np.tile([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, -1.0]], 2)[:, None]
_TURNS = np.tile([[0.0, 0.0], [math.pi, 0.0], [0.0, 0.0], [0.0, 0.0]], 2)[:, None]
MOTION_ADVICE = {
    "odometry": "Is the odometry in m/s and rad/s, anticlockwise, and its speed negative when reversing?",
    "constant_turn": "Check initial.speed and initial.turn_rate, their _std, and the noise under motion",
    "random_walk": "Is motion.std as large as the vehicle's speed and turn rate?",
}


def wrong_convention(paths: Array, expected: Array, variances: Array) -> str:
    """How a path with the direct one's delay must be read to have its angles too, if not as it is."""
    gates = np.minimum(3.5 * np.sqrt(paths["noise"].diagonal(0, 1, 2) + variances), [35.0, 1, 1, 1, 1])
    on_time = np.abs(paths["value"][:, DELAY] - expected[DELAY]) < gates[:, DELAY]
    angles, gates = paths["value"][on_time, 1:], np.where(paths["measured"], gates, math.pi)[on_time, 1:]
    near = np.abs(wrapped(angles - expected[1:] * _SIGNS - _TURNS)) <= gates
    fits = near[..., ::2] & near[..., 1::2]  # by habit, path and end of the link
    if fits[0].all(axis=1).any():
        return ""
    for path in np.flatnonzero(np.all(fits.any(axis=0), axis=1)):
        habits = zip(("DOA", "DOD"), fits[:, path].argmax(axis=0), strict=True)
        return " and ".join(f"the {end} {_HABITS[habit]}" for end, habit in habits if habit)
    swapped = np.abs(wrapped(angles - np.roll(expected[1:], 2))) <= gates
    return "DOA and DOD are swapped" if swapped.all(axis=1).any() else ""


def swapped_with(parameters: Parameters, name: str, pose: Array, residual: Array) -> str:
    """The other station, if any, from whose direction this one's direct path arrives."""
    stations, here, turn = parameters.base_stations, complex(*pose[:Z]), residual[DOA_AZIMUTH]
    arrival = (complex(*stations[name].position[:Z]) - here) * np.exp(1j * turn)
    for other, station in stations.items() if abs(turn) > 0.25 else ():
        ray = complex(*station.position[:Z]) - here
        if abs(np.angle(ray / arrival)) < 0.06 and abs(ray) < parameters.sensor.max_range:
            return other
    return ""


def likely_cause(parameters: Parameters, name: str, is_alone: bool, pose: Array, residual: Array) -> str:
    """Why a station's direct path has this `residual`, given whether other stations' fit."""
    if other := swapped_with(parameters, name, pose, residual):
        return f"the paths of {name} come from where {other} stands. Are their ids swapped?"
    distance = math.dist(parameters.base_stations[name].position[:Z], pose[:Z])
    metres = math.hypot(residual[DELAY], *distance * residual[1::2] / math.sqrt(2.0))
    if is_alone:
        return f"the direct path of {name} is {metres:.1f} m off. Check its position, rpy and clock_offset_m"
    if metres > 5.0 and abs(residual[DELAY]) > 0.95 * metres:
        return f"the delays of {name} are {metres:.0f} m off. Has a clock jumped, or does it drift?"
    advice = MOTION_ADVICE[parameters.motion.model]
    return f"the direct path of {name} is {metres:.1f} m off. Check its position and rpy. {advice}"
