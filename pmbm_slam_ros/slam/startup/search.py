"""Finds the vehicle: follows each pose that a scan suggests through the next scans, until one stands out."""

import math
from dataclasses import dataclass

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import HEADING, POSE_SIZE, Link, Z
from pmbm_slam_ros.models.motion import (
    VEHICLE_SIZE,
    Gaussian,
    MotionStep,
    make_motion_model,
    predict_gaussian,
)
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam.beliefs import UNKNOWN_VARIANCE, agree, conditioned, position_std, with_pose
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.snapshot import ALL_HEADINGS, Snapshot, Solution

# A view is a scan that is looked at. After the first few, each source gives at most ten a second.
VIEW_SECONDS = 0.095
_FEWEST_VIEWS = 3
# A view counts in full after this much travel, or this long a wait.
_NEW_VIEW_METRES, _NEW_VIEW_SECONDS, _LEAST_WEIGHT = 2.0, 5.0, 0.05
_MEMORY = 0.9

_STARTS, _MOST_CANDIDATES = 10, 8
_UNKNOWN_HEIGHT_STD = 30.0
_WRONG_HINT_ODDS = -4.0

_SOUND_ODDS, _SOUND_LEAD, _SOUND_STD = 15.0, 8.0, 3.0
_FIT_LEAD, _STALE_FIT, _UNRIVALLED_VIEWS = 2.0, 5.0, 3
# Several double bounces can pass for single ones for a while, so without the direct path it takes longer.
_INDIRECT_WEIGHT = 3.9


@dataclass
class Candidate:
    """`log_odds` is against chance, over views whose weights sum to `weight`. `fit` is the last one's."""

    vehicle: Gaussian
    log_odds: float
    fit: float
    direct_views: int
    views: int = 1
    weight: float = 1.0
    unrivalled_views: int = 0

    @property
    def has_direct_path(self) -> bool:
        return 2 * self.direct_views > self.views

    def follow(self, snapshot: Snapshot, weight: float) -> None:
        solution = snapshot.update(self.vehicle, weight)
        if solution.log_odds > 0.0:
            self.vehicle = conditioned(self.vehicle, solution.pose)
        self.log_odds = _MEMORY**weight * self.log_odds + max(solution.log_odds, 0.0)
        self.fit = solution.fit
        self.direct_views += solution.direct
        self.views += 1
        self.weight += weight

    def absorbs(self, other: "Candidate") -> bool:
        """A newcomer that lies within a candidate's covariance confirms it, unless it fits far better."""
        outdone = other.views == 1 < self.views and other.fit > self.fit + _STALE_FIT
        return not outdone and agree(self.vehicle, other.vehicle)


