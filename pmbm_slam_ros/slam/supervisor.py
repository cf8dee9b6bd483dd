"""Finds the start, runs the mixture on scans that are checked and in order, and says what state it is in."""

import logging
import math
from collections.abc import Mapping

import numpy as np

from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.filters.protocol import Filter, no_origins
from pmbm_slam_ros.models.clock_age import with_aged_clocks
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y, Z
from pmbm_slam_ros.models.motion import TILTED_SIZE, Gaussian, MotionStep
from pmbm_slam_ros.models.sensors.sensor import Sensor
from pmbm_slam_ros.records import Array, Fix, RadioMap, Ray, StationState, Status
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.aid_states import REVERSED, AidStates
from pmbm_slam_ros.slam.causes import kind_of
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.inputs.repeats import RepeatFilter
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.mixture import Mixture
from pmbm_slam_ros.slam.probation import Ground, Probation
from pmbm_slam_ros.slam.proposals.conventions import CompassTest
from pmbm_slam_ros.slam.proposals.pose_search import PoseSearch
from pmbm_slam_ros.slam.proposals.stations import StationWatch
from pmbm_slam_ros.slam.startup.initializer import Initializer
from pmbm_slam_ros.slam.startup.verdict import NOTHING_FITS, Verdict

_LOG = logging.getLogger(__name__)
_NOWHERE = Gaussian(np.full(TILTED_SIZE, np.nan), np.full((TILTED_SIZE, TILTED_SIZE), np.nan))
_LOG_SECONDS = 10.0
_UNCORRECTED = "no path corrects the pose"


def _dispute(leader: Hypothesis, rivals: list[Hypothesis]) -> str:
    """The cause of the likeliest statement on which the leader and a rival differ."""
    for rival in sorted(rivals, key=lambda each: -each.log_weight):
        for own, other in ((rival, leader), (leader, rival)):
            if causes := own.causes_beyond(other):
                return f"two poses fit the paths alike. In one, {causes[-1]}"
    return "two poses fit the paths alike"


