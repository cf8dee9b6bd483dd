"""A whole drive in memory, with what is known of its truth. No filter ever receives one."""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.records import Array, Attitude, Event, Fix, LandmarkType, Odometry, Scan

UNKNOWN_ORIGIN = -2
DIRECT_ORIGIN = -1


@dataclass(frozen=True, eq=False)
class Truth:
    """`states` is (n, 5), x, y, z, heading and clock bias in m, at the rising int64 `stamps_ns`.

    `tilts` is (n, 2), roll and pitch, where they are known.
    """

    stamps_ns: Array
    states: Array
    tilts: Array | None = None


@dataclass(frozen=True, eq=False)
class TrueLandmark:
    type: LandmarkType
    position: Array
    station: str = ""


@dataclass(frozen=True, eq=False)
class Drive:
    """Scans and the other sensors' samples, each in time order.

    `origins` is known only to a simulator. It has an array per scan with an entry per path: an index into
    `landmarks`, `DIRECT_ORIGIN`, or `UNKNOWN_ORIGIN` for clutter and whatever is not in `landmarks`.
    """

    parameters: Parameters
    scans: Sequence[Scan]
    odometry: Sequence[Odometry] = ()
    truth: Truth | None = None
    landmarks: Sequence[TrueLandmark] | None = None
    origins: Sequence[Array] | None = None
    attitudes: Sequence[Attitude] = ()
    fixes: Sequence[Fix] = ()
    true_installation: Parameters | None = None  # its stations and antennas, where they are not as stated

    def events(self) -> Iterator[Event]:
        """Everything in time order, with a scan after the other samples of its stamp."""
        streams: tuple[Sequence[Event], ...] = (self.attitudes, self.fixes, self.odometry, self.scans)
        return heapq.merge(*streams, key=lambda event: event.stamp_ns)
