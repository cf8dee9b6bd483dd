"""To a filter, a direct path in a wrong convention of angles is just the reflection of a new wall."""

import logging
import math
from collections import Counter

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.models.geometry import DELAY, DOD_AZIMUTH, X, Y
from pmbm_slam_ros.records import Array, Fix, Record
from pmbm_slam_ros.slam.inputs.observation import Observation

_LOG = logging.getLogger(__name__)
_MOST_SCANS, _LEAST_VOTES, _LEAST_METRES = 200, 8, 25.0
_YAW_REACH = 0.12  # rad
_COMPASS = (
    "the stations' yaws fit the satellite fixes only as compass bearings. A yaw counts anticlockwise "
    "from east, in radians; give a bearing as azimuth_deg"
)
# What each habit multiplies an azimuth and an elevation by, and then adds. The first is the right one.
_HABITS = ("", "points the opposite way", "has a clockwise azimuth", "counts its elevation downwards")
_SIGNS = np.tile([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, -1.0]], 2)[:, None]
_TURNS = np.tile([[0.0, 0.0], [math.pi, 0.0], [0.0, 0.0], [0.0, 0.0]], 2)[:, None]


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


class CompassTest:
    """Whether the stations' yaws fit the departures and the satellite fixes only as compass bearings."""

    def __init__(self) -> None:
        self._votes, self.cause = Counter[str](), ""

    def add(self, scan: Observation) -> None:
        fixes = [aid.sample for aid in scan.aids if isinstance(aid.sample, Fix)]
        if not (fixes and len(scan.paths)) or self._votes.total() >= _MOST_SCANS:
            return
        first, (x, y, _) = scan.paths[scan.paths["value"][:, DELAY].argmin()], scan.link.station_position
        forward = scan.link.station_frame[X]
        stated = math.atan2(forward[Y], forward[X])
        implied = math.atan2(fixes[0].y - y, fixes[0].x - x) - first["value"][DOD_AZIMUTH]
        fits = np.abs(wrapped(implied - np.array([stated, 0.5 * math.pi - stated]))) < _YAW_REACH
        self._votes[
            "stated" if fits[0] else "compass" if fits[1] and first["measured"][DOD_AZIMUTH] else ""
        ] += 1
        is_compass = self._votes["compass"] >= max(_LEAST_VOTES, 3 * self._votes["stated"], self._votes[""])
        self.cause = _COMPASS * is_compass


class ConventionTest:
    """For the scans before any direct path has been taken. `cause` is empty until one habit stands out."""

    def __init__(self) -> None:
        self._votes, self._metres = Counter[str](), dict[str, float]()
        self._has_warned, self.cause = False, ""

    def add(self, scan: Observation, seen: Record, metres: float) -> None:
        """`seen` is the scan's `COMPARISON`, after so many `metres` since the last.

        A vehicle alongside looks the same for a while, so a habit is only the cause once it has lasted.
        """
        if self._votes.total() >= _MOST_SCANS or self.cause:
            return
        habit = wrong_convention(scan.paths, seen["expected"], seen["variance"])
        self._votes[habit] += 1
        self._metres[habit] = self._metres.get(habit, 0.0) + metres
        if not habit or self._votes[habit] < max(_LEAST_VOTES, 0.6 * self._votes.total()):
            return
        text = (
            f"the direct path of {scan.source[0]} fits only if {habit}. The DOA must point to where the "
            "wave comes from and the DOD along it, with azimuths anticlockwise and elevations upwards. "
            "Else check rpy and the start's heading"
        )
        is_ground = habit == "the DOA counts its elevation downwards"  # as the ground's reflection seems to
        if not is_ground and self._metres[habit] > _LEAST_METRES:
            self.cause = text
        elif not self._has_warned:
            self._has_warned = True
            _LOG.warning("Unless it is blocked, %s", text)
