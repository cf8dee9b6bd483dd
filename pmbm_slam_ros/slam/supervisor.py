"""Runs the filter on scans that are checked and in order, and gives it a start whenever it needs one."""

import logging
import math

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.filters.protocol import NO_LANDMARK, Filter, no_origins
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y, Z, place_receiver
from pmbm_slam_ros.models.motion import TILTED_SIZE, Gaussian, MotionStep
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array, Fix, RadioMap, Ray, Status
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.mapping.walls import make_rays
from pmbm_slam_ros.slam.startup.initializer import Initializer
from pmbm_slam_ros.slam.startup.verdict import NOTHING_FITS, Verdict
from pmbm_slam_ros.slam.supervision.monitor import ConsistencyMonitor
from pmbm_slam_ros.slam.supervision.repeats import RepeatFilter

_LOG = logging.getLogger(__name__)
_NOWHERE = Gaussian(np.full(TILTED_SIZE, np.nan), np.full((TILTED_SIZE, TILTED_SIZE), np.nan))
_NO_ORIGINS = no_origins(0)
_RAY_SECONDS, _LOG_SECONDS = 0.3, 10.0


class Supervisor:
    """Either a `filter` runs under a monitor, or an initializer. `vehicle` is what to publish."""

    def __init__(self, parameters: Parameters, radio_map: RadioMap | None) -> None:
        self._parameters = self._calibration = parameters
        self._map = GlobalMap(parameters, radio_map)
        self.first_new_id = int(self._map.next_id[0])
        self._heard: dict[Source, tuple[float, Array, Vector, Vector]] = {}
        self._seconds, self._quiet_until = 0.0, dict[str, float]()
        self._monitor = ConsistencyMonitor(parameters, self._map)
        self._latest: tuple[Observation, Array | None]
        self._belief: Gaussian
        self._turn_variance: float
        self.filter: Filter | None = None
        self.status, self.cause = Status.WAITING, ""
        self._begin(beliefs.initial_belief(parameters))

    def apply(self, scan: Observation) -> None:
        self._seconds += scan.step.seconds
        self._latest = scan, None
        if self.filter is None:
            self._look_for_start(scan)
        else:
            self._track(scan)
        if self.filter and (rival := self._monitor.successor):
            self._recover(rival, scan)

    def set_pose(self, given: Gaussian) -> None:
        """`given` is over x, y and heading. A filter that is lost has no clock bias worth keeping."""
        belief = beliefs.with_entries(self._belief, [X, Y, HEADING], *given)
        is_lost = self.status is Status.LOST
        self._retire(
            was_wrong=self._parameters.inputs.recovery
            and (is_lost or not beliefs.agree(belief, self._belief))
        )
        self._begin(beliefs.without(belief, BIAS) if is_lost and belief.covariance[BIAS, BIAS] else belief)
        if self.status is not Status.WAITING:
            self.status, self.cause = Status.STARTING, ""

    def radio_map(self) -> RadioMap:
        active = [] if self.filter is None else self.filter.landmarks()
        if active and self._monitor.rival is not None:
            active = [each for each in active if each.id < self._monitor.first_untrusted_id]
        return self._map.radio_map(active, self.calibration())

    def calibration(self) -> Parameters:
        return self._calibration if self.filter is None else self.filter.calibration()

    @property
    def applied(self) -> tuple[Observation, Array]:
        """The latest scan, and the `ORIGIN` of each of its paths."""
        scan, origins = self._latest
        return scan, no_origins(len(scan.paths)) if origins is None else origins

    def rays(self) -> list[Ray]:
        return [
            ray
            for seconds, origins, station, antenna in self._heard.values()
            if self._seconds - seconds < _RAY_SECONDS
            for ray in make_rays(origins, station, antenna)
        ]

    def _begin(self, belief: Gaussian) -> None:
        self._initializer, self._turn_variance = Initializer(self._calibration, self._map.trusted), 0.0
        self._belief, self._patient_until = belief, self._seconds + _LOG_SECONDS
        self._monitor.doubt.restart(0.0)
        self.vehicle = belief if beliefs.is_placed(belief) else _NOWHERE
        if not beliefs.is_rough(belief):
            self._launch(belief, is_found=False)

    def _retire(self, was_wrong: bool, is_readable: bool = True) -> None:
        """Keep the filter's landmarks and calibration, but not what it may have learned while wrong."""
        if self.filter is not None:
            held = [*self.filter.release(), *self.filter.landmarks()] if is_readable else []
            self._map.rewind(held, self._monitor.first_untrusted_id if was_wrong else math.inf)
            self._calibration = self._monitor.calibration() if was_wrong else self.filter.calibration()
        self.filter, self._heard = None, {}

    def _launch(self, start: Gaussian, is_found: bool) -> None:
        self.filter = make_filter(self._calibration, start, self._map.next_id)
        self._monitor.watch(self.filter, self._calibration, start, is_found)
        self.vehicle = self._belief = start
        self._repeats = RepeatFilter(self._parameters)
        self._corrected_variance = beliefs.position_std(start) ** 2 if is_found else -math.inf

    def _recover(self, rival: Verdict, scan: Observation) -> None:
        gap, monitor = beliefs.offset(rival.vehicle, self._belief), self._monitor
        moved = math.hypot(*gap[:Z])
        _LOG.warning("Recovered: moved the pose by %.1f m, the clock bias by %.1f m", moved, gap[BIAS])
        monitor.give_way(rival, moved)
        self._retire(was_wrong=True)
        self._launch(rival.start, is_found=True)
        self._turn_variance = max(self._turn_variance, rival.turn_variance)
        monitor.note_recovery()
        # A fast vehicle has outrun the reach of the landmarks that last anchored it.
        if self.filter and monitor.anchored_at is not None:
            self._map.recall(self.filter, scan.source[0], *monitor.anchored_at.tolist())
        self._track(scan._replace(step=MotionStep(0.0)))

    def _track(self, scan: Observation) -> None:
        tracker, monitor, origins = self.filter, self._monitor, _NO_ORIGINS
        assert tracker is not None
        tracker.predict(scan.step)
        used = [aid.sample for aid in scan.aids if tracker.aid(aid)]
        has_fix = self._parameters.filter == "joint" and any(isinstance(each, Fix) for each in used)
        if has_fix:
            monitor.note_fix()
        is_repeat = self._repeats.is_repeat(scan)
        if not is_repeat:
            self._map.recall(tracker, scan.source[0], *self._belief.mean[:Z].tolist())
            origins = tracker.update(scan.link, scan.paths)
            self._latest = self._latest[0], origins
        vehicle, identities = tracker.vehicle(), origins["id"].tolist()
        if not math.isfinite(sum(vehicle.mean.tolist() + vehicle.covariance.diagonal().tolist())):
            self._retire(was_wrong=True, is_readable=False)
            self._report(Status.LOST, "the filter's state is no longer finite. Looking for a new start")
            return self._begin(beliefs.without(self._belief, X, Y, HEADING, BIAS))
        if not is_repeat:
            antenna = place_receiver(vehicle.mean, scan.link).position
            self._map.note(set(identities) - {NO_LANDMARK}, antenna)
            self._map.collect(tracker, antenna)
            self._heard[scan.source] = self._seconds, origins, scan.link.station_position, antenna
        monitor.check(scan, identities, vehicle)
        self._belief, widened = vehicle, monitor.widened(vehicle)
        self.vehicle = beliefs.with_turn(widened, scan.link.station_position, self._turn_variance)
        by_paths = self.status is Status.TRACKING if is_repeat else any(origins["updates_vehicle"].tolist())
        self._update_status(is_corrected=has_fix or by_paths)

    def _update_status(self, is_corrected: bool) -> None:
        """It follows the monitor, and else what the position has lost since it was last corrected."""
        monitor, tuned, variance = self._monitor, constants.TUNED, beliefs.position_std(self._belief) ** 2
        if is_corrected:
            self._corrected_variance = variance
        if monitor.cause:
            self._report(Status.LOST, monitor.cause)
        elif monitor.doubt.needs_witnesses:
            self._report(Status.LOST, "the pose was found anew, and too few stations have borne it out yet")
        elif variance - self._corrected_variance < tuned.coasting_std**2:
            self._report(Status.TRACKING, "")
        else:
            is_lost = variance > tuned.lost_std**2 and monitor.recovers
            self._report(Status.LOST if is_lost else Status.DEAD_RECKONING, "no path corrects the pose")

    def _report(self, status: Status, cause: str) -> None:
        self.status, self.cause, kind = status, cause, cause[-20:]  # Its figures change, its advice does not.
        if status is Status.LOST and self._seconds > self._quiet_until.get(kind, -math.inf):
            self._quiet_until[kind] = self._seconds + _LOG_SECONDS
            _LOG.warning("Lost: %s", cause)

    def _look_for_start(self, scan: Observation) -> None:
        self._belief = beliefs.predicted(self._parameters, self._belief, scan.step)
        self.vehicle = self._belief if beliefs.is_placed(self._belief) else _NOWHERE
        is_view, verdict = self._initializer.add(scan, self._belief), self._initializer.verdict
        self.status, self.cause = Status.STARTING, NOTHING_FITS if verdict is None else verdict.defect
        if is_view and verdict is not None and not verdict.defect:
            _LOG.info("Found the start at x = %.1f m, y = %.1f m", *verdict.vehicle.mean[:Z])
            self._launch(verdict.start, is_found=True)
            self._turn_variance = verdict.turn_variance
            # The filter will count a map's errors again, and `joint` may take them for a wrong calibration.
            if self._parameters.filter == "joint" or self._map.trusted(scan.source[0]):
                self._monitor.doubt.restart(beliefs.position_std(verdict.start) / math.sqrt(2.0))
            if verdict.rests_on_baseline:
                self._monitor.note_baseline()
            self._track(scan._replace(step=MotionStep(0.0)))
        elif self._seconds > self._patient_until:
            self._patient_until = self._seconds + 6.0 * _LOG_SECONDS
            _LOG.warning("No sound start: %s", self.cause)
