"""What a fit leaves of the channel, tap by tap, and the noise that it shows."""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from pmbm_slam_ros.channels.fit import Fit
from pmbm_slam_ros.records import Array

_DYNAMIC_RANGE = 1e-6  # of the strongest tap: single precision tells no less from rounding
_AROUND = np.arange(-16, 17)
_BEHIND = np.arange(2, 9)


class Residual:
    """`profile` is the energy left in each tap, over all ports. `received` is that before the fit.

    `beamed` is (taps, paths): the channel, beamformed to each path.
    """

    def __init__(self, fit: Fit, received: Array) -> None:
        self.fit, self.received = fit, received
        spectral, signatures, self._ports = fit.factors[0][:, 0], fit.signatures, fit.taps.shape[1]
        self._signatures = signatures.astype(np.complex64)
        self._pulses = fit.radio.band.taps(spectral) * fit.gains
        # |tap - model|², multiplied out so that the taps are read only once.
        self.beamed = fit.taps @ self._signatures.conj().T
        modelled = self._pulses @ (signatures @ signatures.conj().T)
        self.profile = received + ((modelled - 2 * self.beamed) * self._pulses.conj()).real.sum(axis=1)
        self._median_share = special.gammaincinv(self._ports, 0.5)
        self.noise = max(float(_median(self.profile)) / self._median_share, _DYNAMIC_RANGE * received.max())

    def at(self, taps: Array) -> Array:
        """(taps, rx ports, tx ports)."""
        left = self.fit.taps[taps] - self._pulses[taps].astype(np.complex64) @ self._signatures
        return left.reshape(len(taps), self.fit.radio.rx.ports, self.fit.radio.tx.ports)

    def noise_near(self, delays: Array) -> Array:
        """The noise of one sample, with the reverberation from all directions around each delay."""
        return np.maximum(self._level(delays, _AROUND) / self._median_share, self.noise)

    @cached_property
    def tails(self) -> Array:
        """The energy in a tap just behind each path that noise does not explain, over the path's own."""
        excess = self._level(self.fit.rays.delays, _BEHIND) - self.noise * self._median_share
        return excess / self.fit.energies

    def _level(self, delays: Array, offsets: Array) -> Array:
        return _median(self.profile[(np.rint(delays).astype(int)[:, None] + offsets) % len(self.profile)])


def quietest(profile: Array, ports: int, cell: float, margin: float = 2.0) -> float:
    """The noise in a tap of `profile`, from its quietest stretch, so that echoes may fill all the rest.

    The least of several means is too low by chance, which `margin` standard deviations make up for.
    """
    length = min(max(len(profile) // 8, round(4 * cell)), len(profile))
    lowest = max(float(ndimage.uniform_filter1d(profile, length, mode="wrap").min()), 0.0)
    return lowest * math.exp(margin / math.sqrt(ports * length / cell))


def _median(values: Array) -> Array:
    """Along the last axis. On so few values `np.median` takes several times as long."""
    return np.sort(values)[..., values.shape[-1] // 2]
