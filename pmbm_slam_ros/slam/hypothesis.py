"""A global hypothesis: a whole filter with its map, the statements that it rests on, and its weight."""

import copy
import math
from dataclasses import replace
from typing import cast

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.filters.protocol import Fit, RevisableFilter, no_origins
from pmbm_slam_ros.models.calibration import LATENCY
from pmbm_slam_ros.models.geometry import Z, place_receiver
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.models.sensors import fixes_define_map
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array, Fix, Ray
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.links import Links, Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.mapping.walls import make_rays
from pmbm_slam_ros.slam.statements import Statement

_RAY_SECONDS = 0.3


class Hypothesis:
    """It has applied the scans before `next_scan`. The last was `scan`, at `seconds`, and has the `origins`.

    `parameters` are the stated ones, but for what its statements say. `checkpoints` are earlier copies of
    itself, the oldest first. One whose filter has broken down has a `log_weight` of minus infinity.
    """

    scan: Observation

    def __init__(self, parameters: Parameters, seconds: float) -> None:
        self.parameters, self._links = parameters, Links(parameters)
        self.is_revisable = parameters.filter == "joint"
        self.statements: tuple[Statement, ...] = ()
        self.log_weight, self.next_scan, self.seconds = 0.0, 0, seconds
        self.corrected_variance = -math.inf  # of the position, when a path or a fix last corrected it
        self.aided_at: dict[type, float] = {}  # when a sample of each type last fitted
        self.turn_variance = 0.0  # of the whole scene about a lone station, which no path shows

    def start(self, calibration: Parameters, vehicle: Gaussian, global_map: GlobalMap) -> None:
        """Begin with a new filter."""
        # The stamps have had the stated latency taken off, and no other.
        sensor = replace(
            calibration.sensor,
            latency=self.parameters.sensor.latency,
            latency_std=self.parameters.sensor.latency_std,
        )
        calibration = replace(calibration, sensor=sensor)
        self.filter, self.map = make_filter(calibration, vehicle, global_map.next_id), global_map
        self.vehicle, self.origins = vehicle, no_origins(0)
        # Fixes that define the map also time the pose, and a doubt of the latency would only blur them.
        self._awaits_latency = self.is_revisable and not fixes_define_map(self.parameters)
        self.checkpoints: list[Hypothesis] = []
        self._heard: dict[Source, tuple[float, Array, Vector, Vector]] = {}

    @property
    def revisable(self) -> RevisableFilter:
        """The filter, if it `is_revisable`."""
        return cast(RevisableFilter, self.filter)

    def branch(self, statement: Statement) -> "Hypothesis":
        """A child that goes back to the last checkpoint from before the statement, or else to the oldest."""
        earlier = [each for each in self.checkpoints if each.seconds < statement.since] or self.checkpoints[
            :1
        ]
        child = earlier[-1]._copy()
        child.checkpoints = earlier
        for each in [*(each for each in self.statements if each not in child.statements), statement]:
            child._adopt(each)
        return child

    def relocate(
        self,
        statement: Statement,
        calibration: Parameters,
        vehicle: Gaussian,
        global_map: GlobalMap,
        near: Array,
    ) -> "Hypothesis":
        """A child with a new filter, which has had the latest scan and holds the landmarks `near` a place."""
        child = copy.copy(self)
        child.start(calibration, vehicle, global_map)
        child._adopt(statement)
        child.corrected_variance = beliefs.position_std(vehicle) ** 2
        child.map.recall(child.filter, self.scan.source[0], *near.tolist())
        child._filter(self.scan._replace(step=MotionStep(0.0), aids=()))
        return child

    def apply(self, scan: Observation, seconds: float) -> Fit | None:
        """Apply the next scan. Returns its fit, unless it was not used or the filter cannot say."""
        if self.is_revisable:
            self._keep_checkpoint()
        scan = scan._replace(link=self._links[scan.source])
        for statement in self.statements:
            scan = statement.edit(scan, seconds)
        self.seconds, self.next_scan = seconds, self.next_scan + 1
        self._filter(scan)
        return self.revisable.fit if self.is_revisable and scan.is_used else None

    def at_stamp(self) -> Gaussian:
        """The `vehicle` at the stamp of the scan, which may have been measured a little earlier."""
        return self.revisable.at_stamp() if self.is_revisable else self.vehicle

    def causes_beyond(self, other: "Hypothesis") -> list[str]:
        return [each.cause for each in self.statements if each.cause and each not in other.statements]

    def rays(self) -> list[Ray]:
        return [
            ray
            for seconds, origins, station, antenna in self._heard.values()
            if self.seconds - seconds < _RAY_SECONDS
            for ray in make_rays(origins, station, antenna)
        ]

    def _filter(self, scan: Observation) -> None:
        tracker, self.scan, self.origins = self.filter, scan, no_origins(len(scan.paths))
        if self.is_revisable:
            self.revisable.measured = scan.measured
        if scan.may_be_late and self._awaits_latency:
            self.revisable.widen(LATENCY, may_be_exact=True)
            self._awaits_latency = False
        tracker.predict(scan.step)
        if taken := [type(aid.sample) for aid in scan.aids if tracker.aid(aid) and self.is_revisable]:
            self.aided_at = self.aided_at | dict.fromkeys(taken, self.seconds)
        if scan.is_used and scan.has_first_path_only and self.is_revisable:
            self.origins = self.revisable.update_by_first_path(scan.link, scan.paths)
        elif scan.is_used:
            self.map.recall(tracker, scan.source[0], *self.vehicle.mean[:Z].tolist())
            self.origins = tracker.update(scan.link, scan.paths)
        elif self.is_revisable:
            self.revisable.skip(scan.link)
        vehicle = tracker.vehicle()
        if not math.isfinite(sum(vehicle.mean.tolist() + vehicle.covariance.diagonal().tolist())):
            self.log_weight = -math.inf
            return
        self.vehicle = vehicle
        if Fix in taken or any(self.origins["updates_vehicle"].tolist()):
            self.corrected_variance = beliefs.position_std(vehicle) ** 2
        if scan.is_used:
            antenna = place_receiver(vehicle.mean, scan.link).position
            self.map.note(self.origins, antenna, scan.link.station_position)
            self.map.collect(tracker, antenna)
            self._heard[scan.source] = self.seconds, self.origins, scan.link.station_position, antenna

    def _adopt(self, statement: Statement) -> None:
        self.statements = (*(each for each in self.statements if each.key != statement.key), statement)
        self.log_weight += statement.log_prior
        if statement.learns:
            self.revisable.widen(statement.learns)
        for name, station in statement.stations.items():
            stations = {**self.parameters.base_stations, name: station}
            self.parameters = replace(self.parameters, base_stations=stations)
            self._links = Links(self.parameters)
            self.revisable.restate(name, station)

    def _copy(self) -> "Hypothesis":
        twin = copy.copy(self)
        twin.filter, twin.map, twin._heard = self.revisable.copy(), self.map.copy(), self._heard.copy()
        twin.checkpoints = []
        return twin

    def _keep_checkpoint(self) -> None:
        """If one is due. The others are thinned, so that a gap between two is about as long as it is old."""
        tuned, now = constants.TUNED, self.seconds
        if self.checkpoints and now - self.checkpoints[-1].seconds < tuned.checkpoint_seconds:
            return
        kept = [
            each
            for each in self.checkpoints
            if now - each.seconds < tuned.memory_seconds
            and self.next_scan - each.next_scan < tuned.memory_scans
        ]
        kept.append(self._copy())
        for index in range(len(kept) - 2, 0, -1):
            later = kept[index + 1].seconds
            if later - kept[index - 1].seconds < 0.7 * (now - later) + 1.5 * tuned.checkpoint_seconds:
                del kept[index]
        self.checkpoints = kept
