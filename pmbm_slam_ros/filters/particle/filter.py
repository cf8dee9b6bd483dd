"""What `pmb`, `pmbm` and `phd` share: everything but the association."""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.particle_filter import ParticleFilter
from pmbm_slam_ros.cores import usable_cores
from pmbm_slam_ros.filters.marginals import Scan, discount_direct_bend, merge_and_report
from pmbm_slam_ros.filters.particle import review
from pmbm_slam_ros.filters.particle.detections import detect
from pmbm_slam_ros.filters.particle.gating import gate, new_innovation
from pmbm_slam_ros.filters.particle.maps import ParticleMaps
from pmbm_slam_ros.filters.particle.mixture import DROPPED, TINY, averaged, by_kind, merged
from pmbm_slam_ros.filters.particle.particles import Particles
from pmbm_slam_ros.filters.particle.posterior import update_maps
from pmbm_slam_ros.filters.particle.prediction import predict_landmarks
from pmbm_slam_ros.filters.particle.proposal import draw_poses
from pmbm_slam_ros.filters.particle.shared_error import SharedError
from pmbm_slam_ros.filters.tracked import TrackedFilter
from pmbm_slam_ros.filters.tracks import TOTALS_FIELDS
from pmbm_slam_ros.models.geometry import HEADING, MOVING, POSE_SIZE, STATION, Link, Z
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.records import Array, Landmark, Record

MAX_TRACKS, _MOST_CARRIED = 96, 64
_TOTALS = np.dtype(TOTALS_FIELDS, align=True)


