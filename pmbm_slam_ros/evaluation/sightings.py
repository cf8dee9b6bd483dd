"""Which landmark each path of a drive truly came from, and what that path says about the state."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.drive import DIRECT_ORIGIN, UNKNOWN_ORIGIN, Drive
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.geometry import BIAS, DELAY, PATH_SIZE, Link, Receiver
from pmbm_slam_ros.models.vectors import Vector
from pmbm_slam_ros.records import Array, LandmarkType, Record
from pmbm_slam_ros.slam.inputs.checks import PathChecks
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.inputs.links import Links, Source

# A path is a landmark's if its squared Mahalanobis distance at the true state is below this.
_GATE = 36.0

Emitters = dict[int, tuple[int, Vector]]  # the kind and the position of each origin


class Sighting(NamedTuple):
    """`origin` is as in `Drive.origins`. `root` is R^(-1/2) H, over the pose and the landmark."""

    origin: int
    root: Array


def sightings(drive: Drive, states: Array) -> Iterator[list[Sighting]]:
    """For each scan, at its true state. The origins are the simulator's, or else found from the truth."""
    parameters = replace(drive.parameters, tuning=replace(drive.parameters.tuning, noise_inflation=1.0))
    links, drops = Links(parameters), Drops()
    checks = PathChecks(parameters, drops)

    @cache
    def emitters_of(source: Source) -> Emitters:
        emitters = {DIRECT_ORIGIN: (geometry.STATION, links[source].station_position)}
        for index, landmark in enumerate(drive.landmarks or ()):
            if landmark.station in ("", source[0]) and landmark.type != LandmarkType.MOVING:
                x, y, z = map(float, landmark.position)
                emitters[index] = int(landmark.type), (x, y, 0.0 if parameters.planar else z)
        return emitters

    for index, (scan, state) in enumerate(zip(drive.scans, states, strict=True)):
        source = links.resolve(scan, drops)
        if source is None:
            yield []
            continue
        paths, link, emitters = checks(scan, state[BIAS]), links[source], emitters_of(source)
        receiver = geometry.place_receiver(state, link)
        if drive.origins is not None and len(paths) == len(scan.paths):
            origins = drive.origins[index].tolist()
        else:
            origins = _recover(paths, emitters, receiver, link)
        yield [
            Sighting(origin, _root(path, *emitters[origin], receiver, link))
            for path, origin in zip(paths, origins, strict=True)
            if origin in emitters
        ]


def _whitened(path: Record, kind: int, rows: Array) -> Array:
    used = np.flatnonzero(path["measured"][: geometry.modelled_size(kind)])
    return np.linalg.solve(np.linalg.cholesky(path["noise"][np.ix_(used, used)]), rows[used])


def _root(path: Record, kind: int, point: Vector, receiver: Receiver, link: Link) -> Array:
    jacobian = np.empty(geometry.JACOBIAN_SHAPE)
    geometry.path_jacobian(kind, receiver, link, point, jacobian)
    return _whitened(path, kind, jacobian)


def _recover(paths: Array, emitters: Emitters, receiver: Receiver, link: Link) -> list[int]:
    kinds = np.array([kind for kind, _ in emitters.values()])
    predicted = np.empty((len(emitters), PATH_SIZE))
    for (kind, point), row in zip(emitters.values(), predicted, strict=True):
        geometry.predict_path(kind, receiver, link, point, row)
    costs = np.empty((len(paths), len(emitters)))
    for path, row in zip(paths, costs, strict=True):
        residuals = path["value"] - predicted
        residuals[:, DELAY + 1 :] = wrapped(residuals[:, DELAY + 1 :])
        for kind in set(kinds.tolist()):
            row[kinds == kind] = np.square(_whitened(path, kind, residuals[kinds == kind].T)).sum(axis=0)
    origins, names = [UNKNOWN_ORIGIN] * len(paths), list(emitters)
    for index, column in zip(*linear_sum_assignment(np.minimum(costs, _GATE)), strict=True):
        if costs[index, column] < _GATE:
            origins[index] = names[column]
    return origins
