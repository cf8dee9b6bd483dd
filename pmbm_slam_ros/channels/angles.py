"""From what an aperture measured of a direction to azimuth and elevation, as far as they follow from it.

Several directions may fit: a panel's front and back, the cone around a line, grating lobes. The field of
view rules some out. An angle is measured if those that remain agree on it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.channels.aperture import Aperture, in_blocks, left_and_up
from pmbm_slam_ros.records import Array

_WIDEST_SPREAD = 0.1  # rad, RMS over the directions that fit
_WIDEST_STD = 0.5  # rad: a larger error is not Gaussian
_AROUND_CONE = np.linspace(0.0, 2 * math.pi, 360, endpoint=False)
_ALIKE = 0.05  # rad of RMS phase, between a direction and its grating lobe


class Angles(NamedTuple):
    """Azimuth and elevation of each path, NaN where not measured.

    `jacobians` is (paths, 2, freedom), by the aperture's tangents. `spreads` are variances to add.
    """

    values: Array
    jacobians: Array
    spreads: Array


class AngleReader:
    """`field_of_view` is the full width in azimuth and in elevation about the x axis."""

    def __init__(self, aperture: Aperture, field_of_view: tuple[float, ...]) -> None:
        self._aperture = aperture
        self._half_view = np.array(field_of_view) / 2
        self._aliases = _aliases(aperture)

    def __call__(self, directions: Array, covariances: Array, is_rough: bool) -> Angles:
        """`covariances` is (paths, freedom, freedom).

        Where the fit `is_rough`, the errors are too wide to rule much out. The likeliest angle is then given
        all the same, with a variance that covers the others.
        """
        aperture, count = self._aperture, len(directions)
        if not aperture.rank or not count:
            return Angles(
                np.full((count, 2), np.nan), np.zeros((count, 2, aperture.freedom)), np.zeros((count, 2))
            )
        stds = np.sqrt(np.einsum("pii->p", covariances))
        units, jacobians, lengths = self._candidates(directions, stds)
        angles, exist = np.stack(angles_of(units), axis=-1), lengths < 1.0 + 4.0 * stds[:, None]
        weights = possible = self._in_view(angles, exist)
        if is_rough:
            possible = possible * special.ndtr((1.0 - lengths) / stds[:, None]) + 1e-300
            possible /= possible.sum(axis=1, keepdims=True)
            weights = self._in_view(angles, lengths <= np.maximum(lengths.min(axis=1, keepdims=True), 1.0))
        values = np.angle(np.einsum("pc,pca->pa", weights, np.exp(1j * angles)))
        squares = wrapped(angles - values[:, None]) ** 2
        spreads = np.einsum("pc,pca->pa", possible, squares)
        jacobians = np.einsum("pc,pcaf->paf", weights, jacobians)
        unknown = np.einsum("pc,pca->pa", weights, squares) > _WIDEST_SPREAD**2
        if not is_rough:
            unknown |= np.einsum("paf,pfg,pag->pa", jacobians, covariances, jacobians) > _WIDEST_STD**2
        unknown[~exist.any(axis=1)] = True
        if aperture.rank == 1:  # One number gives one angle. The other is only as narrow as the view.
            unknown[:, int(abs(aperture.axes[0, 2]) < math.sqrt(0.5))] = True
        return Angles(np.where(unknown, np.nan, values), jacobians, spreads)

    def _in_view(self, angles: Array, exist: Array) -> Array:
        """Equal weights for the candidates in view, or else for those nearest to it."""
        beyond = np.where(exist, np.maximum(np.abs(angles) - self._half_view, 0.0).sum(axis=2), np.inf)
        remain = beyond <= beyond.min(axis=1, keepdims=True) + 1e-6
        return remain / remain.sum(axis=1, keepdims=True)

    def _candidates(self, directions: Array, stds: Array) -> tuple[Array, Array, Array]:
        """(paths, candidates): the unit vectors that fit, their angles' Jacobians, and their seen lengths.

        A length over 1 is no direction, unless by noise.
        """
        aperture, count = self._aperture, len(directions)
        if aperture.rank == 3:
            units, slopes = directions[:, None], left_and_up(directions)[:, None]
            lengths = np.ones((count, 1, 1))
        else:
            seen, unseen = aperture.axes[: aperture.rank], aperture.axes[aperture.rank :]
            turns = np.column_stack([np.cos(_AROUND_CONE), np.sin(_AROUND_CONE)])
            asides = (turns if aperture.rank == 1 else np.array([[1.0], [-1.0]])) @ unseen
            known = np.repeat(directions[:, None] + self._aliases, len(asides), axis=1)
            asides = np.tile(asides, (len(self._aliases), 1))
            lengths = np.linalg.norm(known, axis=2, keepdims=True)
            heights = np.sqrt(np.maximum(1.0 - lengths**2, 0.0))
            units = known @ seen / np.maximum(lengths, 1.0) + heights * asides
            # Along the array the slope has no limit, but the error goes only with the root of the noise.
            steepness = known / np.maximum(heights, np.sqrt(stds)[:, None, None])
            slopes = seen - steepness[..., None] * asides[:, None]
        tangents = left_and_up(units.reshape(-1, 3)).reshape(count, -1, 2, 3)
        tangents[..., 0, :] /= np.maximum(tangents[..., 1, 2:], 1e-9)
        return units, tangents @ slopes.swapaxes(2, 3), lengths[..., 0]


def angles_of(units: Array) -> tuple[Array, Array]:
    """Azimuth and elevation of vectors along the last axis."""
    x, y, z = np.moveaxis(units, -1, 0)
    return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


def _aliases(aperture: Aperture) -> Array:
    """The shifts of a direction that a panel or a line cannot see, zero among them."""
    if aperture.rank in (0, 3):
        return np.zeros((1, aperture.rank))
    exact = np.concatenate([_aliases_near(shifts, aperture) for shifts in in_blocks(aperture.lattice(2.0))])
    return np.unique(exact.round(5) + 0.0, axis=0)


def _aliases_near(shifts: Array, aperture: Aperture) -> Array:
    responses = np.exp(1j * (shifts @ aperture.positions.T).astype(np.float32))
    means = responses.mean(axis=1, keepdims=True)
    near = np.abs(means[:, 0]) > 0.85
    phases = np.angle(responses[near] / means[near])
    steps = phases @ np.linalg.pinv(aperture.positions).T
    return (shifts[near] - steps)[(phases - steps @ aperture.positions.T).std(axis=1) < _ALIKE]
