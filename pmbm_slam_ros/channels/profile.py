"""The power of a scan over delay, through a window, for estimators that fit no model of the band."""

import math

import numpy as np
from scipy import fft

from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.channels.envelope import envelope_of, window_for
from pmbm_slam_ros.channels.residual import quietest
from pmbm_slam_ros.channels.spectra import Spectra
from pmbm_slam_ros.records import Array

FINE = 4  # points of the profile to a tap
_DYNAMIC_RANGE = 1e-9


class Profile:
    """`amplitudes` is the root of the power over all ports. `pulse` is that of one path at 0, of height 1.

    `half_width` is the pulse's at half its height, in points. `noise` is the power of one port at one point.
    """

    def __init__(self, band: Band, spectra: Spectra) -> None:
        flat, used = spectra.flattened(), spectra.weights > 0
        envelope = envelope_of(band, (np.abs(flat) ** 2).mean(axis=0), used)
        window = window_for(band, envelope, used)
        self._band, self._size = band, FINE * band.tap_count
        window /= window @ envelope
        self.samples = flat * window.astype(np.float32)
        self.pulse = np.abs(fft.ifft(self._padded(window * envelope)))
        self.pulse /= self.pulse[0]
        below = max(int((self.pulse < 0.5).argmax()), 1)
        self.half_width = float(np.interp(0.5, self.pulse[[below, below - 1]], [below, below - 1]))
        # The power has twice the bandwidth, which the band's taps hold, so it can be interpolated.
        self.taps = band.taps(self.samples) * np.float32(math.sqrt(band.subcarriers))
        coarse = (np.abs(self.taps) ** 2).sum(axis=1, dtype=float)
        powers = FINE * fft.irfft(fft.rfft(coarse), self._size)
        self.amplitudes = np.sqrt(np.maximum(powers, 0.0))
        floor = quietest(coarse, len(flat), 2 * self.half_width / FINE)
        floor = min(floor, len(flat) * spectra.most_noise * float(window @ window))
        self.noise = max(floor, _DYNAMIC_RANGE * coarse.max()) / len(flat)

    def at(self, point: float) -> Array:
        """Each port's complex value there."""
        return self.samples @ np.exp(2j * math.pi * self._band.bins * point / self._size)

    def _padded(self, spectrum: Array) -> Array:
        padded = np.zeros(self._size)
        padded[self._band.bins] = spectrum
        return padded