class Search:
    """Each candidate is a Kalman filter without a map, on the direct path and the single bounces.

    A path that fits by chance does so again in the next scan, so a view counts only as far as the vehicle has
    moved since the last. `candidates` has the best first. `incumbent` scores the pose of a running filter.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._model = parameters, make_motion_model(parameters)
        self._transition = np.empty((VEHICLE_SIZE, VEHICLE_SIZE))
        self._seconds, self._metres = 0.0, 0.0
        self._viewed: dict[Source, tuple[float, float]] = {}
        self.candidates: list[Candidate] = []
        self.incumbent: Candidate | None = None
        self.views = 0
        self.unusable_scans = 0

    def predict(self, vehicle: Gaussian, step: MotionStep) -> Gaussian:
        mean, covariance = vehicle.mean.copy(), vehicle.covariance.copy()
        predict_gaussian(self._model, step, mean, covariance, len(mean), self._transition)
        return Gaussian(mean, covariance)

    def add(self, scan: Observation, hint: Gaussian, incumbent: Gaussian | None) -> None:
        """`hint` is what is believed beforehand of the vehicle at this scan. It may be wrong."""
        self._move(scan.step)
        seconds, metres = self._viewed.get(scan.source, (-math.inf, -math.inf))
        if not len(scan.paths) or (self._seconds - seconds < VIEW_SECONDS and self.views >= _FEWEST_VIEWS):
            return
        snapshot = Snapshot(scan.link, scan.paths, self._parameters.planar)
        if not len(snapshot):
            self.unusable_scans += 1
            return
        self._viewed[scan.source] = self._seconds, self._metres
        self.views += 1
        novelty = (self._metres - metres) / _NEW_VIEW_METRES + (self._seconds - seconds) / _NEW_VIEW_SECONDS
        weight = min(max(novelty, _LEAST_WEIGHT), 1.0)
        for candidate in self.candidates:
            candidate.follow(snapshot, weight)
        if incumbent is not None:
            self.incumbent = self.incumbent or Candidate(incumbent, 0.0, 0.0, 0)
            self.incumbent.vehicle = incumbent
            self.incumbent.follow(snapshot, weight)
        for pose, log_odds, fit, direct in self._solutions(snapshot, scan.link, hint):
            if math.isfinite(log_odds):
                self.candidates.append(Candidate(with_pose(hint, pose), log_odds, fit, int(direct)))
        self._rank()

    def verdict(self) -> Candidate | None:
        """The best candidate, if it is sound."""
        if not self.candidates:
            return None
        best, *others = self.candidates
        lead = best.log_odds - max((other.log_odds for other in others), default=0.0)
        std = max(position_std(best.vehicle), math.sqrt(max(best.vehicle.covariance[Z, Z], 0.0)))
        # How many times over it meets the weakest of the three demands.
        margin = min(best.log_odds / _SOUND_ODDS, lead / _SOUND_LEAD, _SOUND_STD / max(std, 1e-9))
        if not best.has_direct_path:
            seasoned = best.weight >= _INDIRECT_WEIGHT and best.unrivalled_views >= _UNRIVALLED_VIEWS
        elif best.views < _FEWEST_VIEWS:
            seasoned = best.unrivalled_views > 1 and margin > 2.0
        else:
            # One that needed more views has had rivals, and must have shaken them off.
            seasoned = best.unrivalled_views >= (1 if best.views == _FEWEST_VIEWS else _UNRIVALLED_VIEWS)
        return best if seasoned and margin > 1.0 else None

    def _move(self, step: MotionStep) -> None:
        self._seconds += step.seconds
        if self._parameters.motion.model == "odometry":
            self._metres += math.hypot(step.forward, step.left) + step.position_std
        else:
            self._metres += step.seconds * max(_NEW_VIEW_METRES, abs(self._parameters.initial.speed))
        for candidate in self.candidates:
            candidate.vehicle = self.predict(candidate.vehicle, step)

    def _solutions(self, snapshot: Snapshot, link: Link, hint: Gaussian) -> list[Solution]:
        """The scan's own, with nothing taken from the hint but its height, and then with all of it."""
        unknown = hint.covariance.diagonal()[:POSE_SIZE] >= UNKNOWN_VARIANCE
        blind = np.array([True, True, unknown[Z], True, True])
        solutions = snapshot.solve(self._widened(hint, blind, snapshot, link), ALL_HEADINGS, _STARTS)
        if (unknown == blind).all():
            return solutions
        prior = self._widened(hint, unknown, snapshot, link)
        return [
            *(each._replace(log_odds=each.log_odds + _WRONG_HINT_ODDS) for each in solutions),
            *(snapshot.refine(prior, each.pose.mean) for each in solutions),
            *snapshot.solve(prior, hint.mean[HEADING : HEADING + 1], 2),
        ]

    def _widened(self, hint: Gaussian, unknown: Array, snapshot: Snapshot, link: Link) -> Gaussian:
        """The hint's pose, with its `unknown` entries anywhere within the station's reach."""
        reach = 0.5 * self._parameters.sensor.max_range
        anywhere = np.array([*link.station_position, 0.0, snapshot.shortest - 0.5 * reach])
        widths = np.array([reach, reach, _UNKNOWN_HEIGHT_STD, math.pi, reach])
        covariance = hint.covariance[:POSE_SIZE, :POSE_SIZE] * np.outer(~unknown, ~unknown)
        mean = np.where(unknown, anywhere, hint.mean[:POSE_SIZE])
        return Gaussian(mean, covariance + np.diag(unknown * widths**2))

    def _rank(self) -> None:
        """Keep the best distinct candidates, and two newcomers however poor their odds still are."""
        distinct: list[Candidate] = []
        for candidate in sorted(self.candidates, key=lambda each: (each.views == 1, -each.log_odds)):
            if not any(other.absorbs(candidate) for other in distinct):
                distinct.append(candidate)
        distinct.sort(key=lambda each: -each.log_odds)
        newcomers = [each for each in distinct[_MOST_CANDIDATES:] if each.views == 1]
        self.candidates = distinct[:_MOST_CANDIDATES] + newcomers[:2]
        for each in self.candidates:
            rivalled = any(other.fit > each.fit - _FIT_LEAD for other in self.candidates if other is not each)
            each.unrivalled_views = 0 if rivalled else each.unrivalled_views + 1
