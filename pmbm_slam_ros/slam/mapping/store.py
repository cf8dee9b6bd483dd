"""The landmarks that no filter holds, indexed by where they were heard from."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from pmbm_slam_ros.records import Landmark

REACH = 30.0

_Cell = tuple[str, float, float] | str  # a station's square, or all its surroundings


def _cells(landmark: Landmark) -> set[_Cell]:
    if not len(landmark.seen_from):
        return {landmark.station}
    return {(landmark.station, x // REACH, y // REACH) for x, y in landmark.seen_from.tolist()}


class LandmarkStore:
    """A landmark without `seen_from` may be heard anywhere."""

    def __init__(self) -> None:
        self._landmarks: dict[int, Landmark] = {}
        self._index: dict[_Cell, set[int]] = {}
        self._own: set[_Cell] = set()  # the cells whose sets no copy shares

    def copy(self) -> "LandmarkStore":
        twin, self._own = LandmarkStore(), set()
        twin._landmarks, twin._index = self._landmarks.copy(), self._index.copy()
        return twin

    def _writable(self, key: _Cell) -> set[int]:
        if key not in self._own:
            self._own.add(key)
            self._index[key] = set(self._index.get(key, ()))
        return self._index.setdefault(key, set())

    def __iter__(self) -> Iterator[Landmark]:
        return iter(self._landmarks.values())

    def __len__(self) -> int:
        return len(self._landmarks)

    def __contains__(self, identity: int) -> bool:
        return identity in self._landmarks

    def put(self, landmark: Landmark) -> None:
        self.remove(landmark.id)
        self._landmarks[landmark.id] = landmark
        for key in _cells(landmark):
            self._writable(key).add(landmark.id)

    def remove(self, identity: int) -> None:
        landmark = self._landmarks.pop(identity, None)
        if landmark is None:
            return
        for key in _cells(landmark):
            self._writable(key).discard(identity)
            if not self._index[key]:
                del self._index[key]

    def near(self, station: str, x: float, y: float) -> list[Landmark]:
        """The station's landmarks that were heard within `REACH` of a place, the nearest first."""
        found = set(self._index.get(station, ()))
        for east, north in product((-1, 0, 1), repeat=2):
            found.update(self._index.get((station, x // REACH + east, y // REACH + north), ()))
        ranked = []
        for identity in found:
            places = self._landmarks[identity].seen_from
            distance = np.hypot(places[:, 0] - x, places[:, 1] - y).min() if len(places) else REACH
            if distance <= REACH:
                ranked.append((distance, identity))
        return [self._landmarks[identity] for _, identity in sorted(ranked)]
