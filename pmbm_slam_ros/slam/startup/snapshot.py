"""The poses that explain one scan, each with its covariance and its odds."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    HEADING,
    POSE_SIZE,
    Link,
    X,
    Y,
    Z,
)
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam.startup.bounces import LEGS, NO_PATH, refine, search_subsets

ALL_HEADINGS = np.linspace(-math.pi, math.pi, 90, endpoint=False)
_GRID_BLUR = 0.025**2
_DIRECT_TRIALS = 5
_MOST_PATHS = 32
_GUESSED_ELEVATION_STD = 0.15
_TYPICAL_LENGTH = 30.0
_SAME_DIRECTION = 0.04
_EXACT = 1e-8
_AZIMUTHS, _ELEVATIONS = slice(DOA_AZIMUTH, None, 2), slice(DOA_AZIMUTH + 1, None, 2)


class Solution(NamedTuple):
    """`fit` is the scan's log-odds against chance at the pose, and `log_odds` those under the whole prior."""

    pose: Gaussian
    log_odds: float
    fit: float
    direct: bool


def _shadowed(value: Array) -> Array:
    """Which of the paths, sorted by delay, follow a shorter one from one end, or in plan from both.

    They share a bounce with it and have a further one, and together they would fit a wrong pose all too well.
    """
    apart = np.abs(wrapped(value[:, None, DOA_AZIMUTH:] - value[:, DOA_AZIMUTH:]))
    close = apart < _SAME_DIRECTION
    twins = close[..., 0] & close[..., 2]
    twins[:, :1] = False  # The direct path's twin bounces once, on the ground.
    return np.tril(twins | (close[..., 0] & close[..., 1]) | (close[..., 2] & close[..., 3]), -1).any(axis=1)


def _legs(link: Link, paths: Array, planar: bool) -> Array:
    """The paths that have a delay and both azimuths, the shortest first."""
    paths = paths[paths["measured"][:, [DELAY, DOA_AZIMUTH, DOD_AZIMUTH]].all(axis=1)]
    paths = paths[np.argsort(paths["value"][:, DELAY])[:_MOST_PATHS]]
    paths = paths[~_shadowed(paths["value"])]
    value, variance = paths["value"], paths["noise"].diagonal(axis1=1, axis2=2)
    azimuth, elevation, measured = (
        value[:, _AZIMUTHS],
        value[:, _ELEVATIONS],
        paths["measured"][:, _ELEVATIONS],
    )
    # An upright wall keeps a path's slope, so a missing elevation is best guessed from the other one.
    elevation = np.where(measured, elevation, -elevation[:, ::-1])
    upwards = np.where(measured, variance[:, _ELEVATIONS], 0.0 if planar else _GUESSED_ELEVATION_STD**2)
    level, rise = np.cos(elevation), np.sin(elevation)
    directions = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), rise], axis=2)
    legs = np.empty(len(paths), LEGS)
    legs["delay"] = value[:, DELAY]
    legs["arrival"] = directions[:, 0] @ np.array(link.mount_frame)
    legs["departure"] = directions[:, 1] @ np.array(link.station_frame)
    legs["variances"][:, DELAY] = variance[:, DELAY]
    legs["variances"][:, _AZIMUTHS] = np.maximum(variance[:, _AZIMUTHS] * level**2, upwards * rise**2)
    legs["variances"][:, _ELEVATIONS] = upwards
    return legs


