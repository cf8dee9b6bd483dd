"""The start of a radio that reports one path a scan: a robust fit of the latest paths, from many guesses.

The unknowns are x, y, z and the heading now, and the odometry leads back from there to each path. Where the
clock is new at each stamp, only the differences within a stamp count. Vectors in the plane are complex.
"""

import cmath
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.calibration import RANGE_ERROR, measures_differences
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH, DOD_AZIMUTH, HEADING, X, Y, Z
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.vectors import Rotation
from pmbm_slam_ros.records import Array, Fix, Record
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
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
    """A range, an arrival in the odometry's frame and a departure in the map, of which any may be missing."""

    station: tuple[float, float, float]
    source: int
    seconds: float
    antenna: complex  # in the odometry's frame
    height: float  # of the antenna on the vehicle
    values: tuple[float, float, float]
    variances: tuple[float, float, float]  # infinite if missing


def _azimuth(frame: Rotation, path: Record, entry: int) -> float:
    azimuth, elevation = path["value"][entry : entry + 2]
    x, y, _ = (math.cos(azimuth), math.sin(azimuth), math.tan(elevation)) @ np.array(frame)
    return math.atan2(y, x)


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
        step, link = scan.step, scan.link
        self._place += complex(step.forward, step.left) * cmath.rect(1.0, self._heading)
        self._seconds, self._heading = self._seconds + step.seconds, self._heading + step.turn
        for sample, _ in scan.aids:
            self._fix = (sample, self._place) if isinstance(sample, Fix) and trusts_hint else self._fix
        if not len(scan.paths) or self._seconds - self._heard_at.get(scan.source, -1.0) < self._look_seconds:
            return False
        self._heard_at[scan.source] = self._seconds
        path, entries = scan.paths[scan.paths["value"][:, DELAY].argmin()], [DELAY, DOA_AZIMUTH, DOD_AZIMUTH]
        offset, share = link.range_error
        values = (
            (path["value"][DELAY] - link.clock_offset - offset) / (1.0 + share),
            _azimuth(link.mount_frame, path, DOA_AZIMUTH) + self._heading,
            _azimuth(link.station_frame, path, DOD_AZIMUTH),
        )
        antenna = self._place + complex(*link.mount_position[:Z]) * cmath.rect(1.0, self._heading)
        variances = np.where(path["measured"][entries], path["noise"].diagonal()[entries], np.inf)
        self._sightings.append(
            _Sighting(
                link.station_position,
                link.station,
                self._seconds,
                antenna,
                link.mount_position[Z],
                values,
                tuple(variances),
            )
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

    def _guesses(self, seen: _Sighting, mean: Array, variances: Array, needs_heading: bool) -> Array:
        """A grid about the stations, as wide as they or their ranges."""
        ranges = np.asarray(seen.values)[np.isfinite(np.asarray(seen.variances)[:, 0]), 0]
        has_ranges = len(ranges) and not measures_differences(self._parameters)
        lower, upper = np.min(seen.station, axis=0), np.max(seen.station, axis=0)
        margin = np.median(ranges) if has_ranges else 0.25 * (upper - lower)[:Z].max() + 1.0
        axes = [np.linspace(lower[axis] - margin, upper[axis] + margin, _GRID) for axis in (X, Y)]
        # Stations of one height leave a mirror image above them, which is not where a vehicle is.
        heights = [lower[Z] - 1.0 if variances[Z] == _HEIGHT_STD**2 else mean[Z]]
        turns = mean[HEADING] + np.arange(_HEADINGS if needs_heading else 1) * math.tau / _HEADINGS
        return np.stack(np.meshgrid(*axes, heights, turns), axis=-1).reshape(-1, BIAS)

    def _linearized(self, seen: _Sighting, poses: Array) -> tuple[Array, Array]:
        """For each pose and sighting, the three residuals in deviations, and their Jacobian."""
        station, values, ages = (
            np.asarray(seen.station),
            np.asarray(seen.values),
            self._seconds - np.asarray(seen.seconds),
        )
        motion, turn = self._parameters.motion, poses[:, HEADING, None] - self._heading
        way = (np.asarray(seen.antenna) - self._place) * np.exp(1j * turn)
        ray = station[:, :Z] @ (1.0, 1j) - (poses[:, :Z] @ (1.0, 1j))[:, None] - way
        rise = station[:, Z] - (poses[:, Z, None] + seen.height) * (not self._parameters.planar)
        distance = np.hypot(abs(ray), rise) + 1e-6
        by_pose = np.stack(np.broadcast_arrays(-1.0, -1j, 0.0, -1j * way), axis=-1)  # of the ray
        by_range, by_bearing = (
            (by_pose * ray.conj()[..., None]).real,
            (by_pose / (ray[..., None] + 1e-6)).imag,
        )
        by_range[..., Z] = -rise
        jacobian = np.stack([by_range / distance[..., None], by_bearing - [0, 0, 0, 1], by_bearing], axis=-2)
        bearings = np.angle(ray)
        angles = wrapped(
            np.stack([values[:, 1] + turn - bearings, values[:, 2] + math.pi - bearings], axis=-1)
        )
        residuals = np.concatenate([(values[:, 0] - distance)[..., None], angles], axis=-1)

        wander = (
            ages * max(motion.std[:Z]) ** 2 + (_SPEED_STD * ages * motion.model.startswith("constant")) ** 2
        )
        variances = np.asarray(seen.variances) + np.outer(ages, [0.0, motion.std[HEADING] ** 2, 0.0])
        reach = np.maximum(values[:, 0], 0.0) * (not measures_differences(self._parameters))
        variances[:, 0] += wander + (RANGE_ERROR.usual_std[1] * reach) ** 2
        variances[:, 1:] += (wander / max(np.ptp(station[:, :Z]), 1.0) ** 2)[:, None]
        if measures_differences(self._parameters):
            shares = np.equal.outer(ages, ages) / variances[:, 0]
            shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
            residuals[..., 0] -= residuals[..., 0] @ shares.T
            jacobian[..., 0, :] -= shares @ jacobian[..., 0, :]
        scales = variances**-0.5
        return residuals * scales, jacobian * scales[..., None]

    def _judge(self, hint: Gaussian, trusts_hint: bool) -> Verdict:
        seen, tuned = _Sighting(*zip(*self._sightings, strict=True)), constants.TUNED  # type: ignore[arg-type]
        measured = np.isfinite(seen.variances)
        has_ranges = bool(measured[:, 0].any()) and not measures_differences(self._parameters)
        needs_heading = self._parameters.motion.model == "odometry" or bool(measured[:, 1].any())
        mean, variances = self._prior(hint, trusts_hint, np.asarray(seen.station), has_ranges)
        poses, counts = self._guesses(seen, mean, variances, needs_heading), np.bincount(seen.source)
        worth = np.minimum(_INDEPENDENT_PATHS / counts[np.asarray(seen.source)], 1.0)[:, None]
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
