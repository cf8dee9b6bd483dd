"""What the report keeps of a run: slots of time that widen as the drive grows, each with its worst."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.models.geometry import HEADING, X, Y
from pmbm_slam_ros.records import Array, Estimate, LandmarkType, Ray, StationState, StationUse, Status
from pmbm_slam_ros.slam.inputs.drops import faults_and_harmless

_FIRST_WIDTH_NS = 100_000_000
_MOST_SLOTS = 4800  # an hour then has slots of 0.8 s
_MOST_RAYS = 24
_SILENCE, _SILENT_PERIODS = 2.0, 5.0  # s and usual spacings, beyond both of which scans are missing
_SEVERITY = (Status.TRACKING, Status.DEAD_RECKONING, Status.WAITING, Status.STARTING, Status.LOST)
_USES = (StationUse.OUT_OF_SIGHT, StationUse.IN_USE, StationUse.EXCLUDED)


class Instant(NamedTuple):
    """One scan, by its number. `rays` is (n, 3, 2): each path's corners in plan, less the vehicle's place."""

    scan: int
    seconds: float
    status: Status
    cause: str
    level: float
    pose: tuple[float, float, float]
    rays: Array
    is_direct: Array


@dataclass
class Slot:
    """The scans from `first_scan` on, stamped from `start_ns` to `last_ns` after the run's first.

    `shown` is the earliest with the worst state, and `level` the highest protection level.
    """

    first_scan: int
    start_ns: int
    last_ns: int
    shown: Instant
    level: float
    stations: dict[str, StationState]
    aids: dict[str, StationState]
    drops: Counter[str]


class History:
    """Time never runs back here: where the stamps do, it carries on."""

    def __init__(self) -> None:
        self.slots: list[Slot] = []
        self._width_ns, self._scans = _FIRST_WIDTH_NS, 0
        self._stamp_ns = self._now_ns = 0
        self._drops = Counter[str]()

    def add(self, estimate: Estimate, rays: Callable[[], Sequence[Ray]], drops: Counter[str]) -> None:
        """`drops` are the counts so far. `rays` is called only for a scan that is kept."""
        self._now_ns += max(estimate.stamp_ns - self._stamp_ns, 0) if self._scans else 0
        self._stamp_ns, now_ns = estimate.stamp_ns, self._now_ns
        if not self.slots or now_ns // self._width_ns > self.slots[-1].start_ns // self._width_ns:
            shown = _instant(self._scans, now_ns, estimate, rays())
            self.slots.append(Slot(self._scans, now_ns, now_ns, shown, 0.0, {}, {}, Counter()))
        slot = self.slots[-1]
        if _is_worse(estimate.status, slot.shown.status):
            slot.shown = _instant(self._scans, now_ns, estimate, rays())
        slot.last_ns, slot.level = now_ns, max(slot.level, estimate.protection_level)
        _keep_worst(slot.stations, estimate.stations)
        _keep_worst(slot.aids, estimate.aids)
        if drops := drops and faults_and_harmless(drops)[0]:
            slot.drops += drops - self._drops
            self._drops = drops.copy()
        self._scans += 1
        while len(self.slots) > _MOST_SLOTS:
            self.widen()

    def widen(self) -> None:
        self._width_ns *= 2
        groups = groupby(self.slots, lambda slot: slot.start_ns // self._width_ns)
        self.slots = [_merged(*group) for _, group in groups]

    def extents(self) -> Array:
        """(slots, 2) in s. A slot lasts until the next, unless no scan comes for long."""
        starts, lasts = np.array([(slot.start_ns, slot.last_ns) for slot in self.slots]).T * 1e-9
        pauses = starts[1:] - lasts[:-1]
        usual = float(np.median(pauses)) if len(pauses) else _FIRST_WIDTH_NS * 1e-9
        pauses[pauses > max(_SILENCE, _SILENT_PERIODS * usual)] = usual
        return np.column_stack([starts, lasts + np.append(pauses, usual)])


class Span(NamedTuple):
    start: float
    end: float


def spans(extents: Iterable[Sequence[float]], pause: float = 1e-6) -> list[Span]:
    """The `extents`, joined across pauses up to this long."""
    joined: list[Span] = []
    for start, end in extents:
        if joined and start - joined[-1].end <= pause:
            start = joined.pop().start
        joined.append(Span(start, end))
    return joined


def _instant(scan: int, now_ns: int, estimate: Estimate, rays: Sequence[Ray]) -> Instant:
    rays = sorted(rays, key=lambda ray: (ray.type != LandmarkType.BASE_STATION, not ray.steers))[:_MOST_RAYS]
    corners = np.array([ray.points.tolist()[:2] + [ray.points[-1].tolist()] for ray in rays])
    corners = corners.reshape(-1, 3, 3)[..., :2] - estimate.state[:2]
    x, y, heading = estimate.state[[X, Y, HEADING]].tolist()
    return Instant(
        scan,
        now_ns * 1e-9,
        estimate.status,
        estimate.cause,
        estimate.protection_level,
        (x, y, math.degrees(heading)),
        corners.astype(np.float32),
        np.array([ray.type == LandmarkType.BASE_STATION for ray in rays], bool),
    )


def _is_worse(status: Status, than: Status) -> bool:
    return _SEVERITY.index(status) > _SEVERITY.index(than)


def _keep_worst(kept: dict[str, StationState], states: Mapping[str, StationState]) -> None:
    def rank(state: StationState) -> tuple[bool, bool, int]:
        return state.use is StationUse.EXCLUDED, bool(state.cause), _USES.index(state.use)

    for name, state in states.items():
        if name not in kept or (state != kept[name] and rank(state) > rank(kept[name])):
            kept[name] = state


def _merged(first: Slot, *others: Slot) -> Slot:
    for other in others:
        shown = other.shown if _is_worse(other.shown.status, first.shown.status) else first.shown
        first = replace(first, last_ns=other.last_ns, shown=shown, level=max(first.level, other.level))
        _keep_worst(first.stations, other.stations)
        _keep_worst(first.aids, other.aids)
        first.drops += other.drops
    return first
