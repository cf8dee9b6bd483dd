"""What takes the vehicle out of the level: hills, and a body that leans on its springs and rides bumps."""

import math

import numpy as np

from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.flaw_settings import Flaws
from pmbm_slam_ros.simulation.route import Plan

_ROLL_GAIN, _PITCH_GAIN = 0.008, 0.004  # rad per m/s² across and along the road
_SPRING_SECONDS = 0.5
_BUMP_STD = 0.004  # rad
_BUMP_METRES = (6.0, 40.0)  # from crest to crest
_BUMP_WAVES = 6


class Hills:
    """Parallel ridges in a drawn direction. The road lies lowest where the drive begins."""

    def __init__(self, flaws: Flaws, start: Array, rng: np.random.Generator) -> None:
        self._start, self._grade = start[:2].copy(), flaws.grade
        self._bearing, self._wavenumber = rng.uniform(0, math.tau), math.tau / flaws.hill_length

    def _phases(self, poses: Array) -> Array:
        across = np.array([math.cos(self._bearing), math.sin(self._bearing)])
        return self._wavenumber * (poses[:, :2] - self._start) @ across

    def heights(self, poses: Array) -> Array:
        return self._grade / self._wavenumber * (1 - np.cos(self._phases(poses)))

    def tilts(self, poses: Array) -> Array:
        """Roll and pitch of wheels that stand at each x, y, z and heading."""
        slopes, off_course = self._grade * np.sin(self._phases(poses)), self._bearing - poses[:, 3]
        pitches = -np.arctan(slopes * np.cos(off_course))
        return np.column_stack([np.arctan(slopes * np.sin(off_course) * np.cos(pitches)), pitches])


def sway(plan: Plan, seconds: Array, rng: np.random.Generator) -> Array:
    """Roll and pitch of a car's body: outwards in a bend, nose down under braking."""
    middles = np.maximum(seconds, _SPRING_SECONDS)
    (before, first), (now, _), (after, last) = (plan.at(middles + k * _SPRING_SECONDS) for k in (-1, 0, 1))
    along = (after - 2 * now + before) / _SPRING_SECONDS**2
    across = (after - before) * (last - first) / (2 * _SPRING_SECONDS) ** 2
    wavelengths = rng.uniform(*_BUMP_METRES, (2, _BUMP_WAVES))
    cycles = plan.at(seconds)[0][:, None, None] / wavelengths + rng.random(wavelengths.shape)
    bumps = _BUMP_STD * math.sqrt(2 / _BUMP_WAVES) * np.sin(math.tau * cycles).sum(axis=2)
    return bumps + np.column_stack([_ROLL_GAIN * across, -_PITCH_GAIN * along])
