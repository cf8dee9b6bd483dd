"""A Gaussian sum over the vehicle and the calibration of the stations and antennas that have been heard."""

import math

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.filters.joint.update import kalman_update, make_update
from pmbm_slam_ros.models import calibration, motion
from pmbm_slam_ros.models.geometry import BIAS, DOD_AZIMUTH, HEADING, Link, X, Y
from pmbm_slam_ros.models.measurement import ABSENT, make_measurement
from pmbm_slam_ros.models.motion import ROLL, TILTED_SIZE, VEHICLE_SIZE, Gaussian, MotionModel, MotionStep
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array, Record
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.matching import POINT
from pmbm_slam_ros.slam.startup.seeds import bias_if_direct

_GATE = 16.0  # squared Mahalanobis distance


@kernel
def _predict(model: MotionModel, step: MotionStep, means: Array, covariances: Array, room: Array) -> None:
    for index in range(len(means)):
        motion.predict_gaussian(model, step, means[index], covariances[index], means.shape[1], room)


@kernel
def _observe(many: Gaussian, update: Record, measurements: Array, distances: Array) -> None:
    for index in range(len(distances)):
        one = Gaussian(many.mean[index], many.covariance[index])
        distances[index] = kalman_update(one, update, measurements[index], _GATE)


@kernel
def _thin(means: Array, covariances: Array, groups: Array, order: Array, most: int) -> int:
    """Move to the front of `order` those that lie a deviation or more from all before in their group.

    Returns how many.
    """
    count = 0
    for index in order:
        mean, distance = means[index], math.inf
        for kept in order[:count]:
            if groups[kept] != groups[index]:
                continue
            other, spread = means[kept], covariances[kept]
            x, y, xx, yy = mean[X] - other[X], mean[Y] - other[Y], spread[X, X] + 1e-6, spread[Y, Y] + 1e-6
            distance = (yy * x * x - 2.0 * spread[X, Y] * x * y + xx * y * y) / (xx * yy - spread[X, Y] ** 2)
            for entry in range(Y + 1, BIAS + 1 if distance < 1.0 else 0):
                gap = wrap(mean[entry] - other[entry]) if entry == HEADING else mean[entry] - other[entry]
                distance += gap * gap / (spread[entry, entry] + 1e-6)
            if distance < 1.0:
                break
        if distance >= 1.0 and count < most:
            order[count], count = index, count + 1
    return count


