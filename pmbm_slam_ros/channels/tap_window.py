"""An impulse response that was cut short, so that echoes fill all but its first taps."""

import math
from collections import deque

import numpy as np

from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.channels.spectra import Spectra
from pmbm_slam_ros.records import Array

_LEADING, _FADED = 3, 6  # taps of the radio
_MEMORY = 10  # scans
_CHANCE = 2.5  # standard deviations
_COLOURED = 2.0  # Noise that has passed the pulse's filter is that much higher within its band.


class TapWindow:
    """`start` is the delay of the radio's first tap, in the band's taps."""

    def __init__(self, band: Band) -> None:
        self._band, self._step = band, band.tap_count / (np.ptp(band.bins) + 1)
        self._powers: deque[float] = deque(maxlen=_MEMORY)

    def noise_ceiling(self, spectra: Spectra, start: float) -> float:
        """The most noise that a sample can have, from the first taps of this scan and the last few."""
        taps = spectra.samples @ self._responses(start, np.arange(_LEADING)).conj().T
        self._powers.append(float(np.mean(np.abs(taps) ** 2)) * spectra.unit**2)
        margin = _COLOURED * math.exp(_CHANCE / math.sqrt(taps.size * len(self._powers)))
        return margin * float(np.mean(self._powers)) / spectra.unit**2

    def faded(self, spectra: Spectra, start: float) -> Spectra:
        """With the last taps faded out, since the period puts them just ahead of the first."""
        back = np.arange(min(_FADED, self._band.subcarriers // 4))
        responses = self._responses(start, -1 - back)
        cut = spectra.samples @ responses.conj().T * np.cos(math.pi / 2 * back / len(back)) ** 2
        return spectra._replace(samples=(spectra.samples - cut @ responses).astype(np.complex64))

    def _responses(self, start: float, taps: Array) -> Array:
        return self._band.responses(start + self._step * taps)[:, 0]
