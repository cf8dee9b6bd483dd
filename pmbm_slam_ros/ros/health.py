"""The node's report on `/diagnostics`, and its warnings about silent inputs."""

import logging
import math
import time
from collections import Counter, deque
from statistics import median

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from pmbm_slam_ros.records import Estimate, Status
from pmbm_slam_ros.ros.arrivals import Arrivals, Inputs
from pmbm_slam_ros.ros.support import ENCODER
from pmbm_slam_ros.slam.inputs.drops import faults_and_harmless

_LOG = logging.getLogger(__name__)
_SILENT_SECONDS = 3.0
_START_UP_SECONDS = 8.0  # what a publisher may take over its first message before the log speaks of it
_LOG_PERIOD = 30.0
_RECENT_SECONDS = 5.0
_LEVELS = {Status.TRACKING: DiagnosticStatus.OK, Status.LOST: DiagnosticStatus.ERROR}


class Health:
    def __init__(self, node: Node, inputs: Inputs) -> None:
        self._node, self._inputs = node, inputs
        self._steps: deque[tuple[float, float]] = deque(maxlen=200)
        self._counts: deque[tuple[float, int, int, Counter[str]]] = deque(maxlen=int(_RECENT_SECONDS))
        self._counts.append((time.monotonic(), 0, 0, Counter()))
        self._warned_at: dict[str, float] = {}

    def note_step(self, step_seconds: float, latency: float) -> None:
        self._steps.append((step_seconds, latency))

    def report(self, estimate: Estimate, drops: Counter[str], facts: dict[str, object]) -> DiagnosticArray:
        """To be called once a second: rates and recent drops are those of the last few calls."""
        inputs, now, status, cause = self._inputs, time.monotonic(), estimate.status, estimate.cause
        drops, unused = faults_and_harmless(drops)
        then, scans_then, odometry_then, drops_then = self._counts[0]
        self._counts.append((now, inputs.scans.count, inputs.odometry.count, drops))
        if status is Status.TRACKING and inputs.scans.silence > _SILENT_SECONDS:
            status = Status.DEAD_RECKONING

        faults = [cause, *(each.cause for each in (*estimate.stations.values(), *estimate.aids.values()))]
        troubles = [*dict.fromkeys(filter(None, faults)), *self._silences()]
        if recent := drops - drops_then:
            troubles.append("dropping: " + ", ".join(sorted(recent)))
        level = _LEVELS.get(status, DiagnosticStatus.WARN)
        values = {
            "state": status.value,
            "likely cause": cause,
            "protection level (m)": f"{estimate.protection_level:.2f}",
            **{f"station: {name}": state for name, state in estimate.stations.items()},
            **{f"aid: {name}": state for name, state in estimate.aids.items()},
            "scan rate (Hz)": f"{(inputs.scans.count - scans_then) / (now - then):.1f}",
            "odometry rate (Hz)": f"{(inputs.odometry.count - odometry_then) / (now - then):.1f}",
            "scans received": inputs.scans.count,
            **self._timings(),
            **facts,
            "dropped": drops.total(),
            **{f"dropped: {cause}": count for cause, count in sorted(drops.items())},
            **{f"unused: {cause}": count for cause, count in sorted(unused.items())},
        }
        entry = DiagnosticStatus(
            level=max(level, DiagnosticStatus.WARN) if troubles else level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: radio SLAM",
            message="; ".join([status.value, *troubles]),
            hardware_id=self._node.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        return DiagnosticArray(
            header=ENCODER.header(self._node.get_clock().now().nanoseconds, ""), status=[entry]
        )

    def _timings(self) -> dict[str, str]:
        steps = list(self._steps)
        timings: dict[str, str] = {}
        for column, name in enumerate(("step time", "latency")):
            times = [step[column] * 1e3 for step in steps if math.isfinite(step[column])] or [math.nan]
            timings |= {f"{name} (ms)": f"{median(times):.2f}", f"longest {name} (ms)": f"{max(times):.2f}"}
        return timings

    def _silences(self) -> list[str]:
        watched: dict[str, Arrivals] = {"channel_estimates": self._inputs.scans}
        if self._inputs.uses_odometry:
            watched["odom"] = self._inputs.odometry
        troubles = []
        for name, arrivals in watched.items():
            if arrivals.silence > _SILENT_SECONDS:
                topic = self._node.resolve_topic_name(name)
                troubles.append(f"nothing on {topic}")
                hint = self._hint(topic, arrivals)
                if hint or arrivals.count or arrivals.silence > _START_UP_SECONDS:
                    self._warn(topic, f"No message on {topic} for {arrivals.silence:.0f} s.{hint}")
        if self._inputs.scans.count and self._node.get_clock().now().nanoseconds == 0:
            troubles.append("nothing on /clock")
            self._warn("/clock", "use_sim_time is set, but no time has come on /clock.")
        return troubles

    def _hint(self, topic: str, arrivals: Arrivals) -> str:
        if self._node.count_publishers(topic):
            return ""
        return " Its publisher has gone." if arrivals.count else " It has no publisher: check the remapping."

    def _warn(self, topic: str, text: str) -> None:
        if time.monotonic() - self._warned_at.get(topic, -math.inf) > _LOG_PERIOD:
            self._warned_at[topic] = time.monotonic()
            _LOG.warning("%s", text)
