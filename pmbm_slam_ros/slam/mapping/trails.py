"""The places at which a landmark has been heard."""

from collections.abc import Iterable

import numpy as np

from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array

_MOST_PLACES = 48
_FINEST_SPACING = 0.5


class Trail:
    """One antenna position per square of a grid that coarsens as it fills, and the latest position."""

    def __init__(self) -> None:
        self._spacing = _FINEST_SPACING
        self._places: dict[tuple[float, float], Vector] = {}
        self._latest: Vector | None = None

    def add(self, place: Vector) -> None:
        self._latest = place
        self._places.setdefault((place[0] // self._spacing, place[1] // self._spacing), place)
        if len(self._places) > _MOST_PLACES:
            places, self._places = self._places.values(), {}
            self._spacing *= 2.0
            self.extend(places)

    def extend(self, places: Iterable[Vector]) -> None:
        for place in places:
            self.add(place)

    def places(self) -> Array:
        """(n, 3)."""
        places = list(self._places.values())
        if self._latest is not None and self._latest not in places:
            places.append(self._latest)
        return np.array(places).reshape(-1, 3)
