"""At a standstill a path's error may stay the same from scan to scan. Such a scan is no new evidence."""

import math

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import DELAY, PATH_SIZE, X, Y
from pmbm_slam_ros.models.likelihood import difference
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation


@kernel
def _change(paths: Array, earlier: Array) -> float:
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
    """Holds repeats back until the process noise has made the pose vague enough to need one."""

    def __init__(self, parameters: Parameters) -> None:
        self._rate = parameters.motion.std[X] ** 2 + parameters.motion.std[Y] ** 2
        self._seconds, self._travel = 0.0, 0j
        self._applied: dict[Source, tuple[Array, float, complex]] = {}
        self._mean_change: dict[Source, float] = {}

    def is_repeat(self, scan: Observation) -> bool:
        tuned = constants.TUNED
        self._seconds += scan.step.seconds
        self._travel += complex(scan.step.forward, scan.step.left)
        paths, seconds, travel = self._applied.get(scan.source, (scan.paths[:0], 0.0, 0j))
        mean = self._mean_change.get(scan.source, 1.0)
        if abs(self._travel - travel) < tuned.coasting_std:
            change = _change(scan.paths, paths)
            self._mean_change[scan.source] = mean = mean + tuned.smoothing * (change - mean)
            is_fresh = self._rate * (self._seconds - seconds) < tuned.coasting_std**2
            if is_fresh and mean < tuned.repeat_share and change < 1.0:
                return True
        self._applied[scan.source] = scan.paths, self._seconds, self._travel
        return False
