"""At a standstill a path's error may stay the same from scan to scan. Such a scan is no new evidence."""

import math

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import DELAY, PATH_SIZE, X, Y
from pmbm_slam_ros.models.likelihood import difference
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation

_LEAST_SPEED, _LEAST_TURN_RATE = 0.1, 0.05  # m/s and rad/s: the odometry of a parked vehicle has some noise
_REPEAT_SHARE = 0.5  # of the stated variance: scans that change by less repeat their errors
_SMOOTHING = 0.15  # a scan's weight in the running mean of that


@kernel
def change_between(paths: Array, earlier: Array) -> float:
    """The mean of (z - z')² / 2σ² over the paths that were there before: 1 if errors are independent.

    Delays count only where there is no angle, since the clock moves on.
    """
    total, count = 0.0, 0
    for path in paths:
        nearest = math.inf
        for other in earlier:
            square, rows = 0.0, 0
            for entry in range(PATH_SIZE - 1, -1, -1):
                if path["measured"][entry] and not (entry == DELAY and rows):
                    gap = difference(entry, path["value"][entry], other["value"][entry])
                    square, rows = square + 0.5 * gap**2 / path["noise"][entry, entry], rows + 1
            nearest = min(nearest, square / rows)
        if nearest < 4.0:
            total, count = total + nearest, count + 1
    return total / count if count else 1.0


class RepeatFilter:
    """While the odometry stands still, it holds repeats back until process noise has made the pose vague."""

    def __init__(self, parameters: Parameters) -> None:
        self._rate = parameters.motion.std[X] ** 2 + parameters.motion.std[Y] ** 2
        self._has_odometry = parameters.motion.model == "odometry"
        self._seconds, self._velocity, self._turn_rate = 0.0, 0j, 0.0
        self._applied: dict[Source, tuple[Array, float, float]] = {}  # paths, time and running mean change

    def is_repeat(self, scan: Observation) -> bool:
        """Note a scan, and say whether to hold it back."""
        if not self._stands_still(scan.step):
            self._applied.clear()
            return False
        paths, seconds, mean = self._applied.get(scan.source, (scan.paths[:0], 0.0, 1.0))
        change = change_between(scan.paths, paths)
        mean += _SMOOTHING * (change - mean)
        is_fresh = self._rate * (self._seconds - seconds) < constants.TUNED.coasting_std**2
        is_repeat = is_fresh and mean < _REPEAT_SHARE and change < 1.0
        self._applied[scan.source] = (
            (paths, seconds, mean) if is_repeat else (scan.paths, self._seconds, mean)
        )
        return is_repeat

    def _stands_still(self, step: MotionStep) -> bool:
        """Note a step. The rates are running means over a second, since one step is mostly noise."""
        if step.seconds > 0.0:
            self._seconds += step.seconds
            weight = min(step.seconds / min(self._seconds, 1.0), 1.0)
            self._velocity += weight * (complex(step.forward, step.left) / step.seconds - self._velocity)
            self._turn_rate += weight * (step.turn / step.seconds - self._turn_rate)
        is_measured = self._has_odometry and not step.position_std
        return is_measured and abs(self._velocity) < _LEAST_SPEED and abs(self._turn_rate) < _LEAST_TURN_RATE
