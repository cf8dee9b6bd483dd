"""What becomes of the odometry, the IMU and the satellite fixes under the leading hypothesis."""

import cmath
import math

from pmbm_slam_ros.models.geometry import HEADING, Z
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.sensors import SENSORS
from pmbm_slam_ros.models.sensors.sensor import Sensor
from pmbm_slam_ros.records import Fix, StationState, StationUse
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.proposals.explanations import MOTION_ADVICE

_FRESH_SECONDS = 2.5  # longer than a receiver takes between two fixes
NOISY = 2.5  # times the stated deviation
IN_USE, SILENT = StationState(StationUse.IN_USE), StationState(StationUse.OUT_OF_SIGHT)
GAP = StationState(StationUse.OUT_OF_SIGHT, "the odometry has a gap, across which the motion is guessed")
_ERRS = StationState(StationUse.IN_USE, "the odometry errs far more than motion.std says")
REVERSED = StationState(
    StationUse.EXCLUDED, f"the vehicle moves against its odometry. {MOTION_ADVICE['odometry']}"
)


class AidStates:
    """`refused` are the sensors whose samples the latest scan brought in vain.

    If the latest fix is fresh and was refused, it lay `fix_metres` from the pose.
    """

    def __init__(self) -> None:
        self._heard_at: dict[type, float] = {}
        self._place: complex | None = None
        self._agreement = 0.0  # the fading sum of the pose's moves along the odometry's, in m²
        self._is_guessed = False
        self.refused: list[Sensor] = []
        self.states: dict[str, StationState] = {}
        self.fix_metres = 0.0

    def add(self, scan: Observation, leader: Hypothesis) -> None:
        """After the leader has applied this scan."""
        now, self.refused = leader.seconds, []
        for sample, _ in scan.aids if leader.is_revisable else ():
            self._heard_at[type(sample)] = now
            is_refused = leader.aided_at.get(type(sample)) != now
            self.refused += [SENSORS[type(sample)]] * is_refused
            if isinstance(sample, Fix):
                self.fix_metres = is_refused * math.dist((sample.x, sample.y), leader.vehicle.mean[:Z])
        self.fix_metres *= now - self._heard_at.get(Fix, now) < _FRESH_SECONDS
        self.states = {SENSORS[kind].name: self._state_of(kind, leader) for kind in self._heard_at}
        if leader.parameters.motion.model == "odometry":
            self._follow_odometry(scan.step, leader)
            self.states["odometry"] = self._odometry_state(leader)

    def forget_place(self) -> None:
        """The pose is about to jump, which says nothing of the odometry."""
        self._place = None

    def _state_of(self, kind: type, leader: Hypothesis) -> StationState:
        if leader.seconds - self._heard_at[kind] > _FRESH_SECONDS:
            return SILENT
        if self._heard_at[kind] - leader.aided_at.get(kind, -math.inf) > 0.5 * _FRESH_SECONDS:
            return StationState(StationUse.EXCLUDED, SENSORS[kind].advice)
        return IN_USE

    def _follow_odometry(self, step: MotionStep, leader: Hypothesis) -> None:
        if step.seconds:
            before, self._place = self._place, complex(*leader.vehicle.mean[:Z])
            way = complex(step.forward, step.left) * cmath.rect(1.0, leader.vehicle.mean[HEADING])
            along = 0.0 if before is None else ((self._place - before) * way.conjugate()).real
            self._agreement = self._agreement * math.exp(-step.seconds / _FRESH_SECONDS) + along
            self._is_guessed = step.position_std > 0.0

    def _odometry_state(self, leader: Hypothesis) -> StationState:
        if self._is_guessed:
            return GAP
        is_noisy = leader.is_revisable and leader.revisable.motion_noise() > NOISY
        if is_noisy and self._agreement < 0.0:
            return REVERSED
        for each in leader.statements:
            if each.slip_speed and leader.seconds < max(each.until, each.lost_until):
                return StationState(StationUse.EXCLUDED, each.cause)
        return _ERRS if is_noisy else IN_USE
