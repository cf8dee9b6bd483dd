"""The places at which a landmark has been heard."""

import math
from collections.abc import Iterable

import numpy as np

from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array

_MOST_PLACES = 48
FINE = 192  # places: enough to show a side street in a facade of 500 m
_FINEST_SPACING = 0.5


class Trail:
    """Antenna positions at a spacing that widens as they grow in number, and the latest position."""

    def __init__(self, most: int = _MOST_PLACES) -> None:
        self._most, self._spacing = most, _FINEST_SPACING
        self._places: list[Vector] = []
        self._latest: list[Vector] = []

    def copy(self) -> "Trail":
        twin = Trail(self._most)
        twin._spacing, twin._places, twin._latest = self._spacing, self._places.copy(), self._latest
        return twin

    def add(self, place: Vector) -> None:
        if self._places and math.dist(place, self._places[-1]) < self._spacing:
            self._latest = [place] * (place != self._places[-1])
            return
        self._places.append(place)
        self._latest = []
        while len(self._places) > self._most:
            places, is_covered = np.array(self._places), np.zeros(len(self._places), bool)
            is_near = np.linalg.norm(places - places[:, None], axis=2) < self._spacing
            kept: list[Vector] = []
            for index, each in enumerate(self._places):
                if not is_covered[index]:
                    kept.append(each)
                    is_covered |= is_near[index]
            # A second lap adds nothing new, and is no reason to thin the first.
            self._spacing *= 2.0 if len(kept) > 0.75 * self._most else 1.0
            self._places, self._latest = kept, [place] * (place != kept[-1])

    def extend(self, places: Iterable[Vector]) -> None:
        for place in places:
            self.add(place)

    def places(self) -> Array:
        """(n, 3)."""
        return np.array(self._places + self._latest).reshape(-1, 3)
