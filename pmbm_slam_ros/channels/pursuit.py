"""Finds the paths of one channel in rounds: add the peaks of the residual, refit all, drop the needless."""

from collections import deque
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.channels.fit import NEARLY, Fit, Radio, Rays
from pmbm_slam_ros.channels.following import Follower
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.channels.search import best_rays, detection_threshold, faint_rays, peaks
from pmbm_slam_ros.records import Array

MOST_PATHS, _MOST_ROUNDS = 40, 8
_STEPS_IN_A_ROUND, _LAST_STEPS = 3, 6
_ROUGHLY = 0.01  # of the strongest new path: what a round's fit may leave unexplained
_MOST_OVERLAP = 0.97  # two paths more alike than this are one
_PORTS_TO_FOLLOW = 64  # With fewer, a path's beam holds too much of the others, and a search is cheap.
_NEAR_TAPS = 4
_ALIKE = 0.9
_CLOSE = 1.5  # resolution cells
ELEMENT_ERRORS = 0.005  # of a path's energy: what elements that are not yet learned may send elsewhere

# A path's diffuse tail casts a shadow, in which a weaker path is not believed.
_TAIL_SECONDS = 40e-9
_TAIL_MARGIN = 8.0  # times the usual level of the link's tails
_DARKEST = 0.05  # of the path's own energy
_FITTED_SHARE = 0.12  # of the shadow: brighter rays of a tail are fitted, lest they bias the path
_BELIEVED_SHARE = 1.5  # such a ray explains more once its neighbours are fitted too
_TAIL_ROUNDS = 2
_FAINTEST = 0.005  # a shadow below this is not searched
_TAIL_MEMORY = 100  # paths
_STRONG = 30.0  # times the threshold, for a path's tail to show


class Found(NamedTuple):
    """What the final fit leaves, and which of its rays are paths rather than part of another's tail.

    A ray's exposure is the energy of the strongest path whose tail it lies in, over its own. `tails` are the
    levels of the strong paths' tails.
    """

    residual: Residual
    are_paths: Array
    exposures: Array
    tails: list[float]


