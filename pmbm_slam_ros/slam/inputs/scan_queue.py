"""The scans that wait, and the jumps back in time that call for a new queue."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

from pmbm_slam_ros.records import Array, Odometry
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.odometry import OdometryTrack

_MOST_SUSPECTS = 256


class CheckedScan(NamedTuple):
    stamp_ns: int
    source: Source
    paths: Array
    check_seconds: float


class ScanQueue:
    """The inputs between two jumps back in time, such as one round of a looping bag."""

    def __init__(self, odometry_timeout_ns: int, drops: Drops) -> None:
        self.scans: list[CheckedScan] = []
        self.track = OdometryTrack(odometry_timeout_ns, drops)
        self.first_ns: int | None = None
        self.newest_ns = 0
        self.applied_ns: int | None = None
        self.odometry_overdue = False
        self.sources_now: set[Source] = set()
        self.sources_before: set[Source] = set()
        self.sources_ever: set[Source] = set()
        self.shares_stamps = False

    def expected(self, stamp_ns: int) -> set[Source]:
        """The sources of the stamp before this one."""
        return self.sources_before if stamp_ns == self.applied_ns else self.sources_now

    def next_place(self) -> int:
        """Within a stamp the expected sources go first, by name: they need not wait for a new source."""
        stamp_ns = self.scans[0].stamp_ns
        expected = self.expected(stamp_ns)
        for place, scan in enumerate(self.scans):
            if scan.stamp_ns != stamp_ns:
                break
            if scan.source in expected:
                return place
        return 0

    def may_be_overtaken(self, scan: CheckedScan) -> bool:
        """Whether a scan of the same stamp that would go before this one may still arrive."""
        if self.scans[-1].stamp_ns > scan.stamp_ns:
            return False
        expected = self.expected(scan.stamp_ns)
        if scan.source not in expected:
            return self.shares_stamps or scan.source not in self.sources_ever
        done = self.sources_now if scan.stamp_ns == self.applied_ns else ()
        return any(source < scan.source and source not in done for source in expected)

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


class JumpDetector(Generic[Item]):
    """Watches one input's stamps. A jump back is believed once a second, later stamp confirms it."""

    def __init__(self, name: str, current: ScanQueue, jump_ns: int, drops: Drops) -> None:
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
