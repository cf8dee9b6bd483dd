"""The statements that would explain a direct path which does not fit, and the words for the user."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import Misplacement
from pmbm_slam_ros.models.calibration import STATION_AIM, STATION_CLOCK, Quantity
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH, DOD_AZIMUTH, HEADING, Z
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.records import Array, Fix
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.proposals.direct_path import DirectPathTest
from pmbm_slam_ros.slam.statements import Statement

MOTION_ADVICE = {
    "odometry": "Is the odometry in m/s and rad/s, anticlockwise, and its speed negative when reversing?",
    "constant_turn": "Check initial.speed and initial.turn_rate, their _std, and the noise under motion",
    "random_walk": "Is motion.std as large as the vehicle's speed and turn rate?",
    "constant_velocity": "Is motion.std about as large as the vehicle's accelerations?",
}
_TURNED_STD = 0.1  # rad of a station's yaw, once it has been knocked or aimed anew
_KNOWN_SECONDS = 3.0  # of its direct path, after which a station's calibration is no chance fit
_DRAGGED_CLOCK_STD = 2.0  # m
_FIXES_ERR_SECONDS, _SPIN_SECONDS = 10.0, 3.5
_SHOWN_SECONDS = 8.0
_RIVAL_SCORES = 2.0  # by which one station must outscore another for log-odds of 1
_FOUND_STD = (1.5, 1.5, 0.5)  # m about the place that a test gives
_BEARING_STD, _DELAY_STD = 0.05, 20.0  # rad and m. Along a street, a bearing alone fits by chance.


def round_a_corner(name: str, log_prior: float, since: float, until: float) -> Statement:
    """What was taken for this station's direct path was a diffraction. That is no fault."""
    return Statement(f"corner {name}", log_prior, since, until=until, excluded=name)


def changed(
    leader: Hypothesis, name: str, since: float, test: DirectPathTest, others: list[str]
) -> Statement:
    """The station's aim and clock are not what they were taken for. If they were known, that is a fault.

    Only differences of clocks show, so with one of the `others` in use it may as well be that one's clock.
    """
    tuned, station, key = constants.TUNED, leader.parameters.base_stations[name], f"changed {name}"
    usual = *STATION_AIM.usual_std[:2], _TURNED_STD
    station = replace(station, rpy_std=tuple(np.maximum(station.rpy_std or usual, usual).tolist()))
    was_known = station.clock_offset_std is not None or test.taken_seconds > _KNOWN_SECONDS
    what = "aim or clock" if leader.scan.paths["measured"][:, DOD_AZIMUTH].any() else "clock"
    cause = f"the {what} of {name} has changed, and is learned anew"
    if was_known and test.taken_at > leader.seconds - 0.3:
        # The filter still takes the path and is dragged by it, so the clock cannot be far off.
        offset = leader.filter.calibration().base_stations[name].clock_offset_m
        station = replace(station, clock_offset_m=offset, clock_offset_std=_DRAGGED_CLOCK_STD)
        return Statement(key, tuned.dragged_log_odds, since, cause, {name: station}, test.sound_at, name)
    station = replace(
        station, clock_offset_std=max(station.clock_offset_std or 0.0, *STATION_CLOCK.usual_std)
    )
    cause += f". It may be the clock of {others[0]} instead" if len(others) == 1 else ""
    log_prior = tuned.fault_log_odds if station.clock_stamp is None else tuned.stale_log_odds
    return Statement(key, log_prior, since, cause * was_known, {name: station}, test.sound_at, name)


def misplaced(leader: Hypothesis, suspects: Sequence[Misplacement], rank: int, since: float) -> Statement:
    """The station of this `rank` among the suspects stands about where the score test puts it.

    That test holds the associations fixed, so a high score tells more than the replay's weight, and the
    difference of two scores more still.
    """
    tuned, best, (score, name, shift, _) = constants.TUNED, suspects[0].log_odds, suspects[rank]
    station = leader.parameters.base_stations[name]
    station = replace(station, position=tuple((shift + station.position).tolist()), position_std=_FOUND_STD)
    if station.clock_offset_std:  # It was learned for the wrong place, or is itself what the test has seen.
        station = replace(station, clock_offset_std=max(station.clock_offset_std, 2.0 * _DRAGGED_CLOCK_STD))
    shown = -tuned.least_log_odds * min(best / tuned.even_score - 1.0, 1.0) - (best - score) / _RIVAL_SCORES
    instead = next((each.station for each in suspects if each.station != name), "")
    return Statement(
        f"misplaced {name}",
        tuned.dragged_log_odds,
        since,
        misplacement_in_words(name, math.hypot(*shift), instead),
        {name: station},
        shown_log_odds=shown if best > tuned.telling_score else -math.inf,
        instead=instead,
    )


def swapped(leader: Hypothesis, name: str, other: str, since: float) -> Statement:
    stations, key = leader.parameters.base_stations, " ".join(["swapped", *sorted((name, other))])
    restated = {name: stations[other], other: stations[name]}
    undoes = any(each.key == key and each.cause for each in leader.statements)
    cause = "" if undoes else _swap_in_words(name, other)
    return Statement(key, constants.TUNED.fault_log_odds, since, cause, restated)


