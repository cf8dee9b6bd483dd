"""Runs the filter on scans that are checked and in order, and gives it a start whenever it needs one."""

import logging
import math

import numpy as np

from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.filters.protocol import NO_LANDMARK, Filter
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y, Z, place_receiver
from pmbm_slam_ros.models.motion import TILTED_SIZE, Gaussian, MotionStep
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array, RadioMap, Ray, Status
from pmbm_slam_ros.slam import beliefs
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.mapping.walls import make_rays
from pmbm_slam_ros.slam.startup.first_bias import FirstBias
from pmbm_slam_ros.slam.startup.search import Search
from pmbm_slam_ros.slam.supervision.conventions import ConventionCheck
from pmbm_slam_ros.slam.supervision.watch import Alarm, Watch

_LOG = logging.getLogger(__name__)
_NOWHERE = Gaussian(np.full(TILTED_SIZE, np.nan), np.full((TILTED_SIZE, TILTED_SIZE), np.nan))
_RAY_SECONDS = 0.3
_LOST_STD = 10.0
_UNUSABLE_SCANS, _SCANS_BEFORE_ADVICE = 3, 100


class Supervisor:
    """Either a `filter` runs, under a watch, or a search for its start. `vehicle` is what to publish."""

    def __init__(self, parameters: Parameters, radio_map: RadioMap | None) -> None:
        self._parameters = parameters
        self._recovers = parameters.inputs.recovery and parameters.filter not in BASELINES
        self._map = GlobalMap(parameters, radio_map)
        self._heard: dict[Source, tuple[float, Array, Vector, Vector]] = {}
        self._seconds = 0.0
        self._watch: Watch
        self._conventions = ConventionCheck()
        self._alarmed = False
        self.filter: Filter | None = None
        self.status, self.cause = Status.WAITING, ""
        self._begin(beliefs.initial_belief(parameters))

    def apply(self, scan: Observation) -> None:
        self._seconds += scan.step.seconds
        if self.filter is None:
            self._look_for_start(scan)
            return
        was_lost = self.status is Status.LOST
        alarm = self._track(scan)
        self._alarmed = alarm is not None
        if alarm is not None and alarm.sound and was_lost:
            gap = beliefs.offset(alarm.vehicle, self._belief)
            _LOG.warning(
                "Recovered: moved the pose by %.1f m, the clock bias by %.1f m",
                math.hypot(*gap[:Z]),
                gap[BIAS],
            )
            self._launch(alarm.vehicle, scan)
        elif alarm is not None:
            self.status, self.vehicle = Status.LOST, beliefs.covering(self._belief, alarm.vehicle)
        if self.status is Status.LOST and not was_lost:
            _LOG.warning("Lost: the paths do not confirm the pose. Looking for a new one")

    def set_pose(self, given: Gaussian) -> None:
        """`given` is over x, y and heading. A filter that is lost has no clock bias worth keeping."""
        belief = beliefs.with_entries(self._belief, [X, Y, HEADING], *given)
        self._retire(was_wrong=self._recovers and (self._alarmed or not beliefs.agree(belief, self._belief)))
        self._begin(beliefs.without(belief, BIAS) if self.status is Status.LOST else belief)
        if self.status is not Status.WAITING:
            self.status = Status.STARTING

    def radio_map(self) -> RadioMap:
        active = [] if self.filter is None else self.filter.landmarks()
        if self._alarmed:
            active = [each for each in active if each.id < self._watch.first_unsound_id]
        return self._map.radio_map(active)

    def calibration(self) -> Parameters:
        return self._parameters if self.filter is None else self.filter.calibration()

    def rays(self) -> list[Ray]:
        return [
            ray
            for seconds, origins, station, antenna in self._heard.values()
            if self._seconds - seconds < _RAY_SECONDS
            for ray in make_rays(origins, station, antenna)
        ]

    def _begin(self, belief: Gaussian) -> None:
        self._search, self._scans_searched = Search(self._parameters), 0
        self._first_bias = FirstBias()
        if beliefs.is_rough(belief):
            self._believe(belief)
        else:
            self._launch(belief, None)

    def _believe(self, belief: Gaussian) -> None:
        self._belief = belief
        self.vehicle = belief if beliefs.is_placed(belief) else _NOWHERE

    def _retire(self, was_wrong: bool) -> None:
        if self.filter is not None:
            held = [*self.filter.release(), *self.filter.landmarks()]
            self._map.rewind(held, self._watch.first_unsound_id if was_wrong else math.inf)
        self.filter, self._heard, self._alarmed = None, {}, False

    def _abandon(self) -> None:
        _LOG.error("The filter's state is no longer finite. Looking for a new start")
        self._map.rewind([], self._watch.first_unsound_id)
        self.filter, self._heard, self.status = None, {}, Status.LOST
        self._begin(beliefs.without(self._belief, X, Y, HEADING, BIAS))

    def _launch(self, start: Gaussian, scan: Observation | None) -> None:
        """Make a new filter. The `scan` that gave its start also gives its first landmarks."""
        self._retire(was_wrong=True)
        self.filter = make_filter(self._parameters, start, self._map.next_id)
        self._watch = Watch(self._parameters, int(self._map.next_id[0]))
        self._believe(start)
        if scan is not None:
            self._track(scan._replace(step=MotionStep(0.0)))

    def _track(self, scan: Observation) -> Alarm | None:
        tracker, global_map = self.filter, self._map
        assert tracker is not None
        tracker.predict(scan.step)
        for aid in scan.aids:
            tracker.aid(aid)
        global_map.recall(tracker, scan.source[0], *self._belief.mean[:Z].tolist())
        origins = tracker.update(scan.link, scan.paths)
        vehicle = tracker.vehicle()
        if not math.isfinite(vehicle.mean.sum() + vehicle.covariance.trace()):
            self._abandon()
            return None
        self.vehicle = self._belief = vehicle
        antenna = place_receiver(vehicle.mean, scan.link).position
        heard = set(origins["id"].tolist()) - {NO_LANDMARK}
        global_map.note(heard, antenna)
        global_map.collect(tracker, antenna)
        self._heard[scan.source] = self._seconds, origins, scan.link.station_position, antenna
        self.status = (
            Status.TRACKING if True in origins["updates_vehicle"].tolist() else Status.DEAD_RECKONING
        )
        self._conventions.note(scan, vehicle, scan.link.station in heard)
        if not self._recovers:
            return None
        if self.status is Status.DEAD_RECKONING and beliefs.position_std(self._belief) > _LOST_STD:
            self.status = Status.LOST
        return self._watch.check(scan, origins, heard, self._belief, int(global_map.next_id[0]))

    def _look_for_start(self, scan: Observation) -> None:
        search = self._search
        self.status = Status.STARTING
        self._believe(search.predict(self._belief, scan.step))
        search.add(scan, self._belief, None)
        self._scans_searched += 1
        found = search.verdict()
        if not search.views and beliefs.lacks_only_bias(self._belief):
            self._believe(self._first_bias.find(self._belief, scan) or self._belief)
        if found is not None:
            self._launch(found.vehicle, scan)
            _LOG.info("Found the start at x = %.1f m, y = %.1f m", *self._belief.mean[:Z])
        elif search.unusable_scans >= _UNUSABLE_SCANS and not search.views and beliefs.is_whole(self._belief):
            # This receiver measures too little for a search, so the filter must narrow the start down itself.
            self._launch(self._belief, scan)
        elif self._scans_searched == _SCANS_BEFORE_ADVICE:
            _LOG.warning(
                "No sound start after %d scans. It takes paths with a TOA and both azimuths: the direct one, "
                "or four single bounces. Check base_stations and the angles' conventions, or give "
                "initial.height or initial.state",
                _SCANS_BEFORE_ADVICE,
            )
