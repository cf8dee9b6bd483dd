"""What a run has learned of the stations and the vehicle: as numbers, in words, and over time."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models.calibration import OF_A_STATION, OF_AN_ANTENNA, Entry, Quantity
from pmbm_slam_ros.models.sensors import OF_A_VEHICLE
from pmbm_slam_ros.records import Estimate
from pmbm_slam_ros.slam.slam import Slam

_PER_UNIT = {"°": 180.0 / math.pi, " m": 1.0, " ms": 1e3, " %": 100.0}
_OWNERS = {"sensor": "radio", "motion": "odometry"}
_SIGMAS, _LEAST_TOLD = 3.0, 0.05
_MOST_SNAPSHOTS = 400


class Correction(NamedTuple):
    """How far one `entry` of a station, an antenna or a sensor lies from what was stated, in its `unit`."""

    is_station: bool
    name: str
    entry: str
    change: float
    std: float
    words: Entry

    @property
    def unit(self) -> str:
        return self.words.unit

    def in_words(self) -> str:
        size = f"{abs(self.change):.{1 if abs(self.change) >= 1.0 else 2}f}{self.unit}"
        return f"{self.name} {self.words.sentence.format(size=size, side=self.words.sides[self.change < 0])}"


def _differences(name: str, stated: Any, other: Any, quantities: Iterable[Quantity]) -> Iterator[Correction]:
    for quantity in quantities:
        changes = np.subtract(getattr(other, quantity.value), getattr(stated, quantity.value)).ravel()
        stds = np.broadcast_to(getattr(other, quantity.deviation) or 0.0, changes.shape)
        changes = wrapped(changes) if quantity.value == "rpy" else changes
        for entry, change, std in zip(quantity.entries, changes.tolist(), stds.tolist(), strict=True):
            scale = _PER_UNIT[entry.unit]
            yield Correction(isinstance(other, Station), name, entry.name, scale * change, scale * std, entry)


def differences(name: str, stated: Station | Antenna, other: Station | Antenna) -> Iterator[Correction]:
    """Every entry, with the deviation that `other` gives it, or 0."""
    return _differences(name, stated, other, OF_A_STATION if isinstance(other, Station) else OF_AN_ANTENNA)


def corrections(stated: Parameters, learned: Parameters) -> list[Correction]:
    """The entries that the filter has estimated."""
    pairs: list[tuple[str, Station | Antenna, Station | Antenna]] = [
        *((name, stated.base_stations[name], each) for name, each in learned.base_stations.items()),
        *((name, stated.antennas.get(name, Antenna()), each) for name, each in learned.antennas.items()),
    ]
    found = [
        one for name, before, after in pairs if before != after for one in differences(name, before, after)
    ]
    for quantity in OF_A_VEHICLE:
        before, after = getattr(stated, quantity.group), getattr(learned, quantity.group)
        if getattr(before, quantity.deviation) != getattr(after, quantity.deviation):
            found += _differences(_OWNERS.get(quantity.group, quantity.group), before, after, [quantity])
    return [one for one in found if 0.0 < one.std < math.inf]


def corrections_in_words(stated: Parameters, learned: Parameters, most: int = 6) -> list[str]:
    """Those beyond doubt: the vehicle's sensors, then angles, then lengths, and the largest first."""
    sure = [
        one for one in corrections(stated, learned) if abs(one.change) > max(_SIGMAS * one.std, _LEAST_TOLD)
    ]
    of_sensors = {entry for quantity in OF_A_VEHICLE for entry in quantity.entries}
    sure.sort(key=lambda one: (one.words not in of_sensors, one.unit != "°", -abs(one.change)))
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