def slipped(leader: Hypothesis, log_prior: float, since: float, speed: float) -> Statement:
    """The vehicle has not moved as was measured or modelled, by about this `speed`."""
    until = leader.seconds + 0.5
    cause = f"the motion does not fit the paths. {MOTION_ADVICE[leader.parameters.motion.model]}"
    lost_until = until + constants.TUNED.trial_seconds
    return Statement("slipped", log_prior, since, cause, until=until, slip_speed=speed, lost_until=lost_until)


def spinning(leader: Hypothesis, speed: float) -> Statement:
    """The wheels' speed has just jumped by this much, so they spin or lock for a while."""
    since, until = leader.seconds - leader.scan.step.seconds, leader.seconds + _SPIN_SECONDS
    cause = "the odometry's speed has jumped, as when the wheels slip"
    return Statement("spinning", constants.TUNED.spin_log_odds, since, cause, until=until, slip_speed=speed)


def miscalibrated(leader: Hypothesis, quantity: Quantity) -> Statement:
    """A score test has shown an error of a sensor. Its evidence is too rough to correct the state by."""
    key, since = f"{quantity.group}.{quantity.value}", leader.seconds - _SHOWN_SECONDS
    return Statement(key, constants.TUNED.shown_log_odds, since, learns=quantity)


def without_aid(leader: Hypothesis, kind: type, since: float) -> Statement:
    """The sensor's samples have misled the filter. Fixes err for a while, and an IMU's mounting for good."""
    sensor, until = SENSORS[kind], leader.seconds + _FIXES_ERR_SECONDS if kind is Fix else math.inf
    log_prior = constants.TUNED.dragged_log_odds
    return Statement(
        sensor.name, log_prior, since if kind is Fix else 0.0, sensor.advice, until=until, without=kind
    )


def relocated(leader: Hypothesis, vehicle: Gaussian, log_prior: float) -> Statement:
    """The `vehicle` is as the initializer has found it. If that recurs soon, the pose is not offered."""
    tuned, now, advice = constants.TUNED, leader.seconds, MOTION_ADVICE[leader.parameters.motion.model]
    cause, lost_until = f"the paths show another pose. If that recurs: {advice}", -math.inf
    if any(each.key == "relocated" and now - each.since < tuned.longest_pause for each in leader.statements):
        cause = f"the pose does not stay with the paths. Check base_stations. {advice}"
        lost_until = now + 0.5 * tuned.longest_pause
    elif abs(beliefs.offset(vehicle, leader.vehicle)[BIAS]) > 3.0 * max(
        beliefs.apart(vehicle, leader.vehicle), 1.0
    ):
        cause = f"the receiver's clock has jumped, or that of {leader.scan.source[0]}"
    return Statement("relocated", log_prior, now, cause, lost_until=lost_until)


def swapped_with(parameters: Parameters, name: str, pose: Array, residual: Array) -> str:
    """The other station, if any, whose bearing and distance this one's direct path fits clearly better."""
    if not residual[DOA_AZIMUTH]:  # It was not measured.
        return ""
    names, stations = list(parameters.base_stations), parameters.base_stations.values()
    rays, own = (
        np.array([complex(*each.position[:Z]) for each in stations]) - complex(*pose[:Z]),
        names.index(name),
    )
    turns = np.angle(rays * np.conj(rays[own]) * np.exp(-1j * residual[DOA_AZIMUTH]))
    gaps = abs(rays) - abs(rays[own]) - residual[DELAY]
    squares = (turns / _BEARING_STD) ** 2 + (gaps / _DELAY_STD) ** 2
    return names[squares.argmin()] if squares.min() < min(10.0, squares[own] - 4.0) else ""


def standing_in_for(leader: Hypothesis, found: Gaussian) -> str:
    """The other station, if any, that stands to the leader as the scan's does to the pose that was `found`.

    Unlike a delay, that needs neither station's clock.
    """
    places = {name: complex(*each.position[:Z]) for name, each in leader.parameters.base_stations.items()}
    ray = places.pop(leader.scan.source[0]) - complex(*found.mean[:Z])
    pose = leader.vehicle.mean
    place = complex(*pose[:Z]) + ray * cmath.rect(1.0, pose[HEADING] - found.mean[HEADING])
    name = min(places, key=lambda each: abs(places[each] - place), default="")
    reach = constants.TUNED.lost_metres + _BEARING_STD * abs(ray)
    return name if name and abs(places[name] - place) < reach < beliefs.apart(found, leader.vehicle) else ""


def misplacement_in_words(name: str, metres: float, instead: str = "") -> str:
    """Empty if it is too little to be sure of. Another station may fit about as well `instead`."""
    words = f"{name} seems to stand {metres:.1f} m from its stated position"
    words += f", or else {instead} is off" * bool(instead)
    return f"{words}. Check that, or state its position_std" if metres > 1.0 else ""


def _swap_in_words(name: str, other: str) -> str:
    return f"the paths of {name} come from where {other} stands. Are their ids swapped?"


def misfit_in_words(leader: Hypothesis, name: str, test: DirectPathTest) -> str:
    """For a direct path that no hypothesis has explained."""
    if other := swapped_with(leader.parameters, name, leader.vehicle.mean, test.residual):
        return _swap_in_words(name, other)
    stated = (
        "position, rpy and clock_offset_m" if test.residual[DOD_AZIMUTH] else "position and clock_offset_m"
    )
    misfit = f"is {test.metres:.1f} m off" if test.metres > 0.1 else "does not fit"
    return f"the direct path of {name} {misfit}. Check its {stated}"
