"""Straight legs that no wall can cross: the vehicle's route, and the direct paths that it heard on it."""

import copy
import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.slam.mapping import tiles

_SPACING = 4.0  # m: a square of this side keeps one leg of the route, and one to each station
_LONGEST_STEP = 15.0  # m: a longer chord may cut a corner


class Leg(NamedTuple):
    """`next_id` is the id that the next landmark would have had, which dates the leg."""

    start: Vector
    end: Vector
    is_route: bool
    next_id: int


class FreeSpace:
    def __init__(self) -> None:
        self.legs: tiles.Tiles[Leg] = {}
        self._last: Vector | None = None

    def copy(self) -> "FreeSpace":
        twin = copy.copy(self)
        twin.legs = self.legs.copy()
        return twin

    def pass_by(self, antenna: Vector, station: Vector | None, next_id: int = 0) -> None:
        """The antenna's next place, and the station if its direct path was heard there."""
        step = math.inf if self._last is None else math.dist(antenna, self._last)
        if step >= _SPACING:
            if self._last is not None and step < _LONGEST_STEP:
                self._add(Leg(antenna, self._last, True, next_id))
            self._last = antenna
        if station is not None:
            self._add(Leg(antenna, station, False, next_id))

    def rewind(self, first_untrusted_id: float) -> None:
        """Forget the legs since that landmark was born, and begin a new route."""
        self._last = None
        for tile, legs in list(self.legs.items()):
            if any(leg.next_id > first_untrusted_id for leg in legs.values()):
                self.legs[tile] = {key: leg for key, leg in legs.items() if leg.next_id <= first_untrusted_id}

    def _add(self, leg: Leg) -> None:
        key = leg.start[0] // _SPACING, leg.start[1] // _SPACING, None if leg.is_route else leg.end
        if key not in self.legs.get(tiles.tile_of(leg.start), ()):
            tiles.put(self.legs, tiles.tiles_between(np.array(leg.start), np.array(leg.end)), key, leg)
