"""The gain of each receive chain in one scan, which its automatic gain control sets anew for each packet."""

from collections import deque
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.channels.beamformer import steered
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.records import Array

_SAME = 0.8  # likeness in delay and departure, of a path and the ghosts that wrong gains make of it
_LEAST_STEP = 0.05  # RMS over the chains, as a share of the amplitude
_SIGNIFICANT = 5.0  # times the noise, for each chain
_MORE_THAN_PHASE = 6.0
_LEAST_GAIN = 0.1  # A dead chain's noise is not raised further.
_MEMORY = 20  # scans


class Steps(NamedTuple):
    """`phase_variance` is that of the chains about a plane wave."""

    gains: Array
    phase_variance: float


def gain_steps(residual: Residual, is_refining: bool) -> Steps | None:
    """From the strongest path, if its amplitudes differ between the chains while its phases fit a direction.

    Another ray at the same delay disturbs both alike. Once gains are known to step, any rest counts.
    """
    fit, rx = residual.fit, residual.fit.radio.rx
    if rx.ports == 1 or rx.beams is not None:
        return None
    path = int(fit.lone_energies.argmax())
    spectral, _, transmit = (likeness[path] for likeness in fit.likenesses)
    values = fit.at_receiver(path, spectral * transmit > _SAME) / rx.element_gains
    amplitudes = np.abs(values)
    level = float(np.sqrt(np.mean(amplitudes**2)))
    variance = float(amplitudes.var(ddof=1)) / level**2
    if variance < max(_SIGNIFICANT * residual.noise / level**2, 0.0 if is_refining else _LEAST_STEP**2):
        return None
    # A ray close by tilts the amplitudes across the array, so a tilt alone is no evidence.
    spare, uneven = rx.ports - 1 - rx.rank, variance
    if spare > 0:
        tilt = rx.positions @ np.linalg.lstsq(rx.positions, amplitudes, rcond=None)[0]
        uneven = float((amplitudes - tilt).var()) / level**2 * rx.ports / spare
    if uneven < _LEAST_STEP**2 and not is_refining:
        return None
    gains = np.maximum(amplitudes / level, _LEAST_GAIN)
    response = steered(rx, values / gains * rx.element_gains, fit.rays.arrivals[path]).response
    turned = values * (response / rx.element_gains).conj()
    phases, freedom = np.angle(turned * turned.sum().conj()), rx.ports - 1 - rx.freedom
    phase_variance = float(((phases * gains) ** 2).sum()) / freedom if freedom > 0 else variance
    if freedom > 0 and uneven < _MORE_THAN_PHASE * phase_variance and not is_refining:
        return None
    return Steps(gains, phase_variance)


class ChainPhases:
    """A step of gain turns a chain's phase a little too, which turns every DOA of that scan."""

    def __init__(self, positions: Array) -> None:
        to_slope = np.linalg.pinv(positions)
        self._shape = to_slope @ to_slope.T
        self._variances: deque[float] = deque(maxlen=_MEMORY)

    def slope_covariance(self, phase_variance: float) -> Array:
        """A few chains give a poor sample of the variance, so the recent scans' mean is its least."""
        self._variances.append(phase_variance)
        return max(phase_variance, float(np.mean(self._variances))) * self._shape
