"""Fits rays to a scan together with what the radio has done to it: its pulse, and its chains' gains.

Each correction is a hypothesis. It is kept if the rays that are found with it explain the samples better,
or with fewer of them.
"""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.channels.chains import gain_steps
from pmbm_slam_ros.channels.envelope import envelope_of
from pmbm_slam_ros.channels.fit import Radio
from pmbm_slam_ros.channels.pulse import PulseLearner
from pmbm_slam_ros.channels.pursuit import ELEMENT_ERRORS, MOST_PATHS, Found, Pursuit
from pmbm_slam_ros.channels.spectra import Spectra, sampled_powers, upper_quartile
from pmbm_slam_ros.records import Array

_MOST_CORRECTIONS = 4
_SILENT = 0.02  # of the upper quartile of the subcarriers' powers
_FALLEN = 0.5  # of the amplitude
_GAIN_PRICE = 3.0  # times the noise, for each chain
_EAGER_SCANS, _LAZY_PERIOD = 16, 16  # Once the pulse has not changed for so long, it is checked less often.


class Explanation(NamedTuple):
    """`samples` are the scan's, divided by `gains`. `phase_variance` is None unless those have stepped."""

    found: Found
    samples: Array
    gains: Array
    phase_variance: float | None = None

    def cost(self, threshold: float, noise: float, faint: float) -> float:
        """The energy that is left of the scan, over `noise`, plus a price for each unknown.

        Of the energy that a ray explains, up to `faint` counts as left.
        """
        fit = self.found.residual.fit
        left = (np.abs(self.samples - fit.model()) ** 2).reshape(len(self.gains), -1).sum(axis=1, dtype=float)
        steps = 0 if self.phase_variance is None else len(self.gains) - 1
        energy = left @ self.gains**2 + np.minimum(fit.contributions, faint).sum()
        return float(energy) / noise + threshold * fit.count + _GAIN_PRICE * steps


class HardwareFit:
    def __init__(self, radio: Radio) -> None:
        self._radio, self._pursuit, self._learner = radio, Pursuit(radio), PulseLearner(radio.band)
        self._filter = np.ones(radio.band.subcarriers, complex)
        self._scans_unchanged = 0

    def __call__(self, spectra: Spectra) -> Explanation:
        weights = spectra.weights * _is_heard(spectra.samples)
        best = self._start(spectra, self._filter * weights)
        self._scans_unchanged += 1
        checks_pulse = self._scans_unchanged < _EAGER_SCANS or self._scans_unchanged % _LAZY_PERIOD == 0
        if self._scans_unchanged < _EAGER_SCANS and (self._filter == 1.0).all():
            best = self._with_envelope(best, weights)
        for _ in range(_MOST_CORRECTIONS if best.found.residual.fit.count else 0):
            before, best = best, self._with_gains(best)
            if checks_pulse:
                best = self._with_pulse(best, weights)
            if best is before:
                break
        self._pursuit.remember(best.found)
        return best

    def plain(self, spectra: Spectra) -> Explanation:
        """With nothing that was learned of the pulse, and learning nothing."""
        return self._start(spectra, spectra.weights * _is_heard(spectra.samples))

    def is_better(self, trial: Explanation, other: Explanation, ray_share: float = 0.0) -> bool:
        """A ray must explain more than the noise could, and more than `ray_share` of the energy."""
        noise = min(one.found.residual.noise for one in (trial, other))
        terms = self._pursuit.threshold, noise, ray_share * other.found.residual.fit.explained
        return trial.found.residual.fit.count > 0 and trial.cost(*terms) < other.cost(*terms)

    def _start(self, spectra: Spectra, pulse: Array) -> Explanation:
        return Explanation(
            self._found(spectra.samples, pulse), spectra.samples, np.ones(self._radio.rx.ports)
        )

    def _found(self, samples: Array, pulse: Array) -> Found:
        band = self._radio.band.shaped(pulse)
        return self._pursuit(self._radio._replace(band=band), band.taps(samples))

    def _with_gains(self, best: Explanation) -> Explanation:
        steps = gain_steps(best.found.residual, best.phase_variance is not None)
        if steps is None:
            return best
        samples = best.samples / np.repeat(steps.gains, self._radio.tx.ports).astype(np.float32)[:, None]
        found = self._found(samples, best.found.residual.fit.radio.band.pulse)
        trial = Explanation(found, samples, best.gains * steps.gains, steps.phase_variance)
        return trial if self.is_better(trial, best, ELEMENT_ERRORS) else best

    def _with_envelope(self, best: Explanation, weights: Array) -> Explanation:
        """A first guess at a pulse that falls towards both edges. It needs no path to stand alone."""
        band, used, residual = self._radio.band, weights > 0, best.found.residual
        powers = (np.abs(best.samples) ** 2).mean(axis=0) / np.where(used, weights, 1.0) ** 2
        envelope = envelope_of(band, powers, used, residual.noise)
        if envelope[band.rising(used)[[0, -1]]].max() > _FALLEN:
            return best
        trial = best._replace(found=self._found(best.samples, envelope * weights))
        # Two close paths can make such a spectrum too.
        if trial.found.residual.fit.count > residual.fit.count - 2 and residual.fit.count < MOST_PATHS // 2:
            return best
        return self._adopted(trial, best, weights)

    def _with_pulse(self, best: Explanation, weights: Array) -> Explanation:
        pulse = self._learner.better_pulse(best.found.residual, best.samples)
        if pulse is None:
            return best
        return self._adopted(
            best._replace(found=self._found(best.samples, pulse * (weights > 0))), best, weights
        )

    def _adopted(self, trial: Explanation, best: Explanation, weights: Array) -> Explanation:
        """The better of the two, whose pulse is kept."""
        self._learner.forget()
        if not self.is_better(trial, best):
            return best
        # A subcarrier that is silent now may be heard in the next scan.
        band = trial.found.residual.fit.radio.band
        used = band.rising(weights > 0)
        self._filter = np.interp(band.bins, band.bins[used], band.pulse[used] / weights[used])
        self._scans_unchanged = 0
        return trial


def _is_heard(samples: Array) -> Array:
    """False for a subcarrier with little but noise. To leave out one that has only faded costs nothing."""
    powers = sampled_powers(samples)
    return powers >= _SILENT * upper_quartile(powers)
