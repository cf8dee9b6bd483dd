"""Follows one source of odometry among all that are heard."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from pmbm_slam_ros.messages.odometry import twist_between
from pmbm_slam_ros.records import Odometry, OdometryPose, OdometryTwist
from pmbm_slam_ros.slam.inputs.drops import Drops

ODOMETRY, OTHER_ODOMETRY, TWIST, TF, STRAIGHT_TWIST = range(5)
# A driver that publishes in several ways does so within this time, in any order.
_PATIENCE_NS = 500_000_000
_MOST_HELD = 10_000
_MOST_LAG_NS = 60_000_000_000  # A source that is further behind the last one is on another clock.


class Source(NamedTuple):
    """The lowest `rank` is preferred.

    `OTHER_ODOMETRY` is in another frame than `odom_frame`. A `STRAIGHT_TWIST` has never had a turn rate.
    """

    rank: int
    frame: str
    child: str

    def __str__(self) -> str:
        kind = "/tf" if self.rank == TF else "Odometry" if self.rank < TWIST else "twist"
        return f"{kind} of {self.child or 'the base'}" + f" in {self.frame}" * bool(self.frame)


class OdometryChoice:
    """Among equals the first is followed, until it has been silent for the timeout."""

    def __init__(self, timeout_ns: int, drops: Drops) -> None:
        self.followed: Source | None = None
        self._timeout_ns, self._drops = timeout_ns, drops
        self._held: dict[Source, deque[Odometry]] = {}
        self._latest: deque[Odometry] = deque(maxlen=2)
        # While a new source catches up with the last: the newest of its samples for times already covered.
        self._overlap: list[Odometry] | None = None

    def add(self, source: Source, sample: Odometry) -> list[Odometry]:
        """The samples to use now."""
        followed = self.followed
        if source == followed:
            self._held.clear()
            return self._continued([sample])
        if followed is not None and followed.rank < source.rank >= TWIST:
            self._drops.add("odometry outranked")
            return []
        held = self._held.setdefault(source, deque(maxlen=_MOST_HELD))
        held.append(sample)
        if followed is None:
            patience_ns = 0 if source.rank == ODOMETRY else _PATIENCE_NS
        else:
            patience_ns = 0 if source.rank < followed.rank else max(self._timeout_ns, _PATIENCE_NS)
        if sample.stamp_ns - held[0].stamp_ns >= patience_ns:
            return self._follow(source if followed else min(self._held))
        if followed is not None:
            self._drops.add(
                "second odometry",
                f"Dropped odometry from {source.frame!r:.80} to {source.child!r:.80}: that from "
                f"{followed.frame!r:.80} to {followed.child!r:.80} is followed. Set odom_frame to choose",
            )
        return []

    def finish(self) -> list[Odometry]:
        """At the end of a recording, what is still held for want of anything better."""
        return self._follow(min(self._held)) if self._held and self.followed is None else []

    def _follow(self, source: Source) -> list[Odometry]:
        samples, self.followed = list(self._held.pop(source)), source
        if not self._latest:  # Later ones were counted as they came.
            self._drops.add("odometry outranked", count=sum(map(len, self._held.values())))
        self._held.clear()
        self._overlap = [] if self._latest else None
        return self._continued(samples)

    def _continued(self, samples: list[Odometry]) -> list[Odometry]:
        """Each source has an origin of its own, so a twist leads from the last one's end to the new one."""
        if self._overlap is not None:
            end_ns = self._latest[-1].stamp_ns + 1
            covered = [each for each in samples if 0 <= end_ns - each.stamp_ns < _MOST_LAG_NS]
            self._overlap = (self._overlap + covered)[-1:]
            if len(covered) == len(samples):
                return []
            samples = [each for each in samples if not 0 <= end_ns - each.stamp_ns < _MOST_LAG_NS]
            before, after = (
                (*self._overlap, samples[0]) if self._overlap else (self._latest[0], self._latest[-1])
            )
            if isinstance(before, OdometryPose) and isinstance(after, OdometryPose):
                samples.insert(0, replace(twist_between(before, after), stamp_ns=end_ns))
            elif self._overlap and isinstance(before, OdometryTwist):
                samples.insert(0, replace(before, stamp_ns=end_ns))
            self._overlap = None
        self._latest.extend(samples)
        return samples
