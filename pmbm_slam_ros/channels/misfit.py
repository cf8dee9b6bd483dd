"""How far a channel is from a few separate rays."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.channels.fit import Fit
from pmbm_slam_ros.channels.pursuit import Found
from pmbm_slam_ros.channels.residual import quietest
from pmbm_slam_ros.records import Array

_MOST_TOLERATED, _TOLERATED_PER_PORT = 0.25, 0.01  # of the energy
_NEAR = 2.5  # resolution cells
_CROWD = 3.5  # rays
_DISTURBING = 0.01  # of a ray's energy
_FILLED = 0.52  # just over half
_CHANCE = 6.0  # standard deviations of the noise's energy


def tolerated(ports: int) -> float:
    """The misfit up to which rays are believed. The more ports, the less of it falls into a path's beam."""
    return min(_TOLERATED_PER_PORT * (ports + 1), _MOST_TOLERATED)


class Misfit(NamedTuple):
    """Shares of the signal's energy: what no ray explains, and that with what only a crowd of rays does.

    A crowd has about as many unknowns as the channel has independent samples around it. It fits anything, so
    its rays say nothing of the paths.
    """

    unexplained: float
    total: float


def misfit(found: Found, most_noise: float) -> Misfit:
    residual, fit = found.residual, found.residual.fit
    band, ports = fit.radio.band, fit.taps.shape[1]
    floor = min(
        quietest(residual.profile, ports, band.cell, _CHANCE), ports * min(residual.noise, most_noise)
    )
    chance = _CHANCE * floor * math.sqrt(band.tap_count * band.cell / ports)
    signal = (residual.received - floor).sum()
    if signal < chance:
        return Misfit(0.0, 0.0)
    unexplained = max((residual.profile - floor).sum() - chance, 0.0) / signal
    if not fit.count:
        return Misfit(unexplained, unexplained)
    is_crowded = _crowded_in_delay(found) | _crowded_in_angle(fit)
    energies = fit.lone_energies / fit.overlaps.sum(axis=1)
    return Misfit(unexplained, unexplained + (1 - unexplained) * energies[is_crowded].sum() / energies.sum())


def _weights(fit: Fit) -> Array:
    """(rays, rays): how much each counts in another's crowd. A far weaker one hardly disturbs it."""
    return np.minimum(fit.energies / (_DISTURBING * fit.energies[:, None]), 1.0)


def _crowded_in_delay(found: Found) -> Array:
    """Rays of one direction share one beam, however many ports there are."""
    fit, (_, receive, transmit) = found.residual.fit, found.residual.fit.likenesses
    band, ports = fit.radio.band, fit.taps.shape[1]
    is_near = np.abs(band.lags(fit.rays.delays, fit.rays.delays)) < _NEAR * band.cell
    shared = np.minimum((receive * transmit) ** 4 * found.are_paths + 2 * fit.entries / ports, 1.0)
    return (is_near * shared * _weights(fit)).sum(axis=1) > _CROWD


def _crowded_in_angle(fit: Fit) -> Array:
    """Rays that only one side can tell apart, and whose unknowns are many beside its ports."""
    spectral, receive, transmit = fit.likenesses
    is_crowded = np.zeros(fit.count, bool)
    for side, other in ((fit.radio.rx, transmit), (fit.radio.tx, receive)):
        neighbours = (spectral * other * _weights(fit)).sum(axis=1) - 1.0
        is_crowded |= (side.ports > 1) & (neighbours * (1 + side.freedom / 2) > _FILLED * side.ports)
    return is_crowded
