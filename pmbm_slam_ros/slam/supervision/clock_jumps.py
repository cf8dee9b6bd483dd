"""Tells a jump of the clock from all else: the landmarks are where they were, but for one shift in delay."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    HEADING,
    MULTI_BOUNCE,
    PATH_SIZE,
    Link,
    place_receiver,
    predict_path,
)
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam.beliefs import position_std, with_entries
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation

_FEWEST_VOTES = 3
_SCANS_REMEMBERED = 4
# What the landmarks' and the vehicle's own errors add to a path's, in rad and m.
_ANGLE_SLACK, _DELAY_SLACK = 0.03, 0.5
_ARRIVAL = slice(DOA_AZIMUTH, DOD_AZIMUTH)


class Jump(NamedTuple):
    """The vehicle with its new bias. It is `confirmed` if an earlier scan showed the same shift."""

    vehicle: Gaussian
    confirmed: bool
    first_unsound_id: int


@dataclass
class _Reference:
    """A source's last scan before its landmarks fell silent, `silent_scans` ago."""

    heard: set[int]
    origins: Array
    paths: Array
    pose: Array
    next_id: int
    silent_scans: int = 0


def _as_images(positions: Array, pose: Array, link: Link) -> Array:
    """Whatever its type, a landmark's delay and arrival change as those of an image at its position."""
    receiver, predicted = place_receiver(pose, link), np.empty((len(positions), PATH_SIZE))
    for row, (x, y, z) in zip(predicted, positions.tolist(), strict=True):
        predict_path(MULTI_BOUNCE, receiver, link, (x, y, z), row)
    return predicted


def _common_shift(
    expected: Array, paths: Array, known: int, blur: tuple[float, Array]
) -> tuple[float, float] | None:
    """The shift in delay, and its variance, that at least half of the `known` landmarks show.

    `expected` has a row for each of them, and then a second guess for each. `blur` is the variance that the
    vehicle's own uncertainty adds to a delay, and to each landmark's angles.
    """
    value, measured = paths["value"], paths["measured"] != 0
    variance = paths["noise"].diagonal(axis1=1, axis2=2)
    turn = wrapped(value[:, _ARRIVAL] - expected[:, None, _ARRIVAL])
    spread = variance[:, _ARRIVAL] + np.tile(blur[1], 2)[:, None, None]
    alike = (turn**2 < 9.0 * spread + _ANGLE_SLACK**2) | ~measured[:, _ARRIVAL]
    landmarks, chosen = np.nonzero(alike.all(axis=2) & measured[:, DELAY] & measured[:, DOA_AZIMUTH])
    if len(chosen) < _FEWEST_VOTES:
        return None
    shifts = value[chosen, DELAY] - expected[landmarks, DELAY]
    slack = 4.0 * (variance[chosen, DELAY] + blur[0]) + _DELAY_SLACK**2
    together = (shifts[:, None] - shifts) ** 2 < slack[:, None] + slack
    voters = together[together.sum(axis=1).argmax()]
    votes = min(len(set(landmarks[voters] % known)), len(set(chosen[voters])))
    if votes < max(_FEWEST_VOTES, 0.5 * known):
        return None
    return float(np.median(shifts[voters])), float(slack[voters].mean())


class ClockWatch:
    def __init__(self) -> None:
        self._references: dict[Source, _Reference] = {}
        self._last_shift = math.inf

    def note(
        self, scan: Observation, origins: Array, heard: set[int], vehicle: Gaussian, next_id: int
    ) -> None:
        last = self._references.get(scan.source)
        if last is not None and 3 * len(heard & last.heard) < len(last.heard):
            last.silent_scans += 1
            if last.silent_scans <= _SCANS_REMEMBERED:
                return
            del self._references[scan.source]
        if len(heard) >= _FEWEST_VOTES:
            self._references[scan.source] = _Reference(heard, origins, scan.paths, vehicle.mean, next_id)
            self._last_shift = math.inf

    def jump(self, scan: Observation, vehicle: Gaussian) -> Jump | None:
        last = self._references.get(scan.source)
        if last is None or not last.silent_scans:
            return None
        known = (last.origins["id"] >= 0) & (last.paths["measured"][:, DELAY] != 0)
        positions = last.origins["position"][known]
        expected = _as_images(positions, vehicle.mean, scan.link)
        moved = 0.5 * position_std(vehicle) ** 2
        blur = moved, moved / ((positions - vehicle.mean[:HEADING]) ** 2 + 1.0).sum(axis=1)
        expected[:, DELAY] += last.paths["value"][known, DELAY]
        expected[:, DELAY] -= _as_images(positions, last.pose, scan.link)[:, DELAY]
        # A bounce on a car alongside keeps its direction instead.
        found = _common_shift(
            np.vstack([expected, last.paths["value"][known]]), scan.paths, len(positions), blur
        )
        if found is None or found[0] ** 2 < 4.0 * found[1]:
            return None
        shift, variance = found
        confirmed, self._last_shift = (shift - self._last_shift) ** 2 < 9.0 * variance, shift
        spread = np.full((1, 1), variance + vehicle.covariance[BIAS, BIAS])
        return Jump(
            with_entries(vehicle, [BIAS], vehicle.mean[BIAS] + shift, spread), confirmed, last.next_id
        )
