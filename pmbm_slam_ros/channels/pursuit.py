"""Finds the paths of one channel in rounds: add the peaks of the residual, refit all, drop the needless."""

from collections import deque

import numpy as np

from pmbm_slam_ros.channels.fit import NEARLY, Fit, Radio, Rays
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.channels.search import best_rays, detection_threshold, faint_rays, peaks
from pmbm_slam_ros.records import Array

_MOST_PATHS, _MOST_ROUNDS = 40, 8
_STEPS_IN_A_ROUND, _LAST_STEPS = 3, 6
_ROUGHLY = 0.01  # of the strongest new path: what a round's fit may leave unexplained
_MOST_OVERLAP = 0.97  # two paths more alike than this are one
_NEAR_TAPS = 4
_ALIKE = 0.9
_ELEMENT_ERRORS = 0.005  # of a path's energy: what elements that are not yet learned may send elsewhere

# A path's diffuse tail casts a shadow, in which a weaker path is not believed.
_TAIL_SECONDS = 40e-9
_TAIL_MARGIN = 8.0  # times the usual level of the link's tails
_DARKEST = 0.05  # of the path's own energy
_TAIL_MEMORY = 100  # paths
_STRONG = 30.0  # times the threshold, for a path's tail to show


class Pursuit:
    def __init__(self, radio: Radio) -> None:
        self._radio = radio
        self._threshold = detection_threshold(radio)
        self._tails: deque[float] = deque(maxlen=_TAIL_MEMORY)

    def __call__(self, taps: Array) -> Residual:
        """What the final fit leaves of `taps`, which are as `Band.taps` gives them."""
        band, rx, tx = self._radio
        parts = taps.view(np.float32)
        received = np.einsum("tp,tp->t", parts, parts).astype(float)
        residual = Residual(
            Fit(self._radio, taps, Rays(np.zeros(0), np.zeros((0, rx.rank)), np.zeros((0, tx.rank)))),
            received,
        )
        barred = np.zeros(band.tap_count, bool)
        for turn in range(_MOST_ROUNDS):
            before = residual.fit
            least = self._least_energy(before, residual, np.arange(band.tap_count))
            new, energies = self._candidates(residual, np.where(barred, np.inf, least))
            if not turn and not len(energies):
                new, energies = faint_rays(residual, self._threshold * residual.noise)
            if not len(energies):
                break
            tolerance = max(0.3 * self._threshold * residual.noise, _ROUGHLY * energies.max())
            fit = Fit(self._radio, taps, before.rays.joined(new))
            residual = Residual(self._settled(fit, residual, tolerance, _STEPS_IN_A_ROUND), received)
            # A peak that has not become a further path is not tried again.
            tried = np.rint(new.delays).astype(int)
            failed = tried[self._paths_near(residual.fit, tried) <= self._paths_near(before, tried)]
            barred[(failed[:, None] + np.arange(-1, 2)) % band.tap_count] = True
        fit = self._settled(residual.fit, residual, NEARLY * residual.noise, _LAST_STEPS)
        if (
            fit.count == residual.fit.count
            and fit.explained - residual.fit.explained < rx.ports * tx.ports * residual.noise
        ):
            residual.fit = fit  # The profile has changed by less than its noise.
        else:
            residual = Residual(fit, received)
        self._tails.extend(self._tail_samples(residual))
        return residual

    def _candidates(self, residual: Residual, least: Array) -> tuple[Rays, Array]:
        taps = peaks(residual, least)[: _MOST_PATHS - residual.fit.count]
        rays, energies = best_rays(residual, taps)
        found = energies > np.maximum(least[taps], self._threshold * residual.noise_near(taps))
        return rays.take(found), energies[found]

    def _settled(self, fit: Fit, residual: Residual, tolerance: float, steps: int) -> Fit:
        """`fit` refined, and without the paths that explain too little."""
        while (fit := fit.refined(tolerance, steps)).count:
            least = self._least_energy(fit, residual, fit.rays.delays)
            merits = fit.contributions / (least + _ELEMENT_ERRORS * _energy_in_common(fit))
            needless = (merits < 1.0) | ((fit.overlaps - np.eye(fit.count)).max(axis=1) > _MOST_OVERLAP)
            if not needless.any():
                break
            # Of paths that stand in for each other, only the weakest goes at once.
            ranks = np.argsort(np.argsort(merits))
            is_spared = (needless & (fit.overlaps > 0.1) & (ranks[:, None] > ranks)).any(axis=1)
            fit = Fit(self._radio, fit.taps, fit.rays.take(~needless | is_spared))
        return fit

    def _paths_near(self, fit: Fit, taps: Array) -> Array:
        return (np.abs(self._radio.band.lags(taps, fit.rays.delays)) < _NEAR_TAPS).sum(axis=1)

    def _least_energy(self, fit: Fit, residual: Residual, delays: Array) -> Array:
        """What a path must explain at each of `delays` to stand out from the noise and from the tails."""
        band, tails = self._radio.band, sorted([*self._tails, *self._tail_samples(residual)])
        darkness = min(_TAIL_MARGIN * tails[(len(tails) - 1) // 2], _DARKEST) if tails else 0.0
        lags = band.lags(delays, fit.rays.delays)
        behind = np.exp(np.abs(lags) * (-band.tap_seconds / _TAIL_SECONDS))
        # Two paths that nearly cancel have far more energy than they explain.
        energies = np.minimum(fit.energies, 3 * fit.contributions)
        shadows = (np.where(lags < 0, 1 / (1 + lags**2), behind) * energies).max(axis=1, initial=0.0)
        return self._threshold * residual.noise + max(darkness, 0.0) * shadows

    def _tail_samples(self, residual: Residual) -> list[float]:
        energies = residual.fit.energies
        least = max(0.3 * energies.max(initial=0.0), _STRONG * self._threshold * residual.noise)
        return residual.tails[energies > least].tolist()


def _energy_in_common(fit: Fit) -> Array:
    """That of the strongest other path with the same delay and the same direction on one side.

    Flawed elements on the other side make such a ghost of it.
    """
    blocks = [gram[: fit.count, : fit.count] for gram in fit.grams]
    spectral, *sides = (
        np.abs(block) ** 2 / np.outer(block.diagonal(), block.diagonal()).real for block in blocks
    )
    is_alike = (spectral * np.maximum(*sides) > _ALIKE) & ~np.eye(fit.count, dtype=bool)
    return (is_alike * np.minimum(fit.energies, 3 * fit.contributions)).max(axis=1)