class Snapshot:
    """Poses go in and come out as base_link's in the map. Inside they are the antenna's from the station."""

    def __init__(self, link: Link, paths: Array, planar: bool) -> None:
        self._link = link
        self._legs = _legs(link, paths, planar)

    def __len__(self) -> int:
        return len(self._legs)

    @property
    def shortest(self) -> float:
        """The least delay, in m."""
        return float(self._legs["delay"][0])

    def seems_direct(self, heading: float) -> bool:
        """Whether one of the two shortest paths arrives along the line on which it left."""
        cosine, sine = math.cos(heading), math.sin(heading)
        for _, (forward, left, up), departure, variances in self._legs[:2].tolist():
            back = sine * left - cosine * forward, -sine * forward - cosine * left, -up
            if math.dist(back, departure) ** 2 < 6.0 * variances[1:].sum():
                return True
        return False

    def solve(self, prior: Gaussian, headings: Array, count: int) -> list[Solution]:
        """Refine the `count` best starts among `headings` and the direct path's candidates."""
        legs = self._legs
        back, out = -legs["arrival"][:_DIRECT_TRIALS], legs["departure"][:_DIRECT_TRIALS]
        facing = np.arctan2(out[:, 1], out[:, 0]) - np.arctan2(back[:, 1], back[:, 0])
        directs = np.concatenate([np.arange(len(facing)), np.full(len(headings), NO_PATH)])
        inner = self._inwards(prior)
        poses, scores = np.zeros((len(directs), POSE_SIZE)), np.empty(len(directs))
        poses[:, Z], poses[:, BIAS] = inner.mean[Z], self.shortest - _TYPICAL_LENGTH
        poses[:, HEADING] = np.concatenate([facing, headings])
        hold = np.diag([1e-6, 1e-6, 1.0 / inner.covariance[Z, Z], 1.0 / _EXACT, 1e-6])
        systems = np.empty((len(legs) + 2, POSE_SIZE, POSE_SIZE + 1))
        search_subsets(legs, poses, directs, hold, _GRID_BLUR, systems, scores)

        information = np.linalg.inv(inner.covariance)
        # Next to a good heading lie others that lead to the same solution.
        swept = scores[len(facing) :]
        swept[(swept < np.roll(swept, 1)) | (swept < np.roll(swept, -1))] = -math.inf
        starts = [index for index in np.argsort(-scores)[:count] if scores[index] > -math.inf]
        return [self._refined(poses[index], inner, information, _GRID_BLUR, 1.0) for index in starts]

    def update(self, prior: Gaussian, weight: float = 1.0) -> Solution:
        """The solution next to a pose that is roughly known, the scan counting `weight` times."""
        inner = self._inwards(prior)
        spread = inner.covariance.diagonal()
        reach = inner.mean[:Z] @ inner.mean[:Z] + 1.0
        blur = min(spread[HEADING] + (spread[X] + spread[Y] + spread[BIAS]) / reach, 0.01)
        return self._refined(inner.mean.copy(), inner, np.linalg.inv(inner.covariance), blur, weight)

    def refine(self, prior: Gaussian, start: Array) -> Solution:
        """The solution next to `start`, which may lie far from the prior's mean."""
        inner, pose = self._inwards(prior), self._inwards(Gaussian(start, prior.covariance)).mean
        return self._refined(pose, inner, np.linalg.inv(inner.covariance), _GRID_BLUR, 1.0)

    def _refined(
        self, pose: Array, prior: Gaussian, information: Array, blur: float, weight: float
    ) -> Solution:
        mean, system = prior.mean.copy(), np.empty((POSE_SIZE, POSE_SIZE + 1))
        mean[HEADING] = pose[HEADING] + math.remainder(mean[HEADING] - pose[HEADING], math.tau)
        score, direct = refine(self._legs, pose, mean, information / weight, blur, system)
        covariance, offset = np.linalg.inv(weight * system[:, :POSE_SIZE]), pose - mean
        # Laplace's approximation to the integral over the prior.
        price = 0.5 * (offset @ information @ offset - np.linalg.slogdet(covariance @ information)[1])
        pose[HEADING] = math.remainder(pose[HEADING], math.tau)
        solved = self._shifted(Gaussian(pose, 0.5 * (covariance + covariance.T)), -1.0)
        return Solution(solved, weight * score - float(price), score, direct != NO_PATH)

    def _inwards(self, pose: Gaussian) -> Gaussian:
        five = Gaussian(
            pose.mean[:POSE_SIZE], pose.covariance[:POSE_SIZE, :POSE_SIZE] + _EXACT * np.eye(POSE_SIZE)
        )
        return self._shifted(five, 1.0)

    def _shifted(self, pose: Gaussian, sign: float) -> Gaussian:
        """To the antenna's offset from the station, or with a `sign` of -1 back."""
        forward, left, up = self._link.mount_position
        cosine, sine = math.cos(pose.mean[HEADING]), math.sin(pose.mean[HEADING])
        lever = np.array([cosine * forward - sine * left, sine * forward + cosine * left, up])
        mean, jacobian = pose.mean.copy(), np.eye(POSE_SIZE)
        mean[:HEADING] += sign * (lever - self._link.station_position)
        jacobian[X, HEADING], jacobian[Y, HEADING] = -sign * lever[Y], sign * lever[X]
        return Gaussian(mean, jacobian @ pose.covariance @ jacobian.T)
