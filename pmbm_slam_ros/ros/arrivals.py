"""When the inputs arrive, by the wall clock. The estimator itself knows only stamps."""

import math
import time

from pmbm_slam_ros.config import Parameters

_LEAST_PAUSE = 0.5
_LONGEST_GAP = 10.0
_MOST_PENDING = 2000


class Arrivals:
    """One topic's. Until its first message, silence counts from `restart`."""

    def __init__(self) -> None:
        self.count = 0
        self.stamp_ns = 0
        self.gap = 0.0
        self.restart()

    def restart(self) -> None:
        self.time = time.monotonic()

    def note(self, stamp_ns: int) -> None:
        now = time.monotonic()
        self.gap = min(now - self.time, _LONGEST_GAP) if self.count else 0.0
        self.time, self.stamp_ns = now, stamp_ns
        self.count += 1

    @property
    def silence(self) -> float:
        return time.monotonic() - self.time


class Inputs:
    def __init__(self, parameters: Parameters) -> None:
        self.scans, self.odometry = Arrivals(), Arrivals()
        self.uses_odometry = parameters.motion.model == "odometry"
        self._limits = parameters.inputs
        self._first_scan_after_odometry: float | None = None
        self._scan_times: dict[int, float] = {}

    def note_scan(self, stamp_ns: int) -> None:
        self.scans.note(stamp_ns)
        if self._first_scan_after_odometry is None:
            self._first_scan_after_odometry = self.scans.time
        self._scan_times[stamp_ns] = self.scans.time
        if len(self._scan_times) > _MOST_PENDING:
            del self._scan_times[next(iter(self._scan_times))]

    def note_odometry(self, stamp_ns: int) -> None:
        self.odometry.note(stamp_ns)
        self._first_scan_after_odometry = None

    def latency(self, stamp_ns: int) -> float:
        """Seconds since the scan with this stamp arrived."""
        return time.monotonic() - self._scan_times.get(stamp_ns, math.nan)

    def have_stalled(self) -> bool:
        """Whether what the queued scans wait for has stopped coming. A slow bag stretches the patience."""
        if self.uses_odometry and (not self.odometry.count or self.odometry.stamp_ns < self.scans.stamp_ns):
            since = self._first_scan_after_odometry or self.odometry.time
            return time.monotonic() - since > max(self._limits.odometry_timeout, 3.0 * self.odometry.gap)
        return self.scans.silence > max(_LEAST_PAUSE, self._limits.reorder_window, 1.5 * self.scans.gap)
