"""The subcarriers of a radio, and its channel as a function of delay. Delays are counted in taps."""

import copy
import math

import numpy as np
from scipy import fft, ndimage, special

from pmbm_slam_ros.channels.phasors import phasors
from pmbm_slam_ros.records import Array

_OVERSAMPLING = 2
# Thirteen taps and ten powers interpolate to about single precision.
_REACH = 6
_NEIGHBOURS = np.arange(-_REACH, _REACH + 1)
_POWERS = np.arange(10)


class Band:
    """Subcarriers at the whole multiples `indices` of `spacing`, in Hz, above the lowest.

    `pulse` is the gain that all paths have at each, of mean power 1. `cell` is the resolution, in taps.
    """

    def __init__(self, indices: Array, spacing: float) -> None:
        span = int(indices.max()) + 1
        self.subcarriers = len(indices)
        self.tap_count = fft.next_fast_len(_OVERSAMPLING * span)
        self.period = 1.0 / spacing
        self.tap_seconds = self.period / self.tap_count
        self.bins = indices - span // 2
        self.slopes = -2j * math.pi * self.bins / self.tap_count
        self.volume = float(self.tap_count * self.slopes.imag.std())

        # The response at a fraction x of a tap, and its derivative, as sums over the neighbouring taps'
        # responses. The weights are polynomials in x.
        series = self.slopes ** _POWERS[:, None] / special.factorial(_POWERS)[:, None]
        inverse = np.linalg.pinv(np.exp(np.outer(_NEIGHBOURS, self.slopes)), 1e-7)
        self._weights = (np.stack([series, series * self.slopes], axis=1) @ inverse).conj()

        self._shape(np.ones(self.subcarriers))

    def shaped(self, pulse: Array) -> "Band":
        """The same subcarriers with another pulse."""
        if np.array_equal(pulse, self.pulse):
            return self
        band = copy.copy(self)
        band._shape(pulse / np.sqrt(np.mean(np.abs(pulse) ** 2)))
        return band

    def _shape(self, pulse: Array) -> None:
        self.pulse = pulse.astype(complex)
        self._scales = self.pulse * self.slopes ** np.array([[0], [1]]) / math.sqrt(self.subcarriers)
        self._matched_filter = self._scales[0, :, None].conj().astype(np.complex64)
        shares = np.abs(self._scales[0]) ** 2
        variance = shares @ (self.bins - shares @ self.bins) ** 2
        self.cell = self.tap_count / math.sqrt(12 * variance + 1)
        powers = np.abs(self.taps(self._scales[:1])[:, 0]) ** 2
        self.sidelobes = ndimage.maximum_filter1d(powers, 2 * _OVERSAMPLING - 1, mode="wrap")

    def rising(self, used: Array) -> Array:
        """The indices of the `used` subcarriers, from the lowest up."""
        return np.flatnonzero(used)[np.argsort(self.bins[used])]

    def responses(self, delays: Array) -> Array:
        """(paths, 2, subcarriers): each path's response, of unit norm, and its derivative."""
        response = phasors(delays[:, None] * self.slopes.imag)
        return response[:, None] * self._scales

    def taps(self, spectra: Array) -> Array:
        """(taps, n): the (n, subcarriers) `spectra` correlated with the response at each whole delay."""
        padded = np.zeros((self.tap_count, len(spectra)), np.complex64)
        padded[self.bins] = spectra.T * self._matched_filter
        return fft.ifft(padded, axis=0, norm="forward", overwrite_x=True)

    def correlations(self, taps: Array, delays: Array) -> Array:
        """(paths, 2, n): the spectra behind `taps` correlated with `responses(delays)`, by interpolation."""
        nearest = np.rint(delays)
        weights = (delays - nearest)[:, None] ** _POWERS @ self._weights.reshape(len(_POWERS), -1)
        weights = weights.reshape(len(delays), 2, len(_NEIGHBOURS)).astype(np.complex64)
        result = np.empty((len(delays), 2, taps.shape[1]), np.complex64)
        for path, tap in enumerate((nearest % self.tap_count).astype(int).tolist()):
            begin, end = tap - _REACH, tap + _REACH + 1  # A slice spares the copy, unless it wraps round.
            rows = (
                slice(begin, end)
                if begin >= 0 and end <= self.tap_count
                else (tap + _NEIGHBOURS) % self.tap_count
            )
            np.dot(weights[path], taps[rows], out=result[path])
        return result

    def lags(self, delays: Array, origins: Array) -> Array:
        """(delays, origins): how far each delay lies behind each origin, the short way round."""
        lags = delays[:, None] - origins
        return lags - self.tap_count * np.rint(lags / self.tap_count)
