"""Puts scans in order and pairs each with the motion that led to it. Only stamps count, never a clock."""

import logging
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from operator import itemgetter
from typing import Generic, NamedTuple, TypeVar

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.records import Array, Odometry
from pmbm_slam_ros.slam.drops import Drops
from pmbm_slam_ros.slam.links import Source
from pmbm_slam_ros.slam.odometry import OdometryTrack, is_sound

_LOG = logging.getLogger(__name__)
# A recording can wait for its odometry as long as memory allows.
_RECORDED_QUEUE = 10_000
_MOST_SUSPECTS = 256
_IDENTITY = itemgetter(0, 1)


class CheckedScan(NamedTuple):
    stamp_ns: int
    source: Source
    paths: Array
    check_seconds: float


class Due(NamedTuple):
    """The next scan to apply. `afresh` says that the stamps have jumped back since the last one."""

    scan: CheckedScan
    step: MotionStep
    afresh: bool


class _Pass:
    """The inputs between two jumps back in time, such as one round of a looping bag."""

    def __init__(self, drops: Drops) -> None:
        self.scans: list[CheckedScan] = []
        self.track = OdometryTrack(drops)
        self.first_ns: int | None = None
        self.newest_ns = 0
        self.applied_ns: int | None = None
        self.odometry_overdue = False
        self.sources_now: set[Source] = set()
        self.sources_before: set[Source] = set()
        self.sources_ever: set[Source] = set()
        self.shares_stamps = False

    def regulars(self, stamp_ns: int) -> set[Source]:
        """The sources of the stamp before this one."""
        return self.sources_before if stamp_ns == self.applied_ns else self.sources_now

    def next_place(self) -> int:
        """Within a stamp the regulars go first, by name: they need not wait for a new source."""
        stamp_ns = self.scans[0].stamp_ns
        regulars = self.regulars(stamp_ns)
        for place, scan in enumerate(self.scans):
            if scan.stamp_ns != stamp_ns:
                break
            if scan.source in regulars:
                return place
        return 0

    def may_be_overtaken(self, scan: CheckedScan) -> bool:
        """Whether a scan of the same stamp that would go before this one may still arrive."""
        if self.scans[-1].stamp_ns > scan.stamp_ns:
            return False
        regulars = self.regulars(scan.stamp_ns)
        if scan.source not in regulars:
            return self.shares_stamps or scan.source not in self.sources_ever
        done = self.sources_now if scan.stamp_ns == self.applied_ns else ()
        return any(source < scan.source and source not in done for source in regulars)

    def take(self, place: int) -> tuple[CheckedScan, float]:
        """Remove a scan, and give it with the seconds since the last one."""
        scan = self.scans.pop(place)
        if self.applied_ns is None:
            self.begin_at(scan.stamp_ns)
        assert self.applied_ns is not None
        seconds = (scan.stamp_ns - self.applied_ns) * 1e-9
        if seconds:
            self.sources_before, self.sources_now = self.sources_now, set()
        self.applied_ns = scan.stamp_ns
        self.sources_now.add(scan.source)
        self.sources_ever.add(scan.source)
        self.shares_stamps |= len(self.sources_now) > 1
        return scan, seconds

    def begin_at(self, stamp_ns: int) -> None:
        self.applied_ns = stamp_ns
        self.track.begin_at(stamp_ns)


Item = TypeVar("Item", CheckedScan, Odometry)


class _Stream(Generic[Item]):
    """One input's stamps. A jump back is believed once a second, later stamp confirms it."""

    def __init__(self, name: str, current: _Pass, jump_ns: int, drops: Drops) -> None:
        self.current = current
        self._name, self._jump_ns, self._drops = name, jump_ns, drops
        self._newest_ns: int | None = None
        self._suspects: list[Item] = []

    def screen(self, item: Item) -> tuple[Sequence[Item], bool]:
        """The items to use now, and whether time has jumped back before them."""
        if self._newest_ns is None or item.stamp_ns >= self._newest_ns - self._jump_ns:
            if self._suspects:
                self.drop_suspects()
            self._newest_ns = (
                item.stamp_ns if self._newest_ns is None else max(self._newest_ns, item.stamp_ns)
            )
            return (item,), False
        if len(self._suspects) >= _MOST_SUSPECTS:
            self.drop_suspects()
        self._suspects.append(item)
        if item.stamp_ns == self._suspects[0].stamp_ns:
            return (), False
        items, self._suspects, self._newest_ns = self._suspects, [], item.stamp_ns
        return items, True

    def drop_suspects(self) -> None:
        for item in self._suspects:
            if item.stamp_ns == 0:
                self._drops.add(
                    f"{self._name} not stamped", f"Dropped {self._name}: its stamp is not filled in"
                )
            else:
                self._drops.add(f"{self._name} late", f"Dropped {self._name} stamped far in the past")
        self._suspects = []


