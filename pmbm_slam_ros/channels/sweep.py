"""The estimator of a beam sweep, in which each beam has its own phase and timing.

Directions come from the beams' powers, which add up over the paths. A path's delay comes from the beams in
which it is the strongest. The elements of a side without beams are sampled at once, and keep their phases.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.channels.beamformer import Beam, model_error, steered, strongest_beam
from pmbm_slam_ros.channels.fit import Radio, Rays
from pmbm_slam_ros.channels.measured import Measured
from pmbm_slam_ros.channels.misfit import tolerated
from pmbm_slam_ros.channels.profile import FINE, Profile
from pmbm_slam_ros.channels.search import vertex
from pmbm_slam_ros.channels.spectra import Spectra
from pmbm_slam_ros.records import Array

_MOST_PATHS, _ROUNDS = 4, 3
_FALSE_ALARMS = 1e-3  # per scan
_COVERED = 0.1  # of the best gain of all beams together: directions with less are not searched
_DOMINANT = 4.0  # times the power of all other paths in a beam
_WEAKEST = 0.01  # of the strongest beam: no beam's pattern is known better
_LEAST_MODEL_ERROR = 0.01  # the same, for a path's direction
_RIVAL_MARGIN = 2.0


class SweepEstimator:
    """`misfit` is the share of the last scan's amplitudes, in energy, that the beams' patterns leave."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self.misfit = radio, 0.0

    @property
    def is_poor(self) -> bool:
        return self.misfit > tolerated(self._radio.rx.ports * self._radio.tx.ports)

    def __call__(self, spectra: Spectra, start: float | None) -> Measured | None:
        band, rx, tx = self._radio
        profile = Profile(band, spectra)
        taps = profile.taps.reshape(-1, rx.ports, tx.ports)
        summed = tuple(axis for axis, side in ((1, rx), (2, tx)) if side.beams is None)
        energies = (np.abs(taps) ** 2).sum(axis=summed, keepdims=True, dtype=float)
        together = taps[0].size // energies[0].size
        least = profile.noise * special.gammainccinv(together, _FALSE_ALARMS / energies.size)
        pulse_energy = (profile.pulse**2).sum() / FINE
        powers = ((energies - together * profile.noise) * (energies > least)).sum(axis=0) / pulse_energy
        self.misfit = 0.0
        if not powers.any():
            return None
        paths = _paths(rx, tx, powers)
        models = np.array([path.powers for path in paths])
        self.misfit = _left(powers, models.sum(axis=0)) / powers.sum()
        rows = []
        for path, others in zip(paths, models.sum(axis=0) - models, strict=True):
            # In the beams where the path counts, as a share of it.
            share = path.powers / (path.powers + others + 1e-300)
            left = _left(powers * share, (path.powers + others) * share)
            error = max(left / path.powers.sum(), _LEAST_MODEL_ERROR) + profile.noise / path.powers.sum()
            best = np.unravel_index((share * path.powers * (powers > 0)).argmax(), powers.shape)
            is_own = (powers > _WEAKEST * powers[best]) & (
                share >= min(share[best], _DOMINANT / (1 + _DOMINANT))
            )
            has_beams = rx.beams is not None or tx.beams is not None
            delay, variance = _delay(energies[:, is_own] if has_beams else np.abs(profile.taps) ** 2)
            variance += (2 * profile.half_width / FINE) ** 2 / 12
            values = taps[energies[:, best[0], best[1]].argmax()]
            arrival, departure = (
                _side(rx, path.beams[0], path.seen[0], values[:, best[1]], error, tx.beams is not None),
                _side(tx, path.beams[1], path.seen[1], values[best[0]], error, rx.beams is not None),
            )
            power = path.powers.sum() / (rx.gain(arrival.direction) * tx.gain(departure.direction))
            covariance = linalg.block_diag(variance, arrival.covariance, departure.covariance)
            rows.append(
                (
                    delay,
                    arrival.direction,
                    departure.direction,
                    covariance,
                    power,
                    (arrival.is_open, departure.is_open),
                )
            )
        *rays, covariances, gains, rivals = (np.array(column) for column in zip(*rows, strict=True))
        return Measured(Rays(*rays), covariances, gains, rivals.T)


class _Direction(NamedTuple):
    """A path's on one side. It `is_open` if the ports cannot tell it from quite another."""

    direction: Array
    covariance: Array
    is_open: bool


