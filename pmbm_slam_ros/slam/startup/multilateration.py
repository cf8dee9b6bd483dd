"""The start of a radio that reports one path a scan: a robust fit of the latest paths, from many guesses.

The unknowns are x, y, z and the heading now, and the odometry leads back from there to each path. Where the
clock is new at each stamp, only the differences within a stamp count. Vectors in the plane are complex.
"""

import cmath
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.calibration import RANGE_ERROR, measures_differences
from pmbm_slam_ros.models.geometry import BIAS, DELAY, HEADING, Link, X, Y, Z
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array, Fix
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.earlier_paths import ENTRIES, direct_paths
from pmbm_slam_ros.slam.startup.verdict import NOTHING_FITS, Verdict, rivals_in_words, what_is_open

_LEAST_PATHS, _MOST_PATHS = 8, 60
_INDEPENDENT_PATHS = 10.0  # of one station: more of them err alike
_PATIENCE = 1.0  # s for which the first fit waits for more paths
_FIT_SECONDS = 0.2  # between two fits
_GRID, _HEADINGS, _ITERATIONS = 5, 4, 12
_FREEDOM = 10.0  # of the residuals' Student distribution
_WORST_MISFIT = 5.0  # times the stated deviation
_HEIGHT_STD = 3.0  # m about the stations', where it is not given
_LEAST_REACH = 10.0  # m
_SPEED_STD = 1.5  # m/s, where the motion is not measured


class _Sighting(NamedTuple):
    """A path's `ENTRIES`, of which any may be missing, and the vehicle's pose in the odometry's frame."""

    link: Link
    seconds: float
    place: complex
    heading: float
    values: Array
    variances: Array  # infinite if missing


class _Sightings(NamedTuple):
    """All of them as arrays. The `earlier` poses are in the vehicle's frame now."""

    links: Sequence[Link]
    stations: Array
    ages: Array
    earlier: Array
    values: Array
    ranges: Array
    variances: Array


