"""Which landmark each path of a drive truly came from, and what that path says about the state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.drive import DIRECT_ORIGIN, UNKNOWN_ORIGIN, Drive
from pmbm_slam_ros.evaluation.track import wrapped
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import DELAY, DOA_ELEVATION, DOD_ELEVATION, PATH_SIZE, Link
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, LandmarkType, Scan

# A path is a landmark's if its squared Mahalanobis distance at the true state is below this.
_GATE = 36.0
_UNMEASURED_VARIANCE = 100.0


class Sighting(NamedTuple):
    """`origin` is as in `Drive.origins`. `root` is R^(-1/2) H, over the pose and the landmark."""

    origin: int
    root: Array


class _Path(NamedTuple):
    value: Array
    noise: Array
    measured: Array

    def whiten(self, kind: int, rows: Array) -> Array:
        used = np.flatnonzero(self.measured[: geometry.modelled_size(kind)])
        return np.linalg.solve(np.linalg.cholesky(self.noise[np.ix_(used, used)]), rows[used])


def sightings(drive: Drive, states: Array) -> Iterator[list[Sighting]]:
    """For each scan, at its true state. The origins are the simulator's, or else found from the truth."""
    parameters = drive.parameters
    for index, (scan, state) in enumerate(zip(drive.scans, states, strict=True)):
        station = scan.station or next(iter(parameters.base_stations))
        link = _link(parameters, station, scan.antenna)
        receiver = geometry.place_receiver(state, link)
        sources, paths = _sources(drive, station, link), _paths(parameters, scan)
        origins = _recover(paths, sources, receiver, link) if drive.origins is None else drive.origins[index]
        seen = []
        for path, origin in zip(paths, origins, strict=True):
            if origin in sources:
                kind, point = sources[origin]
                jacobian = np.empty(geometry.JACOBIAN_SHAPE)
                geometry.path_jacobian(kind, receiver, link, point, jacobian)
                seen.append(Sighting(int(origin), path.whiten(kind, jacobian)))
        yield seen


def _link(parameters: Parameters, station: str, antenna: str) -> Link:
    antennas = parameters.antennas
    mount = antennas.get(antenna) or next(iter(antennas.values()), Antenna())
    return make_link(0, parameters.base_stations[station], mount, parameters.planar)


def _sources(drive: Drive, station: str, link: Link) -> dict[int, tuple[int, Vector]]:
    """The kind and the position of everything fixed that this station's paths may come from."""
    sources = {DIRECT_ORIGIN: (geometry.STATION, link.station_position)}
    for index, landmark in enumerate(drive.landmarks or ()):
        if landmark.station in ("", station) and landmark.type != LandmarkType.MOVING:
            x, y, z = map(float, landmark.position)
            sources[index] = int(landmark.type), (x, y, 0.0 if drive.parameters.planar else z)
    return sources


def _paths(parameters: Parameters, scan: Scan) -> list[_Path]:
    units = np.array([SPEED_OF_LIGHT, 1.0, 1.0, 1.0, 1.0])
    paths = []
    for index, value in enumerate(scan.paths):
        noise = (
            np.zeros((PATH_SIZE, PATH_SIZE)) if scan.covariances is None else scan.covariances[index].copy()
        )
        np.fill_diagonal(
            noise, np.where(noise.diagonal() > 0, noise.diagonal(), np.square(parameters.sensor.std))
        )
        measured = np.isfinite(value) & (noise.diagonal() < _UNMEASURED_VARIANCE)
        if parameters.planar:
            measured[[DOA_ELEVATION, DOD_ELEVATION]] = False
        paths.append(_Path(value * units, noise * np.outer(units, units), measured))
    return paths


def _recover(
    paths: list[_Path], sources: dict[int, tuple[int, Vector]], receiver: geometry.Receiver, link: Link
) -> Array:
    costs, predicted = np.empty((len(paths), len(sources))), np.empty(PATH_SIZE)
    for column, (kind, point) in enumerate(sources.values()):
        geometry.predict_path(kind, receiver, link, point, predicted)
        for row, path in enumerate(paths):
            residual = path.value - predicted
            residual[DELAY + 1 :] = wrapped(residual[DELAY + 1 :])
            costs[row, column] = min(np.square(path.whiten(kind, residual)).sum(), _GATE)
    origins = np.full(len(paths), UNKNOWN_ORIGIN)
    for row, column in zip(*linear_sum_assignment(costs), strict=True):
        if costs[row, column] < _GATE:
            origins[row] = list(sources)[column]
    return origins