class _Path:
    """The pair of directions whose patterns best fit `powers`, (rx beams, tx beams).

    `seen` are the amplitudes that each side's beams were fitted to.
    """

    def __init__(self, rx: Aperture, tx: Aperture, powers: Array) -> None:
        amplitudes = np.sqrt(np.maximum(powers, 0.0))
        row, column = np.unravel_index(powers.argmax(), powers.shape)
        self.seen = amplitudes[:, column], amplitudes[row]
        self.beams = _beam(rx, self.seen[0]), _beam(tx, self.seen[1])
        pattern = np.outer(self.beams[0].response, self.beams[1].response)
        # Least squares on the powers, since the amplitudes of other paths would add to the gain.
        self.powers = pattern**2 * max((powers * pattern**2).sum() / (pattern**4).sum(), 1e-300)


def _paths(rx: Aperture, tx: Aperture, powers: Array) -> list[_Path]:
    """Each further path must dominate a beam. What only raises another's sidelobes is an error of pattern."""
    paths = [_Path(rx, tx, powers)]
    while len(paths) < _MOST_PATHS:
        modelled = sum(path.powers for path in paths)
        if not (powers > _DOMINANT * modelled + _WEAKEST * powers.max()).any():
            break
        trial = [*paths, _Path(rx, tx, powers - modelled)]
        for index in list(range(len(trial))) * _ROUNDS:
            trial[index] = _Path(rx, tx, powers - sum(path.powers for path in trial) + trial[index].powers)
        total = sum(path.powers for path in trial)
        margin = _WEAKEST * powers.max()
        if not all((path.powers > _DOMINANT * (total - path.powers) + margin).any() for path in trial):
            break
        paths = trial
    return paths


def _beam(aperture: Aperture, amplitudes: Array) -> Beam:
    if aperture.beams is None:
        return Beam(np.zeros(aperture.rank), np.ones(1), np.zeros((0, 0)))
    start = aperture.fine.directions[_scores(aperture, amplitudes).argmax()]
    return steered(aperture, amplitudes, start, partial(_patterns, aperture))


def _scores(aperture: Aperture, amplitudes: Array) -> Array:
    """The energy that each direction of the grid explains. Sidelobes alone can look like anything."""
    gains = aperture.fine.gains
    return (amplitudes @ np.abs(aperture.fine.filters)) ** 2 * (gains >= _COVERED * gains.max())


def _patterns(aperture: Aperture, directions: Array) -> Array:
    """The magnitudes of the responses, and their derivatives."""
    responses = aperture.responses(directions)
    return (responses * np.exp(-1j * np.angle(responses[:, :1]))).real


def _side(
    aperture: Aperture, beam: Beam, seen: Array, values: Array, error: float, other_sweeps: bool
) -> _Direction:
    if aperture.beams is None:
        beam = strongest_beam(aperture, values)
        explained = abs(np.vdot(beam.response, values)) ** 2 + 1e-300
        error = model_error(
            float(np.vdot(values, values).real) - explained, explained, len(values), aperture.freedom
        )
        # With no beams on either side, it is the elements that take turns.
        return _Direction(beam.direction, max(error, _LEAST_MODEL_ERROR) * beam.bound, not other_sweeps)
    scores = _scores(aperture, seen)
    rival = (scores * aperture.are_far(beam.direction[None])[0]).max()
    is_open = aperture.ports <= 1 + aperture.freedom or rival > (1 - _RIVAL_MARGIN * error) * scores.max()
    # All of an amplitude's error lies along it, not half as of a complex one.
    return _Direction(beam.direction, 2 * error * beam.bound, is_open)


def _delay(energies: Array) -> tuple[float, float]:
    """The mean and the variance of the peaks of `energies`, (taps, beams), round the period."""
    size, beams = len(energies), np.arange(energies.shape[1])
    peaks = energies.argmax(axis=0)
    before, here, after = (np.log(energies[(peaks + step) % size, beams] + 1e-300) for step in (-1, 0, 1))
    delays = peaks + vertex(before, here, after)
    centre = np.angle(np.exp(2j * math.pi * delays / size).sum()) * size / (2 * math.pi)
    lags = (delays - centre + size / 2) % size - size / 2
    return float(centre + lags.mean()), float(lags.var())


def _left(powers: Array, modelled: Array) -> float:
    return float(((np.sqrt(powers) - np.sqrt(modelled)) ** 2).sum())