class Multilateration:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._sightings = parameters, deque[_Sighting](maxlen=_MOST_PATHS)
        self._heard_at: dict[Source, float] = {}
        self._seconds, self._fitted_at, self._place, self._heading = 0.0, -math.inf, 0j, 0.0
        self._look_seconds = 0.0 if measures_differences(parameters) else constants.TUNED.view_seconds
        self._fix: tuple[Fix, complex] | None = None
        self.verdict: Verdict | None = None

    @property
    def is_full(self) -> bool:
        return len(self._sightings) == _MOST_PATHS

    def add(self, scan: Observation, hint: Gaussian, trusts_hint: bool) -> bool:
        """Returns whether there is a new `verdict`. The `hint` gives the height, and may give more."""
        step = scan.step
        self._place += complex(step.forward, step.left) * cmath.rect(1.0, self._heading)
        self._seconds, self._heading = self._seconds + step.seconds, self._heading + step.turn
        for sample, _ in scan.aids:
            self._fix = (sample, self._place) if isinstance(sample, Fix) and trusts_hint else self._fix
        if not len(scan.paths) or self._seconds - self._heard_at.get(scan.source, -1.0) < self._look_seconds:
            return False
        self._heard_at[scan.source] = self._seconds
        path, entries = scan.paths[scan.paths["value"][:, DELAY].argmin()], list(ENTRIES)
        variances = np.where(path["measured"][entries], path["noise"].diagonal()[entries], np.inf)
        self._sightings.append(
            _Sighting(scan.link, self._seconds, self._place, self._heading, path["value"][entries], variances)
        )
        has_waited = self.is_full or self._seconds > _PATIENCE
        if (
            len(self._sightings) < _LEAST_PATHS
            or not has_waited
            or self._seconds - self._fitted_at < _FIT_SECONDS
        ):
            return False
        self._fitted_at, self.verdict = self._seconds, self._judge(hint, trusts_hint)
        return True

    def _prior(
        self, hint: Gaussian, trusts_hint: bool, stations: Array, has_ranges: bool
    ) -> tuple[Array, Array]:
        """Means and variances of the unknowns. What is open stays near the stations, or facing east."""
        known = (hint.covariance.diagonal()[:BIAS] < beliefs.UNKNOWN_VARIANCE) & [
            trusts_hint,
            trusts_hint,
            True,
            trusts_hint,
        ]
        # Far out, differences and bearings change too little to rule a place out, so it is taken to be near.
        reach = 1e4 if has_ranges else max(np.ptp(stations[:, :Z], axis=0).max(), _LEAST_REACH) * 0.5
        vague = [reach**2, reach**2, _HEIGHT_STD**2, math.pi**2 / 3.0]
        mean = np.where(known, hint.mean[:BIAS], [*stations.mean(axis=0), 0.0])
        variances = np.where(known, hint.covariance.diagonal()[:BIAS], vague)
        if self._fix and not known[X]:
            fix, place = self._fix
            mean[:Z] = fix.x, fix.y
            variances[:Z] = (fix.horizontal_std + abs(self._place - place) + constants.TUNED.rough_std) ** 2
        return mean, np.maximum(variances, 1e-8)

    def _guesses(self, seen: _Sightings, mean: Array, variances: Array, needs_heading: bool) -> Array:
        """A grid about the stations, as wide as they or their ranges."""
        ranges = seen.ranges[np.isfinite(seen.variances[:, 0])]
        has_ranges = len(ranges) and not measures_differences(self._parameters)
        lower, upper = seen.stations.min(axis=0), seen.stations.max(axis=0)
        margin = np.median(ranges) if has_ranges else 0.25 * (upper - lower)[:Z].max() + 1.0
        axes = [np.linspace(lower[axis] - margin, upper[axis] + margin, _GRID) for axis in (X, Y)]
        # Stations of one height leave a mirror image above them, which is not where a vehicle is.
        heights = [lower[Z] - 1.0 if variances[Z] == _HEIGHT_STD**2 else mean[Z]]
        turns = mean[HEADING] + np.arange(_HEADINGS if needs_heading else 1) * math.tau / _HEADINGS
        return np.stack(np.meshgrid(*axes, heights, turns), axis=-1).reshape(-1, BIAS)

    def _gathered(self) -> _Sightings:
        """Their variances include what the odometry has erred since, and the ranges' scale."""
        links, seconds, places, headings, values, variances = zip(*self._sightings, strict=True)
        motion, ages = self._parameters.motion, self._seconds - np.array(seconds)
        ways = (np.array(places) - self._place) * cmath.rect(1.0, -self._heading)
        earlier = np.column_stack([ways.real, ways.imag, np.array(headings) - self._heading])
        stations = np.array([each.station_position for each in links])
        ranges = np.array(values)[:, 0] - [each.clock_offset for each in links]
        wander = (
            ages * max(motion.std[:Z]) ** 2 + (_SPEED_STD * ages * motion.model.startswith("constant")) ** 2
        )
        noise = np.array(variances) + np.outer(ages, [0.0, motion.std[HEADING] ** 2, 0.0])
        reach = np.maximum(ranges, 0.0) * (not measures_differences(self._parameters))
        noise[:, 0] += wander + (RANGE_ERROR.usual_std[1] * reach) ** 2
        noise[:, 1:] += (wander / max(np.ptp(stations[:, :Z]), 1.0) ** 2)[:, None]
        return _Sightings(links, stations, ages, earlier, np.array(values), ranges, noise)

    def _linearized(self, seen: _Sightings, poses: Array) -> tuple[Array, Array]:
        """For each pose and sighting, the three residuals in deviations, and their Jacobian."""
        predicted, jacobian = direct_paths(seen.links, seen.earlier, poses)
        residuals, ages, variances = seen.values - predicted, seen.ages, seen.variances
        residuals[..., 1:] = wrapped(residuals[..., 1:])
        if measures_differences(self._parameters):
            shares = np.equal.outer(ages, ages) / variances[:, 0]
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            residuals[..., 0] -= residuals[..., 0] @ shares.T
            jacobian[..., 0, :] -= shares @ jacobian[..., 0, :]
        scales = variances**-0.5
        return residuals * scales, jacobian * scales[..., None]

    def _judge(self, hint: Gaussian, trusts_hint: bool) -> Verdict:
        seen, tuned = self._gathered(), constants.TUNED
        measured = np.isfinite(seen.variances)
        has_ranges = bool(measured[:, 0].any()) and not measures_differences(self._parameters)
        needs_heading = self._parameters.motion.model == "odometry" or bool(measured[:, 1].any())
        mean, variances = self._prior(hint, trusts_hint, seen.stations, has_ranges)
        poses, sources = (
            self._guesses(seen, mean, variances, needs_heading),
            [each.station for each in seen.links],
        )
        worth = np.minimum(_INDEPENDENT_PATHS / np.bincount(sources)[sources], 1.0)[:, None]
        longest_step = np.ptp(poses[:, :Z], axis=0).max() / _GRID
        for _ in range(_ITERATIONS):
            residuals, jacobian = self._linearized(seen, poses)
            weighted = (jacobian * (worth / (1.0 + residuals**2 / _FREEDOM))[..., None]).reshape(
                len(poses), -1, BIAS
            )
            gaps = np.column_stack(
                [mean[:HEADING] - poses[:, :HEADING], wrapped(mean[HEADING] - poses[:, HEADING])]
            )
            information = weighted.swapaxes(1, 2) @ jacobian.reshape(weighted.shape) + np.diag(
                1.0 / variances
            )
            pull = (residuals.reshape(len(poses), 1, -1) @ weighted)[:, 0] + gaps / variances
            steps = np.linalg.solve(information, pull[..., None])[..., 0]
            poses += steps / np.abs(steps / [*[longest_step] * 3, 1.0]).max(axis=1, keepdims=True).clip(1.0)

        costs = 0.5 * (_FREEDOM + 1.0) * (worth * np.log1p(residuals**2 / _FREEDOM)).sum(axis=(1, 2))
        costs += 0.5 * (gaps**2 / variances).sum(axis=1)
        best = costs.argmin()
        misfit = max(1.5 * np.median(np.abs(residuals[best][measured])), 1.0)
        covariance = misfit**2 * np.linalg.inv(information[best])
        covariance[Z, :] = covariance[:, Z] = covariance[Z] * (variances[Z] > 1e-8)
        pose = np.append(poses[best, :HEADING], math.remainder(poses[best, HEADING], math.tau))
        vehicle = beliefs.with_entries(hint, range(BIAS), pose, covariance)
        if not has_ranges:
            vehicle = beliefs.with_entries(vehicle, [BIAS], np.zeros(1), np.zeros((1, 1)))
        rivals = poses[costs < costs[best] + tuned.lead_odds] - poses[best]
        rivals[:, HEADING] = wrapped(rivals[:, HEADING])
        rivals = rivals[(rivals @ information[best] * rivals).sum(axis=1) > 25.0 * misfit**2]
        defect = NOTHING_FITS * bool(misfit > _WORST_MISFIT) or what_is_open(
            covariance.diagonal(), needs_heading, False
        )
        defect = defect or rivals_in_words(rivals)
        return Verdict(vehicle, 0.0 if defect else 2.0 * tuned.sound_odds, defect, vehicle, 0.0, False)
