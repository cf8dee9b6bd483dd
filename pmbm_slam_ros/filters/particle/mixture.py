"""The landmarks of all particles, as one list of Gaussian components."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.geometry import KINDS
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.vectors import Vector, minus, plus_scaled, scaled, store_vector, vector_at
from pmbm_slam_ros.records import Array

TINY = 1e-100  # the floor of a mass, so that every ratio of masses exists
DROPPED = -1  # as a track: the component goes at the next merge, which saves a copy

_Densities = tuple[Array, Array, Array]  # the last three fields of a `Mixture`
_Matrix = tuple[Vector, Vector, Vector]
_NO_SPREAD = ((0.0, 0.0, 0.0),) * 3


class Mixture(NamedTuple):
    """Component c is one `kind` of the Bernoulli `label`, which belongs to a row of the `track` table.

    In particle n it is N(`point[c, :, n]`, `covariance[c]`), and `mass[c, n]` is the existence times the
    kind's probability. In `pmbm` a track has a Bernoulli for each local hypothesis, and else just one.
    """

    track: Array
    label: Array
    kind: Array
    mass: Array
    point: Array
    covariance: Array

    def take(self, chosen: Array) -> "Mixture":
        return Mixture(*(field[chosen] for field in self))

    def only(self, kept: Array) -> "Mixture":
        return self._replace(track=np.where(kept, self.track, DROPPED))

    def resampled(self, parents: Array) -> "Mixture":
        return self._replace(mass=self.mass.take(parents, -1), point=self.point.take(parents, -1))


def known_component(track: int, label: int, kind: int, density: Gaussian, particles: int) -> Mixture:
    """A landmark on which all particles agree."""
    point = np.repeat(density.mean[None, :, None], particles, axis=2)
    tracks, labels, kinds = np.array([[track], [label], [kind]], np.int64)
    return Mixture(tracks, labels, kinds, np.ones((1, particles)), point, density.covariance[None].copy())


def merged(weights: Array, *parts: Mixture) -> Mixture:
    """One component for each label and kind, with the mass, mean and covariance of those that it replaces.

    The covariance is averaged over the particles by their `weights`. What is `DROPPED` is left out.
    """
    track, label, kind = (np.concatenate([part[field] for part in parts]) for field in range(3))
    kept, targets = np.flatnonzero(track != DROPPED), np.full(len(track), DROPPED)
    _, firsts, targets[kept] = np.unique((label * KINDS + kind)[kept], return_index=True, return_inverse=True)
    firsts, count, begin = kept[firsts], len(firsts), 0
    densities = np.zeros((count, len(weights))), np.empty((count, 3, len(weights))), np.empty((count, 3, 3))
    for part in parts:
        mass, point, covariance = map(np.ascontiguousarray, part[3:])
        _absorb(targets[begin : begin + len(mass)], weights, (mass, point, covariance), densities)
        begin += len(part.kind)
    return Mixture(track[firsts], label[firsts], kind[firsts], *densities)


@kernel
def _absorb(targets: Array, weights: Array, part: _Densities, whole: _Densities) -> None:
    """Merge each component into its target in the `whole`, which is empty while its masses are 0."""
    (masses, points, covariances), (sums, means, moments) = part, whole
    for c, target in enumerate(targets):
        if target == DROPPED:
            continue
        mass, point, total, mean, moment = masses[c], points[c], sums[target], means[target], moments[target]
        is_first, old, new = total[0] == 0.0, 0.0, 0.0
        for n in range(0 if is_first else len(weights)):
            old, new = old + weights[n] * total[n], new + weights[n] * (mass[n] + TINY)
        for n in range(len(weights)):
            total[n] += mass[n] + TINY
        for row in range(3):
            for column in range(3):
                own = covariances[c, row, column]
                moment[row, column] = (
                    own if is_first else (old * moment[row, column] + new * own) / (old + new)
                )
            for n in range(len(weights) if is_first else 0):
                mean[row, n] = point[row, n]
        spread = _NO_SPREAD
        for n in range(0 if is_first else len(weights)):
            share, gap = mass[n] / total[n], minus(point_in(point, n), point_in(mean, n))
            spread = _plus_outer(spread, gap, weights[n] * mass[n] * (1.0 - share))
            mean[0, n], mean[1, n], mean[2, n] = plus_scaled(point_in(mean, n), gap, share)
        if not is_first:
            _add_scaled(moment, spread, 1.0 / (old + new))


def averaged(mixture: Mixture, weights: Array) -> Mixture:
    """The particles' average, as a mixture of one particle. Their `weights` may differ by component."""
    count = len(mixture.kind)
    average = mixture._replace(
        mass=np.empty((count, 1)), point=np.empty((count, 3, 1)), covariance=mixture.covariance.copy()
    )
    _average(mixture.mass * weights, mixture.point, *average[3:])
    return average


@kernel
def _average(masses: Array, points: Array, sums: Array, means: Array, covariances: Array) -> None:
    for c in range(len(masses)):
        origin, total, shift, spread = point_in(points[c], 0), TINY, (0.0, 0.0, 0.0), _NO_SPREAD
        for n, mass in enumerate(masses[c]):
            gap = minus(point_in(points[c], n), origin)
            total, shift, spread = total + mass, plus_scaled(shift, gap, mass), _plus_outer(spread, gap, mass)
        sums[c, 0] = total
        store_vector(means[c, :, 0], 0, plus_scaled(origin, shift, 1.0 / total))
        _add_scaled(covariances[c], _plus_outer(spread, shift, -1.0 / total), 1.0 / total)


@inner_kernel
def _add_scaled(target: Array, matrix: _Matrix, factor: float) -> None:
    for row in range(3):
        store_vector(target[row], 0, plus_scaled(vector_at(target[row], 0), matrix[row], factor))


@inner_kernel
def point_in(points: Array, n: int) -> Vector:
    return points[0, n], points[1, n], points[2, n]


@inner_kernel
def _plus_outer(matrix: _Matrix, a: Vector, weight: float) -> _Matrix:
    x, y, z = scaled(a, weight)
    return plus_scaled(matrix[0], a, x), plus_scaled(matrix[1], a, y), plus_scaled(matrix[2], a, z)


def by_kind(average: Mixture, rows: Array, count: int) -> tuple[Array, Array, Array]:
    """Tables of the masses, means and covariances of a mixture of one particle, by row and kind."""
    mass, mean, covariance = (np.zeros((count, KINDS, *shape)) for shape in ((), (3,), (3, 3)))
    mass[rows, average.kind], mean[rows, average.kind] = average.mass[:, 0], average.point[..., 0]
    covariance[rows, average.kind] = average.covariance
    return mass, mean, covariance


def sum_by(groups: Array, values: Array, count: int, rows: Array | None = None) -> Array:
    """Row g is the sum of the rows of `values`, or of its given `rows`, that are in group g."""
    sums, rows = np.zeros((count, values.shape[1])), np.arange(len(values)) if rows is None else rows
    _add_rows(np.ascontiguousarray(groups), np.ascontiguousarray(rows), np.ascontiguousarray(values), sums)
    return sums


@kernel
def _add_rows(groups: Array, rows: Array, values: Array, sums: Array) -> None:
    for k in range(len(groups)):
        total, row = sums[groups[k]], values[rows[k]]
        for n in range(len(row)):
            total[n] += row[n]