class Supervisor:
    """An initializer runs until a start has been borne out, and a `mixture` from that start on.

    `vehicle` is what to publish. `applied` is the latest scan, with the `ORIGIN` of each of its paths.
    """

    applied: tuple[Observation, Array]
    _initializer: Initializer | None

    def __init__(self, parameters: Parameters, radio_map: RadioMap | None) -> None:
        self._parameters = self._calibration = parameters
        self._map = GlobalMap(parameters, radio_map)
        self._recovers = parameters.inputs.recovery and parameters.filter not in BASELINES
        self._seconds, self._quiet_until = 0.0, dict[str, float]()
        self._repeats = RepeatFilter(parameters)
        self._aids, self._compass, self._rests_on_paths = AidStates(), CompassTest(), False
        self.mixture: Mixture | None = None
        self._probation: Probation | None = None
        self.status, self.cause = Status.WAITING, ""
        self._begin(beliefs.initial_belief(parameters))

    @property
    def filter(self) -> Filter | None:
        return self.mixture.leader.filter if self.mixture else None

    def apply(self, scan: Observation) -> None:
        self._seconds += scan.step.seconds
        self.applied = scan, no_origins(len(scan.paths))
        self._compass.add(scan)
        initializer = self._initializer
        if self.mixture:
            self._track(self.mixture, scan._replace(is_used=not self._repeats.is_repeat(scan)))
        if initializer and initializer is self._initializer:
            self._look_for_start(initializer, scan)

    def age_clocks(self, now: float) -> None:
        """Before the first scan, whose stamp is `now` in s."""
        if (aged := with_aged_clocks(self._parameters, now)) is not self._parameters:
            self._parameters = self._calibration = aged
            self._begin(self._belief)

    def set_pose(self, given: Gaussian) -> None:
        """`given` is over x, y and heading. A filter that is lost has no clock bias worth keeping."""
        belief = beliefs.with_entries(self._belief, [X, Y, HEADING], *given)
        is_lost = self.status is Status.LOST
        if self.mixture:
            self._give_up(
                self.mixture, self._recovers and (is_lost or not beliefs.agree(belief, self._belief))
            )
        self._begin(beliefs.without(belief, BIAS) if is_lost and belief.covariance[BIAS, BIAS] else belief)
        if self.status is not Status.WAITING:
            self.status, self.cause = Status.STARTING, ""

    def radio_map(self, measured: Array) -> RadioMap:
        if self.mixture is None:
            return self._map.radio_map([], self._calibration, measured)
        leader = self.mixture.leader
        return leader.map.radio_map(leader.filter.landmarks(), self.calibration(), measured)

    def calibration(self) -> Parameters:
        return self.mixture.leader.filter.calibration() if self.mixture else self._calibration

    def rays(self) -> list[Ray]:
        return self.mixture.leader.rays() if self.mixture else []

    def stations(self) -> Mapping[str, StationState]:
        return self._watch.states() if self.mixture else {}

    def aids(self) -> Mapping[str, StationState]:
        return self._aids.states if self.mixture else {}

    def refused(self) -> list[Sensor]:
        """The sensors whose samples came with the latest scan, and were left out."""
        return self._aids.refused if self.mixture else []

    def _begin(self, belief: Gaussian) -> None:
        self._initializer, self.mixture = Initializer(self._calibration, self._map.trusted), None
        self._belief = self._hint = belief
        self._patient_until = self._seconds + _LOG_SECONDS
        self.vehicle = belief if beliefs.is_placed(belief) else _NOWHERE
        if not beliefs.is_rough(belief):
            self._launch(belief)

    def _launch(self, start: Gaussian) -> Mixture:
        first = Hypothesis(self._parameters, self._seconds)
        first.start(self._calibration, start, self._map.copy())
        self._watch = StationWatch(first)
        self._aids.forget_place()
        self._search = PoseSearch(first, self._calibration, self._watch)
        self.mixture, self._probation, self._rests_on_paths = Mixture(first), None, False
        return self.mixture

    def _give_up(self, mixture: Mixture, was_wrong: bool) -> None:
        self._parameters = mixture.leader.parameters
        self._calibration, self._map = self._search.salvage(was_wrong)

    def _look_for_start(self, initializer: Initializer, scan: Observation) -> None:
        self._hint = beliefs.predicted(self._parameters, self._hint, scan.step)
        is_view, verdict = initializer.add(scan, self._hint), initializer.verdict
        if self.mixture is None:
            self._wait(NOTHING_FITS if verdict is None else verdict.defect)
        elif self._probation and is_view:
            self._probation.compare(verdict, self.mixture.leader)
        is_open = self.mixture is None or (self._probation and self._probation.is_disputed)
        if is_open and is_view and verdict is not None and not verdict.defect:
            self._start(verdict, scan)

    def _wait(self, defect: str) -> None:
        self._belief, self.vehicle = self._hint, self._hint if beliefs.is_placed(self._hint) else _NOWHERE
        self.status, self.cause = Status.STARTING, self._compass.cause or defect
        if self.cause and self._seconds > self._patient_until:
            self._patient_until = self._seconds + 6.0 * _LOG_SECONDS
            _LOG.warning("No sound start: %s", self.cause)

    def _start(self, verdict: Verdict, scan: Observation) -> None:
        _LOG.info("Found the start at x = %.1f m, y = %.1f m", *verdict.vehicle.mean[:Z])
        mixture, self._rests_on_paths = self._launch(verdict.start), True
        if not (
            scan.has_first_path_only or beliefs.is_placed(self._hint) or self._map.trusted(scan.source[0])
        ):
            ground = Ground.ARRIVALS if verdict.rests_on_baseline else Ground.PATHS
            self._probation = Probation(self._seconds, ground)
            self._probation.compare(verdict, mixture.leader)
        mixture.leader.turn_variance = verdict.turn_variance
        mixture.leader.corrected_variance = beliefs.position_std(verdict.start) ** 2
        self._track(mixture, scan._replace(step=MotionStep(0.0)))
        self.applied = scan, self.applied[1]

    def _track(self, mixture: Mixture, scan: Observation) -> None:
        before, spare = mixture.leader, constants.TUNED.spare_scans
        is_searching = self._search.is_running or self._initializer is not None
        mixture.apply(scan, self._seconds, spare // 3 if is_searching else spare)
        if mixture.leader.log_weight == -math.inf:
            self._give_up(mixture, was_wrong=True)
            self._report(Status.LOST, "the filter's state is no longer finite. Looking for a new start")
            return self._begin(beliefs.without(self._belief, X, Y, HEADING, BIAS))
        if mixture.leader is before and self._parameters.filter != "odometry":
            self._propose(mixture)
        leader = mixture.leader
        if leader is not before:
            self._follow(leader, before)
        self.applied, self._belief = (scan, leader.origins), leader.vehicle
        self._aids.add(scan, leader)
        self.vehicle = beliefs.with_turn(
            mixture.vehicle(), leader.scan.link.station_position, leader.turn_variance
        )
        if not scan.is_used and self.status is Status.TRACKING:  # A repeat would only say the same again.
            leader.corrected_variance = beliefs.position_std(leader.vehicle) ** 2
        if self._probation is None or self._probation.is_over(self._watch, leader):
            self._probation = self._initializer = None
        self._report(*self._state(mixture))
        if self.status is Status.LOST:  # For those who read the covariance and not the state.
            gaps = (beliefs.apart(each.vehicle, leader.vehicle) for each in mixture.weights())
            self.vehicle = beliefs.at_least(
                self.vehicle, max(constants.TUNED.lost_std, self._watch.metres, self._aids.fix_metres, *gaps)
            )

    def _propose(self, mixture: Mixture) -> None:
        statements, is_anchored = self._watch.add(), self._search.note()
        if self._recovers:
            for statement in statements:
                mixture.propose(statement)
            if child := self._search.search(is_anchored):
                mixture.add(child)

    def _follow(self, leader: Hypothesis, before: Hypothesis) -> None:
        self._watch.restart(leader)
        self._search.restart(leader)
        self._aids.forget_place()
        reach = constants.TUNED.lost_std + 5.0 * beliefs.position_std(before.vehicle)
        # One station's paths fit a vehicle that is elsewhere as well as a station that is.
        if beliefs.apart(leader.vehicle, before.vehicle) > reach and len(leader.parameters.base_stations) > 1:
            self._probation = self._probation or Probation(self._seconds, Ground.JUMP)
            self._watch.forget_agreement()
        if causes := leader.causes_beyond(before):
            gap = beliefs.offset(leader.vehicle, before.vehicle)
            moves = f"moved the pose by {math.hypot(*gap[:Z]):.1f} m, the clock bias by {gap[BIAS]:.1f} m"
            self._warn(causes[-1], f"Recovered, and {moves}: {causes[-1]}")

    def _state(self, mixture: Mixture) -> tuple[Status, str]:
        """Every reason for a state is here, in order."""
        tuned, leader = constants.TUNED, mixture.leader
        for statement in leader.statements:
            if self._seconds < statement.lost_until:
                return Status.LOST, statement.cause
        if self._aids.states.get("odometry") is REVERSED:
            return Status.LOST, REVERSED.cause
        if self._compass.cause:
            return Status.LOST, self._compass.cause
        is_unconfirmed = (
            self._rests_on_paths and Fix not in leader.aided_at and self._watch.stations_followed(2.0) < 2
        )
        if is_unconfirmed and self._aids.fix_metres > tuned.lost_metres:
            return (
                Status.LOST,
                f"the start lies {self._aids.fix_metres:.0f} m from the fixes. Check the stations",
            )
        if self._probation:
            return self._probation.ground.value
        if self._watch.cause:
            return Status.LOST, self._watch.cause
        if rivals := [
            each
            for each in mixture.weights()
            if beliefs.apart(each.vehicle, leader.vehicle) > tuned.lost_metres
        ]:
            return Status.LOST, _dispute(leader, rivals)
        if self._recovers and beliefs.position_std(leader.vehicle) > tuned.lost_std:
            return Status.LOST, _UNCORRECTED
        if beliefs.position_std(leader.vehicle) ** 2 - leader.corrected_variance > tuned.coasting_std**2:
            return Status.DEAD_RECKONING, _UNCORRECTED
        return Status.TRACKING, ""

    def _report(self, status: Status, cause: str) -> None:
        self.status, self.cause = status, cause
        if status is Status.LOST:
            self._warn(f"Lost {kind_of(cause)}", f"Lost: {cause}")

    def _warn(self, kind: str, text: str) -> None:
        if self._seconds > self._quiet_until.get(kind, -math.inf):
            self._quiet_until = {
                key: until for key, until in self._quiet_until.items() if until > self._seconds
            }
            self._quiet_until[kind] = self._seconds + _LOG_SECONDS
            _LOG.warning("%s", text)
