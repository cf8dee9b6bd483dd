"""Puts scans in order and pairs each with the motion that led to it. Only stamps count, never a clock."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Sequence
from operator import itemgetter
from typing import NamedTuple

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import Aid
from pmbm_slam_ros.models.calibration import measures_differences
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.records import Attitude, Fix, Odometry
from pmbm_slam_ros.slam.inputs.aids import AidQueue, ConstantAttitudes
from pmbm_slam_ros.slam.inputs.clock_steps import ClockSteps
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.odometry import count_ignored_odometry, is_sound
from pmbm_slam_ros.slam.inputs.scan_queue import CheckedScan, Item, JumpDetector, ScanQueue

# A recording can wait for its odometry as long as memory allows.
_RECORDED_QUEUE = 10_000
# How far the first path's length may change from one scan to the next, in m, as when another station speaks.
_FIRST_PATH_STD = 100.0
# Without odometry, the speed in m/s that is assumed when an IMU is tested for a constant attitude.
_ASSUMED_SPEED = 2.0
_IDENTITY = itemgetter(0, 1)


class Due(NamedTuple):
    """The next scan to apply. `afresh` says that a recording has begun again."""

    scan: CheckedScan
    step: MotionStep
    aids: tuple[Aid, ...]
    afresh: bool
    may_be_late: bool


class Timeline:
    """While `recorded` is set, no scan is dropped for room and each waits for its odometry."""

    def __init__(self, parameters: Parameters, several_sources: bool, drops: Drops) -> None:
        inputs = parameters.inputs
        self.recorded, self._parameters, self._rates = False, parameters, Rates()
        self._uses_odometry = parameters.motion.model == "odometry"
        self._several_sources, self._drops, self._queue_size = several_sources, drops, inputs.queue_size
        self._new_bias_each_scan = parameters.sensor.relative_delays
        self._new_bias_each_stamp = measures_differences(parameters)
        self._timeout_ns = round(inputs.odometry_timeout * 1e9)
        self._window_ns = round(inputs.reorder_window * 1e9)
        self._jump_ns = round(inputs.restart_jump * 1e9)
        self._applied = ScanQueue(self._timeout_ns, drops)
        self._queues = deque([self._applied])
        self._scans: JumpDetector[CheckedScan] = JumpDetector("scan", self._applied, self._jump_ns, drops)
        self._odometry: JumpDetector[Odometry] = JumpDetector("odometry", self._applied, self._jump_ns, drops)
        self._clock_steps = ClockSteps(drops)
        self._attitudes = AidQueue("attitude", "Roll and pitch must be in radians, and under 1", drops)
        self._fixes = AidQueue("fix", "Its position must be finite, and its deviations above 0", drops)
        self._constant, self._has_imu = ConstantAttitudes(drops), False

    def __len__(self) -> int:
        return sum(len(each.scans) for each in self._queues)

    def add_scan(self, scan: CheckedScan) -> None:
        scans, into = self._route(self._scans, scan)
        for each in scans:
            self._queue(each, into)
        while not self.recorded and len(self) > self._queue_size:
            oldest = next(each for each in self._queues if each.scans)
            dropped = oldest.scans.pop(0)
            if oldest.applied_ns is None:
                oldest.begin_at(dropped.stamp_ns)
            self._drops.add("queue full", "Dropped the oldest scan: scans come faster than the filter runs")

    def add_odometry(self, sample: Odometry) -> None:
        if not self._uses_odometry:
            count_ignored_odometry(self._parameters, self._drops)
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

    def add_aid(self, sample: Attitude | Fix) -> None:
        if isinstance(sample, Fix):
            self._fixes.add(sample)
        elif self._parameters.planar:
            self._drops.add("attitude in a plane", "The IMU is not used, since planar is set")
        else:
            self._attitudes.add(sample)

    def forget_motion(self) -> int | None:
        """For a pose that is given in a gap between scans: the stamp from which motion counts again."""
        return None if len(self) else self._applied.track.forget_motion()

    def end_recording(self) -> None:
        self.recorded = False
        self._scans.drop_suspects()
        self._odometry.drop_suspects()
        if not len(self):
            self._attitudes.end()
            self._fixes.end()

    def pop(self, force: bool) -> Due | None:
        """The next scan if it is ready or `force` is set."""
        while not self._queues[0].scans and self._queues[0] is not self._scans.current:
            self._queues.popleft()
        current = self._queues[0]
        if not current.scans:
            return None
        place = current.next_place()
        if not force and not self._is_ready(current, current.scans[place]):
            return None
        last_ns = current.applied_ns
        scan, seconds = current.take(place)
        step = current.track.step_to(scan.stamp_ns, seconds) if self._uses_odometry else MotionStep(seconds)
        step, afresh = self._clock_steps.resolve(scan, step, has_jumped=current is not self._applied)
        self._applied = current
        if afresh:
            self._constant = ConstantAttitudes(self._drops)
        self._constant.travel(
            math.hypot(step.forward, step.left) if self._uses_odometry else _ASSUMED_SPEED * step.seconds
        )
        if self._new_bias_each_scan or (self._new_bias_each_stamp and (step.seconds or last_ns is None)):
            step = step._replace(bias_std=_FIRST_PATH_STD)
        if self._uses_odometry:
            self._rates = (Rates() if afresh else self._rates).after(step, self._parameters)
            step = step._replace(is_straight=self._rates.turning < 1.0)
        may_be_late = self._uses_odometry and not current.track.shares_trigger(scan.stamp_ns)
        return Due(scan, step, self._take_aids(current, scan.stamp_ns, last_ns), afresh, may_be_late)

    def _take_aids(self, current: ScanQueue, stamp_ns: int, last_ns: int | None) -> tuple[Aid, ...]:
        """An IMU's attitude goes before the odometry's: each has its own offset, so they do not mix."""
        has_looped = current is not self._queues[-1]
        attitude, fix = self._attitudes.take(stamp_ns, has_looped), self._fixes.take(stamp_ns, has_looped)
        if isinstance(attitude, Attitude) and not self._constant.is_measured(attitude):
            attitude = None
        self._has_imu |= attitude is not None
        if fix is not None and (name := self._parameters.filter) != "joint":
            self._drops.add("fix only for a start", f"The {name} filter uses fixes only to find a start")
        if self._uses_odometry and not self._has_imu:
            attitude = current.track.attitude(stamp_ns - self._timeout_ns - 1 if last_ns is None else last_ns)
        aids = []
        for sample in filter(None, (attitude, fix)):
            since = MotionStep((stamp_ns - sample.stamp_ns) * 1e-9)
            if self._uses_odometry and since.seconds:
                since = current.track.motion_since(sample.stamp_ns, since.seconds)
            aids.append(Aid(sample, since))
        return tuple(aids)

    def _route(self, stream: JumpDetector[Item], item: Item) -> tuple[Sequence[Item], ScanQueue]:
        """The first stream to jump opens a queue. The other follows when it jumps too, or is left behind."""
        items, jumped = stream.screen(item)
        latest = self._queues[-1]
        if jumped and stream.current is latest:
            if latest is not self._scans.current and not latest.scans:
                self._queues.pop()
            stream.current = ScanQueue(self._timeout_ns, self._drops)
            self._queues.append(stream.current)
        elif jumped or (items and stream.current is not latest and self._has_outlasted_wait(latest)):
            stream.current = latest
        into = stream.current
        for each in items:
            if into.first_ns is None:
                into.first_ns = into.newest_ns = each.stamp_ns
            into.newest_ns = max(into.newest_ns, each.stamp_ns)
        return items, into

    def _has_outlasted_wait(self, later: ScanQueue) -> bool:
        return later.first_ns is not None and later.newest_ns - later.first_ns > self._timeout_ns

    def _queue(self, scan: CheckedScan, into: ScanQueue) -> None:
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

    def _is_ready(self, current: ScanQueue, scan: CheckedScan) -> bool:
        if len(current.scans) > (_RECORDED_QUEUE if self.recorded else self._queue_size // 2):
            return True
        waited_ns = current.scans[-1].stamp_ns - scan.stamp_ns
        if current is self._scans.current:
            if waited_ns < (max(self._window_ns, self._jump_ns) if self.recorded else self._window_ns):
                return False
            if self._several_sources and current.may_be_overtaken(scan):
                return False
        elif current is not self._odometry.current or self._has_outlasted_wait(self._queues[-1]):
            return True
        if not self._uses_odometry or current.track.covers(scan.stamp_ns):
            return True
        if not self.recorded and waited_ns >= self._timeout_ns:
            current.odometry_overdue = True
        return current.odometry_overdue