class Hypotheses:
    """`prior` is the calibration's, in the same layout. `aims` are the entries that turn or shift the map.

    `streaks` count the latest views in which each has fitted about as well as any, and `sightings` those
    in which it has found each station that has been heard. Their first column stands for all the others.
    Only `joint` learns a calibration. For the other filters it is as stated, and has no entries.
    """

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._model = parameters, motion.make_motion_model(parameters)
        self.learns, self.has_lone_station = parameters.filter == "joint", len(parameters.base_stations) == 1
        self._blocks: dict[calibration.Key, int] = {}
        self.prior, self.aims = Gaussian(np.zeros(POINT + 3), np.zeros(POINT + 3)), list[int]()
        self.means, self.covariances = np.zeros((0, POINT + 3)), np.zeros((0, POINT + 3, POINT + 3))
        self.log_odds, self.streaks = np.zeros(0), np.zeros(0)
        self.sightings, self._columns = np.zeros((0, 1), np.float32), dict[int, int]()

    def offsets(self, scan: Observation) -> Offsets:
        """Where a scan's blocks are. Those that it is the first to measure are added."""
        parameters, keys = self._parameters, calibration.keys_of(scan.link)
        station = parameters.base_stations[scan.source[0]]
        antenna = [*parameters.antennas.values(), Antenna()][scan.link.antenna]
        has_departures = scan.paths["measured"][:, DOD_AZIMUTH:].any()
        idle = [calibration.RANGE_ERROR] + [calibration.STATION_AIM] * (not has_departures)
        for key in keys if self.learns else ():
            quantity, of_station = key.quantity, key.quantity in calibration.OF_A_STATION
            if key not in self._blocks and quantity not in idle:
                mean, std, _ = calibration.prior_of(parameters, station if of_station else antenna, quantity)
                self._blocks[key] = len(self.prior.mean) if std.any() else ABSENT
                if std.any():
                    self._append(mean, std**2, of_station and quantity is not calibration.STATION_CLOCK)
        return Offsets(X, BIAS, ROLL, *(self._blocks.get(key, ABSENT) for key in keys))

    def column_of(self, station: int) -> int:
        """In `sightings`, which gain one for a station that is new."""
        if station not in self._columns:
            self._columns[station] = self.sightings.shape[1]
            self.sightings = np.hstack([self.sightings, self.sightings[:, :1]])
        return self._columns[station]

    def _append(self, mean: Array, variances: Array, is_aim: bool) -> None:
        entries, more = np.arange(len(mean)) + len(self.prior.mean), (0, len(mean))
        self.prior = Gaussian(np.append(self.prior.mean, mean), np.append(self.prior.covariance, variances))
        self.means, self.covariances = (
            np.pad(self.means, ((0, 0), more)),
            np.pad(self.covariances, ((0, 0), more, more)),
        )
        self.means[:, entries], self.covariances[:, entries, entries] = mean, variances
        self.aims += entries.tolist() * is_aim

    def add(self, vehicles: Gaussian, log_odds: float, clock: int) -> None:
        """Many `vehicles`, whose bias is against the station that has the `clock` block."""
        count = len(vehicles.mean)
        means, covariances = (
            np.tile(self.prior.mean, (count, 1)),
            np.tile(np.diag(self.prior.covariance), (count, 1, 1)),
        )
        means[:, :TILTED_SIZE], covariances[:, :TILTED_SIZE, :TILTED_SIZE] = vehicles
        self._shift_bias(Gaussian(means, covariances), clock, -1.0)
        self.means, self.covariances = (
            np.vstack([self.means, means]),
            np.vstack([self.covariances, covariances]),
        )
        self.log_odds, self.streaks = (
            np.append(self.log_odds, [log_odds] * count),
            np.pad(self.streaks, (0, count)),
        )
        self.sightings = np.pad(self.sightings, ((0, count), (0, 0)))

    def vehicles(self, chosen: Array, clock: int) -> Gaussian:
        """The inverse of `add`."""
        means, covariances = self._shift_bias(
            Gaussian(self.means[chosen], self.covariances[chosen]), clock, 1.0
        )
        return Gaussian(means[:, :TILTED_SIZE], covariances[:, :TILTED_SIZE, :TILTED_SIZE])

    def _shift_bias(self, many: Gaussian, clock: int, sign: float) -> Gaussian:
        if clock != ABSENT and not calibration.measures_ranges(self._parameters):
            many.mean[:, BIAS] += sign * (many.mean[:, clock] - self.prior.mean[clock])
            many.covariance[:, BIAS] += sign * many.covariance[:, clock]
            many.covariance[:, :, BIAS] += sign * many.covariance[:, :, clock]
        return many

    def predict(self, step: MotionStep) -> None:
        _predict(self._model, step, self.means, self.covariances, np.empty((VEHICLE_SIZE, VEHICLE_SIZE)))

    def centre_clocks(self, link: Link, delay: float) -> None:
        """A bias that is new may have moved by any amount, so each takes this path for the direct one."""
        self.means[:, BIAS] = bias_if_direct(link, self.means[:, :HEADING], delay)

    def observe(self, first: int, values: list[float], std: Array) -> Array:
        """Update by values of the entries from `first` on. Returns each hypothesis's squared distance."""
        rows, distances = len(values), np.zeros(len(self.means))
        measurements = make_measurement(values, std, {first: np.eye(rows)}).repeat(len(distances))
        measurements["residual"][:, :rows] -= self.means[:, first : first + rows]
        _observe(Gaussian(self.means, self.covariances), make_update(), measurements, distances)
        return distances

    def prune(self, least_log_odds: float, most: int, branches: bool) -> None:
        """Keep the `most` likeliest that differ, the best first. `branches` differ in their stations too."""
        order = np.argsort(-self.log_odds, kind="stable")[: np.count_nonzero(self.log_odds > least_log_odds)]
        groups = np.count_nonzero(self.sightings, axis=1) * branches
        self.take(order[: _thin(self.means, self.covariances, groups, order, most)])

    def take(self, kept: Array) -> None:
        self.means, self.covariances = self.means[kept], self.covariances[kept]
        self.log_odds, self.streaks = self.log_odds[kept], self.streaks[kept]
        self.sightings = self.sightings[kept]