class RaoBlackwellizedFilter(TrackedFilter):
    """Given a trajectory the stations' maps are independent, so each has `ParticleMaps` of its own."""

    _make_maps: Callable[[ParticleFilter, int], ParticleMaps]

    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        super().__init__(parameters, next_id, np.zeros(1, _TOTALS)[0], np.zeros(MAX_TRACKS, review.TRACK))
        self._totals["count"] = 1
        self._settings = parameters.particle_filter
        self._threads = self._settings.threads or usable_cores()
        self._particles = Particles(parameters.particles, start, parameters.seed)
        self._vehicle = self._particles.moments()
        self._shared_error = SharedError(start.covariance, self._fixed_map)
        self._maps = defaultdict[int, ParticleMaps](
            partial(self._make_maps, self._settings, parameters.particles)
        )
        # Once glibc has freed a block this large, it reuses a scan's memory rather than fetch new pages.
        np.empty(30 << 20, np.uint8)

    def predict(self, step: MotionStep) -> None:
        before = self._vehicle.mean
        self._particles.predict(self._model, step, self._transition)
        self._shared_error.predict(self._model, step, before, self._transition)
        self._vehicle = self._particles.moments()
        self._totals["now"]["metres"] += math.dist(before[:Z], self._vehicle.mean[:Z])
        self._totals["now"]["seconds"] += step.seconds

    def vehicle(self) -> Gaussian:
        mean = self._vehicle.mean.copy()
        mean[HEADING] = wrapped(mean[HEADING])
        return Gaussian(mean, self._shared_error.widen(self._vehicle.covariance, 0))

    def particles(self) -> Array:
        poses = self._particles.states[:, :POSE_SIZE].copy()
        poses[:, HEADING] = wrapped(poses[:, HEADING])
        return poses

    def _update(self, link: Link, paths: Array, origins: Array) -> int:
        scan, particles, now = Scan(self._world, link, paths), self._particles, self._totals["now"]
        self._drop_tracks()
        old, maps = self._tracks[: self._totals["count"]], self._maps[link.station]
        if self._world.bend_metres:
            discount_direct_bend(scan, old[0], now, self._vehicle.mean, new_innovation())
            review.distrust_bent_walls(scan, old, now, self._vehicle.mean, new_innovation())
        if self._world.shared_error:
            self._follow_direct_path(scan, old)
        review.begin_tracks(self._world, link, old, now, self._vehicle.mean)
        maps.add(0, STATION, Gaussian(np.array(link.station_position), np.zeros((3, 3))))
        prior = maps.mixture = predict_landmarks(maps.mixture, maps.added, old, particles.weights)
        maps.added = []
        gated = gate(scan, particles, self._vehicle, prior, old["visibility"][prior.track])
        in_sight = old["probability"][prior.track, prior.kind] * gated.in_sight
        in_sight = np.bincount(prior.track, in_sight, len(old))
        old["in_sight"] = np.minimum(in_sight, self._world.detection_probability)

        informs = old["trusted"][prior.track] & (self._settings.proposal == "informed")
        log_draw = draw_poses(scan, particles, prior, gated, informs & (prior.kind < MOVING))
        free = range(len(old), MAX_TRACKS)
        pairs = detect(scan, particles, prior, gated, old, self._threads)
        chances, born = update_maps(scan, particles, log_draw, maps, gated, pairs, free)
        self._vehicle = particles.moments()

        self._totals["count"] += born
        tracks = self._tracks[: self._totals["count"]]
        review.open_tracks(tracks[len(old) :], link.station, now, self._vehicle.mean)
        self._summarize(tracks, link.station)
        self._evidence.table.p_detected.fill(0.0)
        np.add.at(self._evidence.table.p_detected, (pairs.track, gated.paths), chances)
        review.count_detections(scan, old, self._evidence, now, self._vehicle.mean)
        merge_and_report(self._world, old, self._evidence, np.empty((3, 3)), self._next_id, origins)
        leaving = review.prune_tracks(self._world, tracks, len(old), now, self._next_id)
        self._shared_error.update(scan, old, self._vehicle.mean)
        if particles.effective_share() < self._settings.resample_below:
            parents = particles.resample()
            for each in self._maps.values():
                each.resample(parents)
        return leaving

    def _follow_direct_path(self, scan: Scan, tracks: Array) -> None:
        """Move all particles alike, with their maps. If too few can fit, join them into one Gaussian."""
        particles, (mean, covariance) = self._particles, self._vehicle
        direct = self._shared_error.direct_path(scan, mean, tracks[0]["visibility"])
        if direct is None:
            return
        if particles.are_too_sparse(direct["jacobian"][:, :POSE_SIZE], covariance):
            particles.states[:], particles.covariance = mean, covariance.copy()
            for mixture in (maps.mixture for maps in self._maps.values()):
                mixture.point[:], mixture.covariance[:] = averaged(mixture, particles.weights)[-2:]
        shift, by_track = self._shared_error.correction(direct, covariance, tracks)
        particles.states += shift
        mean += shift
        tracks["trail"] += by_track[:, None]
        for maps in self._maps.values():
            maps.mixture.point[:] += by_track[maps.mixture.track, :, None]

    def _summarize(self, tracks: Array, station: int) -> None:
        """Give this station's tracks the particles' averages."""
        maps, own = self._maps[station], tracks["station"] == station
        average = averaged(maps.mixture, self._particles.weights * maps.presence(maps.mixture.label))
        average = merged(np.ones(1), average._replace(label=average.track))
        mass, mean, covariance = (each[own] for each in by_kind(average, average.track, len(tracks)))
        total = mass.sum(axis=1)
        tracks["existence"][own] = np.where(tracks["certain"][own], total > 0.0, np.minimum(total, 1.0))
        tracks["probability"][own], tracks["mean"][own] = mass / (total[:, None] + TINY), mean
        tracks["covariance"][own] = covariance

    def _drop_tracks(self) -> None:
        """Close the table's gaps, and keep room in it at the cost of the least likely."""
        tracks = self._tracks[: self._totals["count"]]
        doubtful = np.argsort(tracks["existence"] + tracks["confirmed"], kind="stable")[:-_MOST_CARRIED]
        doubtful = doubtful[(tracks["confirmed"][doubtful] == 0) & (tracks["existence"][doubtful] > 0.0)]
        tracks["existence"][doubtful] = 0.0
        self._totals["evictions"] += len(doubtful)
        kept = 1 + np.flatnonzero(tracks["existence"][1:])
        rows = np.full(len(tracks), DROPPED)  # the station's too, as it enters each scan anew
        rows[kept] = 1 + np.arange(len(kept))
        self._tracks[rows[kept]], self._totals["count"] = tracks[kept], 1 + len(kept)
        for station in [station for station, maps in self._maps.items() if not maps.renumber(rows)]:
            del self._maps[station]

    def _density(self, track: Record, kind: int) -> Gaussian:
        mean, spread, column = track["mean"][kind].copy(), track["covariance"][kind].copy(), track["column"]
        return Gaussian(mean, self._shared_error.widen(spread, column) if column else spread)

    def _add_density(self, track: Record, landmark: Landmark, density: Gaussian) -> bool:
        track["mean"][landmark.type], track["covariance"][landmark.type] = density
        self._maps[int(track["station"])].add(int(self._totals["count"]), landmark.type, density)
        self._shared_error.add(track, density.covariance, np.zeros((3, POSE_SIZE)))
        return True
