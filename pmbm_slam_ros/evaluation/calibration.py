"""What a run has learned of stations and antennas: as numbers, in words, and over time."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models.calibration import OF_A_STATION, OF_AN_ANTENNA
from pmbm_slam_ros.records import Estimate
from pmbm_slam_ros.slam.slam import Slam

_ENTRIES = {"rpy": ("roll", "pitch", "yaw"), "position": ("x", "y", "z"), "clock_offset_m": ("clock",)}
# The sentence for each entry, and its words for a change that is positive or negative.
_WORDS = {
    "roll": ("is rolled {size} {side} of its stated roll", "right", "left"),
    "pitch": ("points {size} {side} its stated pitch", "below", "above"),
    "yaw": ("points {size} {side} of its stated yaw", "left", "right"),
    "x": ("is {size} {side} its stated x", "beyond", "short of"),
    "y": ("is {size} {side} its stated y", "beyond", "short of"),
    "z": ("is {size} {side} its stated height", "above", "below"),
    "clock": ("makes paths {size} {side} than stated", "longer", "shorter"),
}
_SIGMAS, _LEAST_TOLD = 3.0, 0.05
_MOST_SNAPSHOTS = 400


class Correction(NamedTuple):
    """How far one `entry` of a station or an antenna lies from what was stated, in degrees or metres."""

    is_station: bool
    name: str
    entry: str
    change: float
    std: float

    @property
    def unit(self) -> str:
        return "°" if self.entry in _ENTRIES["rpy"] else " m"

    def in_words(self) -> str:
        sentence, positive, negative = _WORDS[self.entry]
        size = f"{abs(self.change):.{1 if abs(self.change) >= 1.0 else 2}f}{self.unit}"
        return f"{self.name} {sentence.format(size=size, side=positive if self.change > 0 else negative)}"


def differences(name: str, stated: Station | Antenna, other: Station | Antenna) -> Iterator[Correction]:
    """Every entry, with the deviation that `other` gives it, or 0."""
    is_station = isinstance(other, Station)
    for quantity in OF_A_STATION if is_station else OF_AN_ANTENNA:
        changes = np.subtract(getattr(other, quantity.value), getattr(stated, quantity.value)).ravel()
        stds = np.broadcast_to(getattr(other, quantity.deviation) or 0.0, changes.shape)
        if quantity.value == "rpy":
            changes, stds = (np.degrees(changes) + 180.0) % 360.0 - 180.0, np.degrees(stds)
        for entry, change, std in zip(_ENTRIES[quantity.value], changes.tolist(), stds.tolist(), strict=True):
            yield Correction(is_station, name, entry, change, std)


def corrections(stated: Parameters, learned: Parameters) -> list[Correction]:
    """The entries that the filter has estimated."""
    pairs: list[tuple[str, Station | Antenna, Station | Antenna]] = [
        *((name, stated.base_stations[name], each) for name, each in learned.base_stations.items()),
        *((name, stated.antennas.get(name, Antenna()), each) for name, each in learned.antennas.items()),
    ]
    found = (
        one for name, before, after in pairs if before != after for one in differences(name, before, after)
    )
    return [one for one in found if 0.0 < one.std < math.inf]


def corrections_in_words(stated: Parameters, learned: Parameters, most: int = 6) -> list[str]:
    """Those beyond doubt: angles before lengths, and the largest first."""
    sure = [
        one for one in corrections(stated, learned) if abs(one.change) > max(_SIGMAS * one.std, _LEAST_TOLD)
    ]
    sure.sort(key=lambda one: (one.unit != "°", -abs(one.change)))
    rest = [f"and {len(sure) - most} more, in calibration.yaml"] if len(sure) > most else []
    return [one.in_words() for one in sure[:most]] + rest


class CalibrationHistory:
    """Snapshots of the corrections with their stamps, thinned as the drive grows."""

    def __init__(self, stated: Parameters) -> None:
        self._stated, self._period_ns = stated, 250_000_000
        self.snapshots: list[tuple[int, list[Correction]]] = []

    def record(self, estimate: Estimate, slam: Slam) -> None:
        if self.snapshots and estimate.stamp_ns < self.snapshots[-1][0]:
            self.snapshots.clear()
        if not self.snapshots or estimate.stamp_ns - self.snapshots[-1][0] >= self._period_ns:
            self.snapshots.append((estimate.stamp_ns, corrections(self._stated, slam.calibration())))
        if len(self.snapshots) > _MOST_SNAPSHOTS:
            self.snapshots, self._period_ns = self.snapshots[::2], 2 * self._period_ns