class Pursuit:
    def __init__(self, radio: Radio) -> None:
        self.threshold = detection_threshold(radio)
        self._tails: deque[float] = deque(maxlen=_TAIL_MEMORY)

        self._new_tails: list[float] = []
        self._follower: Follower | None = None

    def remember(self, found: Found) -> None:
        self._tails.extend(found.tails)
        can_follow = found.are_paths.any() and found.residual.fit.taps.shape[1] >= _PORTS_TO_FOLLOW
        can_follow = can_follow and self._darkness(found.residual) <= _FAINTEST  # Some paths are tails.
        self._follower = Follower(found.residual, found.are_paths) if can_follow else None

    def __call__(self, radio: Radio, taps: Array) -> Found:
        """`taps` are as `radio.band.taps` gives them."""
        _, rx, tx = radio
        self._new_tails = []
        parts = taps.view(np.float32)
        received = np.einsum("tp,tp->t", parts, parts).astype(float)
        nothing = Rays(np.zeros(0), np.zeros((0, rx.rank)), np.zeros((0, tx.rank)))
        start = self._followed(Residual(Fit(radio, taps, nothing), received))
        residual = self._pursued(start, 1.0, _MOST_ROUNDS)
        self._new_tails = self._tail_samples(residual)
        if has_tails := self._darkness(residual) > _FAINTEST:
            residual = self._pursued(residual, _FITTED_SHARE, _TAIL_ROUNDS)
        share = _FITTED_SHARE if has_tails else 1.0
        fit = self._settled(residual.fit, residual, share, NEARLY * residual.noise, _LAST_STEPS)
        if (
            fit.count == residual.fit.count
            and fit.explained - residual.fit.explained < rx.ports * tx.ports * residual.noise
        ):
            residual.fit = fit  # The profile has changed by less than its noise.
        else:
            residual = Residual(fit, received)
        are_paths = np.ones(fit.count, bool)
        if has_tails:
            are_paths = fit.contributions >= self._least_energy(
                fit, residual, _BELIEVED_SHARE, fit.rays.delays
            )
        exposures = _shading_energies(fit, fit.rays.delays) / fit.contributions
        return Found(residual, are_paths, exposures, self._new_tails)

    def _followed(self, empty: Residual) -> Residual:
        """With those of the last scan's paths that are still there."""
        if self._follower is None:
            return empty
        least = self.threshold * empty.noise
        fit = Fit(empty.fit.radio, empty.fit.taps, self._follower(empty.fit.taps, least))
        return Residual(self._settled(fit, empty, 1.0, 0.3 * least, _LAST_STEPS), empty.received)

    def _pursued(self, residual: Residual, share: float, rounds: int) -> Residual:
        """With every further ray that stands out from the noise and from that `share` of the shadows."""
        band = residual.fit.radio.band
        barred = np.zeros(band.tap_count, bool)
        for _ in range(rounds):
            before = residual.fit
            least = self._least_energy(before, residual, share, np.arange(band.tap_count))
            new, energies = self._candidates(residual, np.where(barred, np.inf, least))
            if not (before.count or len(energies) or barred.any()):
                new, energies = faint_rays(residual, self.threshold * residual.noise)
            if not len(energies):
                break
            tolerance = max(0.3 * self.threshold * residual.noise, _ROUGHLY * energies.max())
            fit = Fit(before.radio, before.taps, before.rays.joined(new))
            fit = self._settled(fit, residual, share, tolerance, _STEPS_IN_A_ROUND)
            residual = Residual(fit, residual.received)
            # A peak that has not become a further path is not tried again.
            tried = np.rint(new.delays).astype(int)
            failed = tried[self._paths_near(fit, tried) <= self._paths_near(before, tried)]
            barred[(failed[:, None] + np.arange(-1, 2)) % band.tap_count] = True
        return residual

    def _candidates(self, residual: Residual, least: Array) -> tuple[Rays, Array]:
        taps = peaks(residual, least)[: MOST_PATHS - residual.fit.count]
        rays, energies = best_rays(residual, taps)
        found = energies > np.maximum(least[taps], self.threshold * residual.noise_near(taps))
        return rays.take(found), energies[found]

    def _settled(self, fit: Fit, residual: Residual, share: float, tolerance: float, steps: int) -> Fit:
        """`fit` refined, and without the paths that explain too little."""
        while (fit := fit.refined(tolerance, steps)).count:
            least = self._least_energy(fit, residual, share, fit.rays.delays)
            merits = fit.contributions / (least + ELEMENT_ERRORS * _energy_in_common(fit))
            needless = (merits < 1.0) | ((fit.overlaps - np.eye(fit.count)).max(axis=1) > _MOST_OVERLAP)
            if not needless.any():
                break
            # Of paths that stand in for each other, only the weakest goes at once.
            ranks = np.argsort(np.argsort(merits))
            is_spared = (needless & (fit.overlaps > 0.1) & (ranks[:, None] > ranks)).any(axis=1)
            fit = Fit(fit.radio, fit.taps, fit.rays.take(~needless | is_spared))
        return fit

    def _paths_near(self, fit: Fit, taps: Array) -> Array:
        return (np.abs(fit.radio.band.lags(taps, fit.rays.delays)) < _NEAR_TAPS).sum(axis=1)

    def _least_energy(self, fit: Fit, residual: Residual, share: float, delays: Array) -> Array:
        """What a ray must explain at each of `delays` to be fitted."""
        darkness = self._darkness(residual)
        shadows = darkness * _shading_energies(fit, delays) if darkness else np.zeros(len(delays))
        return self.threshold * residual.noise + share * shadows

    def _darkness(self, residual: Residual) -> float:
        tails = sorted([*self._tails, *self._new_tails, *self._tail_samples(residual)])
        return min(max(_TAIL_MARGIN * tails[(len(tails) - 1) // 2], 0.0), _DARKEST) if tails else 0.0

    def _tail_samples(self, residual: Residual) -> list[float]:
        energies = residual.fit.energies
        least = max(0.3 * energies.max(initial=0.0), _STRONG * self.threshold * residual.noise)
        return residual.tails[energies > least].tolist()


def _shading_energies(fit: Fit, delays: Array) -> Array:
    """At each of `delays`, the most that is left of any path's energy, fading as its tail does."""
    band = fit.radio.band
    lags = band.lags(delays, fit.rays.delays)
    behind = np.exp(np.abs(lags) * (-band.tap_seconds / _TAIL_SECONDS))
    # Two paths that nearly cancel have far more energy than they explain.
    energies = np.minimum(fit.energies, 3 * fit.contributions)
    return (np.where(lags < 0, 1 / (1 + lags**2), behind) * energies).max(axis=1, initial=0.0)


def _energy_in_common(fit: Fit) -> Array:
    """That of the strongest other path with the same delay and the same direction on one side.

    Flawed elements on the other side make such a ghost of it. A pulse that was measured or learned has flaws
    too. Its ghosts have both directions of their path, and without arrays are only suspected close by.
    """
    spectral, *sides = fit.likenesses
    band, is_alike = fit.radio.band, spectral * np.maximum(*sides) > _ALIKE
    if (band.pulse != 1.0).any():
        reach = _CLOSE * band.cell if fit.entries == 1 else np.inf
        is_close = np.abs(band.lags(fit.rays.delays, fit.rays.delays)) < reach
        is_alike |= is_close & (sides[0] * sides[1] > _MOST_OVERLAP)
    np.fill_diagonal(is_alike, False)
    # A path and its close ghost each contribute little. Only an exact array can tell such a pair from one.
    is_flawed = any((side.element_gains != 1.0).any() for side in fit.radio[1:])
    return (is_alike * np.minimum(fit.energies, fit.explained if is_flawed else 3 * fit.contributions)).max(
        axis=1
    )
