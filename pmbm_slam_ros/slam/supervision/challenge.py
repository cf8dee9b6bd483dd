"""An initializer that runs beside a filter in doubt, and looks for a pose that fits clearly better."""

import math

from pmbm_slam_ros.filters.protocol import Filter
from pmbm_slam_ros.models.geometry import BIAS, HEADING, Z
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.initializer import Incumbent, Initializer
from pmbm_slam_ros.slam.startup.verdict import Verdict


class Leeway:
    """How far the pose can have gone wrong since it was anchored, for a vehicle does not jump."""

    def __init__(self) -> None:
        self.metres, self._turn = math.inf, 0.0

    def anchor(self) -> None:
        self.metres, self._turn = constants.TUNED.near_miss, constants.TUNED.rough_angle

    def grow(self, step: MotionStep, share: float) -> None:
        """By a `share` of the step."""
        self.metres += share * math.hypot(step.forward, step.left) + step.position_std
        self._turn += share * abs(step.turn)

    def around(self, vehicle: Gaussian) -> float:
        return self.metres + 5.0 * beliefs.position_std(vehicle)

    def allows(self, rival: Gaussian, vehicle: Gaussian) -> bool:
        """A reflection passes for the direct path of a vehicle that is moved, turned and late by its bounce.

        So beyond half the leeway, a jump of the clock counts as distance too.
        """
        gap, metres = beliefs.offset(rival, vehicle), self.around(vehicle)
        apart, turn = math.hypot(*gap[:Z]), self._turn + 5.0 * math.sqrt(vehicle.covariance[HEADING, HEADING])
        if apart > 0.5 * metres:
            apart = math.hypot(apart, gap[BIAS])
        return math.isinf(metres) or (apart < metres and abs(gap[HEADING]) <= turn)


class Challenge:
    """Against one filter. `rival` fits clearly better, and is `apart` from a filter that was sure."""

    def __init__(self, pause: float = 0.0) -> None:
        self._resting_seconds, self.pause = 0.0, pause
        self.leeway, self.apart = Leeway(), 0.0
        self.challenger: Initializer | None = None
        self.rival: Verdict | None = None

    @property
    def may_begin(self) -> bool:
        return self.challenger is None and self._resting_seconds <= 0.0

    def count_down(self, seconds: float) -> None:
        self._resting_seconds -= seconds

    def add(self, tracker: Filter, scan: Observation, vehicle: Gaussian, is_faulty: bool) -> None:
        """`is_faulty` if a direct path contradicts the filter."""
        if self.challenger is None:
            return
        tuned, leeway = constants.TUNED, self.leeway.around(vehicle)
        # A pose that is very vague explains any scan, so it gets no credit for that.
        is_vague = beliefs.position_std(vehicle) >= tuned.lost_std
        believed = None if is_vague else tracker.calibrated(scan.link)
        if not self.challenger.add(scan, vehicle, Incumbent(believed, leeway)):
            return
        # Against a filter that was anchored and that no direct path contradicts, it takes twice the odds.
        needed = 0.0 if self.rival else tuned.sound_odds * (1 + math.isfinite(leeway))
        best, self.rival = self.challenger.verdict, None
        if best and best.log_odds > needed and self.leeway.allows(best.vehicle, vehicle):
            if is_faulty or is_vague or not beliefs.agree(best.vehicle, vehicle):
                self.rival = best
                self.apart = 0.0 if is_vague else math.dist(best.vehicle.mean[:Z], vehicle.mean[:Z])
        if not self.rival and self.challenger.idle_views > 3:
            self.back_off()

    def back_off(self) -> None:
        """Each pause is twice the last, to bound the cost of challenges that find nothing."""
        self.pause = self._resting_seconds = min(max(2.0 * self.pause, 1.0), constants.TUNED.longest_pause)
        self.challenger = None

    def anchor(self) -> None:
        self.pause = self._resting_seconds = 0.0
        self.leeway.anchor()
