"""What `pmb`, `pmbm` and `phd` share: everything but the update of one particle's map."""

import math
from abc import abstractmethod
from functools import partial

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.particle.bernoulli import BERNOULLI
from pmbm_slam_ros.filters.particle.census import brief_tracks, take_census
from pmbm_slam_ros.filters.particle.cloud import Cloud
from pmbm_slam_ros.filters.particle.comparison import fill_background
from pmbm_slam_ros.filters.particle.depletion import JointCovariance, widened
from pmbm_slam_ros.filters.particle.threads import count_threads, run_in_chunks
from pmbm_slam_ros.filters.particle.workspace import (
    FIRST_NEWBORN,
    MAX_LANDMARKS,
    MAX_TRACKS,
    NO_ROW,
    TRACK,
    Maps,
    Scan,
    make_workspace,
)
from pmbm_slam_ros.filters.tracked import TrackedFilter
from pmbm_slam_ros.filters.tracks import ODOMETER
from pmbm_slam_ros.models.geometry import POSE_SIZE, Link, Z
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.records import Array, Landmark, Record

_MOST_CARRIED = 64
_HEAD = np.dtype([("count", np.int64), ("now", ODOMETER)], align=True)


class RaoBlackwellizedFilter(TrackedFilter):
    _SPARE_LANDMARKS = 0  # places in a map beyond one for each old landmark and each path

    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        super().__init__(parameters, next_id, np.zeros(1, _HEAD)[0], np.zeros(MAX_TRACKS, TRACK))
        self._head["count"] = 1
        self._settings = parameters.particle_filter
        self._cloud = Cloud(parameters.particles, start, parameters.seed)
        self._vehicle = Gaussian(start.mean.copy(), start.covariance.copy())
        self._joint = JointCovariance(start.covariance, self._fixed_map)
        self._maps = Maps(*(np.zeros((0, parameters.particles), BERNOULLI) for _ in Maps._fields))
        threads = count_threads(self._settings.threads, parameters.particles)
        self._workspaces = [make_workspace(0) for _ in range(threads)]
        self._summaries = np.zeros(FIRST_NEWBORN, BERNOULLI)
        self._unscanned_seconds = 0.0

    @abstractmethod
    def _update_particles(self, scan: Scan, thread: int, first: int, last: int) -> None:
        """Draw these particles' poses, write their maps after the scan, and set their gains."""

    def predict(self, step: MotionStep) -> None:
        before = self._vehicle.mean
        self._cloud.predict(self._model, step)
        self._joint.predict(self._model, step, before)
        self._vehicle = self._cloud.moments()
        self._head["now"]["metres"] += math.dist(before[:Z], self._vehicle.mean[:Z])
        self._head["now"]["seconds"] += step.seconds
        self._unscanned_seconds += step.seconds

    def vehicle(self) -> Gaussian:
        return Gaussian(self._vehicle.mean.copy(), self._reported(self._vehicle.covariance, 0))

    def particles(self) -> Array:
        return self._cloud.particles["mean"][:, :POSE_SIZE].copy()

    def _update(self, link: Link, paths: Array, origins: Array) -> int:
        cloud = self._cloud
        self._drop_tracks()
        self._make_room(len(paths))
        scan = self._begin_scan(link, paths)
        cloud.roll_dice()
        run_in_chunks(partial(self._update_particles, scan), len(cloud.particles), len(self._workspaces))
        cloud.reweigh()
        self._vehicle = cloud.moments()

        self._evidence.table.p_detected.fill(0.0)
        leaving = take_census(
            scan,
            cloud.particles,
            cloud.weights(),
            self._maps.after,
            self._summaries,
            self._evidence,
            self._head,
            self._tracks,
            self._vehicle.mean,
            self._workspaces[0].scratch[0],
            self._next_id,
            origins,
        )
        if self._world.street:
            self._joint.update(scan, self._vehicle.mean, self._workspaces[0].scratch[0])
        cloud.resample_below(self._settings.resample_below)
        return leaving

    def _drop_tracks(self) -> None:
        """Close the table's gaps, and keep room in it at the cost of the least likely."""
        tracks = self._tracks[: self._head["count"]]
        doubtful = np.argsort(tracks["existence"] + tracks["confirmed"], kind="stable")[:-_MOST_CARRIED]
        tracks["existence"][doubtful[tracks["confirmed"][doubtful] == 0]] = 0.0
        kept = np.flatnonzero(tracks["existence"])
        if len(kept) < len(tracks):
            self._tracks[: len(kept)], self._head["count"] = tracks.take(kept), len(kept)

    def _make_room(self, paths: int) -> None:
        """Swap the maps, and grow whatever is too small for this scan."""
        if paths > len(self._workspaces[0].gains):
            self._workspaces = [make_workspace(paths) for _ in self._workspaces]
            self._summaries = np.zeros(FIRST_NEWBORN + paths, BERNOULLI)
        admitted = 1 + np.count_nonzero(self._active()["label"] == NO_ROW)
        needed = self._cloud.particles["landmarks"].max() + admitted + paths + self._SPARE_LANDMARKS
        after, before = self._maps
        if len(after) < min(needed, MAX_LANDMARKS):
            # A row takes memory only once some particle writes to it.
            after = np.zeros((min(needed + 8, MAX_LANDMARKS), after.shape[1]), BERNOULLI)
        self._maps = Maps(before, after)

    def _begin_scan(self, link: Link, paths: Array) -> Scan:
        rows, background = np.full(len(self._summaries), NO_ROW), np.empty(len(paths))
        brief_tracks(self._world, link, self._head, self._tracks, rows, self._vehicle.mean)
        for work in self._workspaces:
            work.scratch["map"] = NO_ROW
        fill_background(self._world, link, paths, *self._vehicle, work.scratch[0], work.newborn, background)
        seconds, self._unscanned_seconds = self._unscanned_seconds, 0.0
        tracks, informed = self._tracks[: self._head["count"]], self._settings.proposal == "informed"
        return Scan(self._world, link, paths, background, tracks, rows, seconds, informed)

    def _reported(self, spread: Array, column: int) -> Array:
        """The paper's filters report the particles' spread alone."""
        return (
            widened(spread, self._joint.block(column, len(spread))) if self._world.street else spread.copy()
        )

    def _density(self, track: Record, kind: int) -> Gaussian:
        point, spread = track["summary"]["point"][kind].copy(), track["summary"]["covariance"][kind].copy()
        return Gaussian(point, self._reported(spread, track["column"]) if track["column"] else spread)

    def _add_density(self, track: Record, landmark: Landmark, density: Gaussian) -> bool:
        kind, summary, track["label"] = landmark.type, track["summary"], NO_ROW
        summary["weight"] = summary["mass"][kind] = 1.0
        summary["point"][kind], summary["covariance"][kind] = density
        if self._world.street:
            self._joint.add(track, density.covariance, np.zeros((3, POSE_SIZE)))
        return True
