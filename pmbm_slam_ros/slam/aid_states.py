"""What becomes of the odometry, the IMU and the satellite fixes under the leading hypothesis."""

import math

from pmbm_slam_ros.models.geometry import Z
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.sensors.sensor import Sensor
from pmbm_slam_ros.records import Fix, StationState, StationUse
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.proposals.explanations import MOTION_ADVICE

_FRESH_SECONDS = 2.5  # longer than a receiver takes between two fixes
_NOISY = 2.5  # times the stated deviation
_IN_USE, _SILENT = StationState(StationUse.IN_USE), StationState(StationUse.OUT_OF_SIGHT)
_GAP = StationState(StationUse.OUT_OF_SIGHT, "the odometry has a gap, across which the motion is guessed")


class AidStates:
    """`refused` are the sensors whose samples the latest scan brought in vain.

    If the latest fix was among them, it lay `fix_metres` from the pose.
    """

    def __init__(self) -> None:
        self._heard_at: dict[type, float] = {}
        self.refused: list[Sensor] = []
        self.states: dict[str, StationState] = {}
        self.fix_metres = self._is_guessed = 0.0

    def add(self, scan: Observation, leader: Hypothesis) -> None:
        """After the leader has applied this scan."""
        now, self.refused = leader.seconds, []
        for sample, _ in scan.aids if leader.is_revisable else ():
            self._heard_at[type(sample)] = now
            is_refused = leader.aided_at.get(type(sample)) != now
            self.refused += [SENSORS[type(sample)]] * is_refused
            if isinstance(sample, Fix):
                self.fix_metres = is_refused * math.dist((sample.x, sample.y), leader.vehicle.mean[:Z])
        self.states = {SENSORS[kind].name: self._state_of(kind, leader) for kind in self._heard_at}
        if leader.parameters.motion.model == "odometry":
            slips = [
                each
                for each in leader.statements
                if each.slip_speed and now < max(each.until, each.lost_until)
            ]
            fits = StationState(StationUse.EXCLUDED, slips[-1].cause) if slips else _IN_USE
            if not slips and leader.is_revisable and leader.revisable.motion_noise() > _NOISY:
                fits = StationState(
                    StationUse.IN_USE,
                    f"the odometry errs far more than motion.std says. {MOTION_ADVICE['odometry']}",
                )
            is_guessed = scan.step.position_std if scan.step.seconds else self._is_guessed
            self.states["odometry"], self._is_guessed = _GAP if is_guessed else fits, is_guessed

    def _state_of(self, kind: type, leader: Hypothesis) -> StationState:
        if leader.seconds - self._heard_at[kind] > _FRESH_SECONDS:
            return _SILENT
        if self._heard_at[kind] - leader.aided_at.get(kind, -math.inf) > 0.5 * _FRESH_SECONDS:
            return StationState(StationUse.EXCLUDED, SENSORS[kind].advice)
        return _IN_USE
