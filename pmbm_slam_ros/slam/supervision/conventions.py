"""Names a wrong angle convention. To a filter, such a direct path is just the reflection of a new wall."""

import logging
import math
from collections import Counter

import numpy as np

from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.line_of_sight import GATE, LineOfSight

_LOG = logging.getLogger(__name__)
_VOTES, _MOST_SCANS = 8, 100
_NO_FAULT = ""
_VAGUEST_ANGLE, _VAGUEST_DELAY = 0.25, 10.0  # deviations, beyond which any reading fits
# What each habit multiplies an azimuth and an elevation by, and then adds. The first is the right one.
_HABITS = (_NO_FAULT, "points the opposite way", "has a clockwise azimuth", "counts its elevation downwards")
_SIGNS = np.tile([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [1.0, -1.0]], 2)[:, None]
_TURNS = np.tile([[0.0, 0.0], [math.pi, 0.0], [0.0, 0.0], [0.0, 0.0]], 2)[:, None]


class ConventionCheck:
    """Looks at the first scans of sources whose direct path has yet to fit."""

    def __init__(self) -> None:
        self._confirmed: set[Source] = set()
        self._votes: Counter[tuple[Source, str]] = Counter()
        self._scans_left = _MOST_SCANS

    def note(self, scan: Observation, vehicle: Gaussian, station_heard: bool) -> None:
        if station_heard:
            self._confirmed.add(scan.source)
        if not self._scans_left or scan.source in self._confirmed or not len(scan.paths):
            return
        self._scans_left -= 1
        fault = _fault(scan, vehicle)
        if fault == _NO_FAULT:
            self._confirmed.add(scan.source)
        elif fault is not None:
            self._vote(scan.source, fault)

    def _vote(self, source: Source, fault: str) -> None:
        self._votes[source, fault] += 1
        if self._votes[source, fault] == _VOTES:
            self._scans_left = 0
            _LOG.warning(
                "The direct path of %s fits only if %s. The DOA must point to where the wave comes from and "
                "the DOD along it, with azimuths anticlockwise and elevations upwards. Else check rpy and "
                "the start's heading",
                source[0],
                fault,
            )


def _fault(scan: Observation, vehicle: Gaussian) -> str | None:
    """How a path with the direct one's delay must be read to have its angles too. None if in no way."""
    sight, paths = LineOfSight(vehicle, scan.link), scan.paths
    variance = sight.position_variance + vehicle.covariance[BIAS, BIAS]
    if sight.blur > _VAGUEST_ANGLE**2 or variance > _VAGUEST_DELAY**2:
        return None
    gaps = paths["value"][:, DELAY] - sight.expected[DELAY]
    paths = paths[gaps**2 < GATE**2 * (variance + paths["noise"][:, DELAY, DELAY])]
    if not len(paths):
        return None
    angles = sight.expected[DOA_AZIMUTH:]
    astray = sight.astray(paths, angles * _SIGNS + _TURNS)
    fits = ~(astray[..., ::2] | astray[..., 1::2])  # by habit, path and end of the link
    if fits[0].all(axis=1).any():
        return _NO_FAULT
    explained = np.flatnonzero(np.all(fits.any(axis=0), axis=1))
    if len(explained):
        habits = zip(("DOA", "DOD"), fits[:, explained[0]].argmax(axis=0), strict=True)
        return " and ".join(f"the {end} {_HABITS[habit]}" for end, habit in habits if habit)
    return None if sight.astray(paths, np.roll(angles, 2)).any(axis=1).all() else "DOA and DOD are swapped"