class Timeline:
    """While `recorded` is set, no scan is dropped for room and each waits for its odometry."""

    def __init__(self, parameters: Parameters, several_sources: bool, drops: Drops) -> None:
        inputs = parameters.inputs
        self.recorded = False
        self._uses_odometry = parameters.motion.model == "odometry"
        self._several_sources, self._drops, self._queue_size = several_sources, drops, inputs.queue_size
        self._timeout_ns = round(inputs.odometry_timeout * 1e9)
        self._window_ns = round(inputs.reorder_window * 1e9)
        self._jump_ns = round(inputs.restart_jump * 1e9)
        self._applied = _Pass(drops)
        self._passes = deque([self._applied])
        self._scans: _Stream[CheckedScan] = _Stream("scan", self._applied, self._jump_ns, drops)
        self._odometry: _Stream[Odometry] = _Stream("odometry", self._applied, self._jump_ns, drops)

    def __len__(self) -> int:
        return sum(len(each.scans) for each in self._passes)

    def add_scan(self, scan: CheckedScan) -> None:
        scans, into = self._route(self._scans, scan)
        for each in scans:
            self._queue(each, into)
        while not self.recorded and len(self) > self._queue_size:
            oldest = next(each for each in self._passes if each.scans)
            dropped = oldest.scans.pop(0)
            if oldest.applied_ns is None:
                oldest.begin_at(dropped.stamp_ns)
            self._drops.add("queue full", "Dropped the oldest scan: scans come faster than the filter runs")

    def add_odometry(self, sample: Odometry) -> None:
        if not self._uses_odometry:
            return
        if not is_sound(sample):
            self._drops.add(
                "bad odometry",
                "Dropped odometry that is not finite, has a zero quaternion, or is beyond any vehicle",
            )
            return
        samples, into = self._route(self._odometry, sample)
        for each in samples:
            into.track.add(each)
            into.odometry_overdue = False

    def forget_motion(self) -> int | None:
        """For a pose that is given in a gap between scans: the stamp from which motion counts again."""
        return None if len(self) else self._applied.track.forget_motion()

    def end_recording(self) -> None:
        self.recorded = False
        self._scans.drop_suspects()
        self._odometry.drop_suspects()

    def pop(self, force: bool) -> Due | None:
        """The next scan if it is ready or `force` is set."""
        while not self._passes[0].scans and self._passes[0] is not self._scans.current:
            self._passes.popleft()
        current = self._passes[0]
        if not current.scans:
            return None
        place = current.next_place()
        if not force and not self._is_ready(current, current.scans[place]):
            return None
        scan, seconds = current.take(place)
        step = current.track.step_to(scan.stamp_ns, seconds) if self._uses_odometry else MotionStep(seconds)
        afresh, self._applied = current is not self._applied, current
        if afresh:
            _LOG.warning("The stamps jumped back, as when a bag loops: starting afresh")
        return Due(scan, step, afresh)

    def _route(self, stream: _Stream[Item], item: Item) -> tuple[Sequence[Item], _Pass]:
        """The first stream to jump opens a pass. The other follows when it jumps too, or is left behind."""
        items, jumped = stream.screen(item)
        latest = self._passes[-1]
        if jumped and stream.current is latest:
            if latest is not self._scans.current and not latest.scans:
                self._passes.pop()
            stream.current = _Pass(self._drops)
            self._passes.append(stream.current)
        elif jumped or (items and stream.current is not latest and self._has_outlasted_wait(latest)):
            stream.current = latest
        into = stream.current
        for each in items:
            if into.first_ns is None:
                into.first_ns = into.newest_ns = each.stamp_ns
            into.newest_ns = max(into.newest_ns, each.stamp_ns)
        return items, into

    def _has_outlasted_wait(self, later: _Pass) -> bool:
        return later.first_ns is not None and later.newest_ns - later.first_ns > self._timeout_ns

    def _queue(self, scan: CheckedScan, into: _Pass) -> None:
        place = bisect_left(into.scans, _IDENTITY(scan), key=_IDENTITY)
        repeated = place < len(into.scans) and _IDENTITY(into.scans[place]) == _IDENTITY(scan)
        repeated = repeated or (scan.stamp_ns == into.applied_ns and scan.source in into.sources_now)
        if repeated and scan.stamp_ns == 0:
            self._drops.add(
                "scan not stamped", "Dropped another scan stamped 0. Is the stamp never filled in?"
            )
        elif repeated:
            self._drops.add("scan repeated", "Dropped a scan with the stamp, station and antenna of another")
        elif into.applied_ns is not None and scan.stamp_ns < into.applied_ns:
            self._drops.add("scan late", "Dropped a scan older than one applied; see inputs.reorder_window")
        else:
            into.scans.insert(place, scan)

    def _is_ready(self, current: _Pass, scan: CheckedScan) -> bool:
        if len(current.scans) > (_RECORDED_QUEUE if self.recorded else self._queue_size // 2):
            return True
        waited_ns = current.scans[-1].stamp_ns - scan.stamp_ns
        if current is self._scans.current:
            if waited_ns < (max(self._window_ns, self._jump_ns) if self.recorded else self._window_ns):
                return False
            if self._several_sources and current.may_be_overtaken(scan):
                return False
        elif current is not self._odometry.current or self._has_outlasted_wait(self._passes[-1]):
            return True
        if not self._uses_odometry or current.track.covers(scan.stamp_ns):
            return True
        if not self.recorded and waited_ns >= self._timeout_ns:
            current.odometry_overdue = True
        return current.odometry_overdue
