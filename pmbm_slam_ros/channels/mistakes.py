"""Two mistakes in how a radio's samples are written down, which no shape or unit shows."""

import math

import numpy as np

from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.channels.hardware import HardwareFit
from pmbm_slam_ros.channels.misfit import misfit, tolerated
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.channels.spectra import Spectra, sampled
from pmbm_slam_ros.records import Array

_CLEARER, _SHARPER = 3.0, 1.1
_LEAD_FOR_ORDER, _SCANS_FOR_ORDER = 3, 30
_APART = 2.0  # resolution cells
_VOTES, _MAJORITY = 10, 0.9
_LOPSIDED = 0.2


class SubcarrierOrder:
    """An FFT puts the upper half of the band first. Read as rising, the phase breaks in the middle."""

    def __init__(self, band: Band, hardware: HardwareFit) -> None:
        self._band, self._hardware = band, hardware
        self._window = np.hanning(np.ptp(band.bins) + 3)[band.bins - band.bins.min() + 1]
        self._lead = self._scans = 0
        self._is_borne_out = False

    @property
    def is_likely(self) -> bool:
        return self._lead >= _LEAD_FOR_ORDER

    @property
    def is_mended(self) -> bool:
        """Only where rays have fitted the other order: dense multipath can fade in the middle of the band."""
        return self._lead > 0 and self._is_borne_out

    def __call__(self, spectra: Spectra) -> Spectra:
        """In the order that the link's first scans bear out."""
        if abs(self._lead) < _LEAD_FOR_ORDER and self._scans < _SCANS_FOR_ORDER:
            self._scans += 1
            self._lead += self._vote(spectra, _swapped(spectra))
        return _swapped(spectra) if self.is_mended else spectra

    def _vote(self, given: Spectra, swapped: Spectra) -> int:
        as_given, other = self._profile(given), self._profile(swapped)
        # A break leaks into all taps, and the guard bands belong at the edges, where the window is low.
        clarity = math.exp(np.log(as_given / other).mean()) * (other.sum() / as_given.sum()) ** 2
        # Where noise hides that, the break still splits each peak.
        sharpness = ((other / other.sum()) ** 2).sum() / ((as_given / as_given.sum()) ** 2).sum()
        if clarity < 1 / _CLEARER or (clarity < _CLEARER and sharpness < _SHARPER):
            return -int(clarity < 1 / _CLEARER or sharpness < 1 / _SHARPER)
        trials = [self._hardware.plain(spectra) for spectra in (swapped, given)]
        fits = [misfit(one.found, math.inf).total <= tolerated(len(given.samples)) for one in trials]
        if not any(fits):
            return int(clarity > _CLEARER)
        is_better = fits[0] and self._hardware.is_better(trials[0], trials[1])
        self._is_borne_out |= is_better
        return 1 if is_better else -1

    def _profile(self, spectra: Spectra) -> Array:
        """The power over delay. The window hides the band's edges, and so shows a break."""
        taps = self._band.taps(sampled(spectra.samples) * self._window)
        return (np.abs(taps) ** 2).sum(axis=1, dtype=float) + 1e-30


def _swapped(spectra: Spectra) -> Spectra:
    return Spectra(np.fft.fftshift(spectra.samples, -1), np.fft.fftshift(spectra.weights), spectra.unit)


class TimeReversal:
    """Swapped I and Q conjugate the channel. That fits as well, but the echoes then come first."""

    def __init__(self) -> None:
        self._votes = self._reversed = 0

    @property
    def is_likely(self) -> bool:
        return self._votes >= _VOTES and self._reversed >= _MAJORITY * self._votes

    def add(self, residual: Residual, is_poor: bool) -> None:
        """Weighs the decibels above the noise on each side of the strongest ray, and counts rays that fit."""
        fit, band = residual.fit, residual.fit.radio.band
        strongest = fit.rays.delays[[fit.lone_energies.argmax()]]
        levels = np.log(np.maximum(residual.received / (2 * np.median(residual.received) + 1e-30), 1.0))
        lean = float(levels @ np.sign(band.lags(np.arange(band.tap_count), strongest)[:, 0]))
        lags = band.lags(fit.rays.delays, strongest) / band.cell
        before, after = int((lags < -_APART).sum()), int((lags > _APART).sum())
        if abs(lean) > _LOPSIDED * levels.sum() if is_poor else before + after >= 2:
            self._votes += 1
            self._reversed += lean <= 0.0 and (is_poor or before > 2 * after)
