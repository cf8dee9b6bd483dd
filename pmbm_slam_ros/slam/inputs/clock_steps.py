"""Stamps that jump back: either a recording plays again, or the clock was set while the vehicle drove on.

The stamps cannot tell which, but only a recording brings the very same scans again.
"""

import logging
import math

from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.scan_queue import CheckedScan

_LOG = logging.getLogger(__name__)
_FIRST_SCANS = 100  # of each pass: a few may be lost in transport, or have come before the node listened
_MOST_REMEMBERED = 100 * _FIRST_SCANS


class ClockSteps:
    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._first_scans: set[int] = set()
        self._scans_in_pass = 0
        self._may_be_replay = False
        self._last_motion = MotionStep(0.0)

    def resolve(self, scan: CheckedScan, step: MotionStep, has_jumped: bool) -> tuple[MotionStep, bool]:
        """The motion to a scan, and whether the run starts afresh with it."""
        if has_jumped:
            self._scans_in_pass, self._may_be_replay = 0, True
        key = hash((scan.stamp_ns, scan.source, scan.paths["value"].tobytes()))
        # Empty scans are all alike, so later in a pass they prove nothing.
        is_replay = self._may_be_replay and key in self._first_scans and (has_jumped or len(scan.paths) > 0)
        self._scans_in_pass += 1
        if self._scans_in_pass <= _FIRST_SCANS and len(self._first_scans) < _MOST_REMEMBERED:
            self._first_scans.add(key)
        if is_replay:
            _LOG.warning("The stamps jumped back and the scans repeat, as when a bag loops: starting afresh")
            self._may_be_replay = False
            return MotionStep(0.0), True
        if has_jumped:
            self._drops.add("clock step", "The stamps jumped back, as when a clock is set: carrying on")
            return _guessed(self._last_motion), False
        if step.seconds:
            self._last_motion = step
        return step, False


def _guessed(last: MotionStep) -> MotionStep:
    """No stamp tells how long the step across a jump took. It is taken for the last one, give or take all."""
    return last._replace(
        position_std=math.hypot(last.position_std, last.forward, last.left),
        heading_std=math.hypot(last.heading_std, last.turn),
    )
