"""Learns the pulse or filter that all of a link's paths share, as a complex gain for each subcarrier."""

import math
from collections import deque

import numpy as np

from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.channels.fit import Fit
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.records import Array

_REACH = 6.0  # resolution cells to each side of a path
_SAME_DIRECTION = 0.8
_MOST_CLUSTERS = 4
_SEVERAL_PORTS = 4  # enough to tell that a cluster has one direction
_MANY_PORTS = 16  # enough that no other path has it
_STEADY_SCANS, _STEADY = 3, 0.9  # and the share of the deviations' power that is in their mean
_CLEAR = 300.0  # energy over noise, for a path to show its shape
_SHARP = 12.0  # times the usual power of what is not smooth: a filter's edge or notch
_LEAST_DEVIATION = 3e-4  # of the pulse's energy
_SIGNIFICANT = 3.0  # times what noise alone would give
_DISAGREEMENT = 0.25
_LINEAR_PHASE = 0.9  # the share of a deviation that is in the amplitude
_MEMORY = 20  # scans


class PulseLearner:
    """A wrong pulse makes a cluster of rays of each path, whose spectrum is a sample of the right one.

    Echoes beside a path look the same, but differ from path to path. So a deviation counts if separate paths
    agree on it. That of a lone path must be symmetric in delay, or be steady and have the path's direction.
    """

    def __init__(self, band: Band) -> None:
        self._places = (band.bins - band.bins.min() + 0.5) / (np.ptp(band.bins) + 1)
        self._terms = min(round(4 * _REACH), band.subcarriers // 3)
        self._cosines = np.cos(math.pi * np.outer(self._places, np.arange(self._terms)))
        self.forget()

    def forget(self) -> None:
        """The deviations so far were from another pulse."""
        # For the strongest cluster and for the others: sums of weighted deviations, weights, and their noise.
        self._sums = np.zeros((2, len(self._places)), complex)
        self._weights, self._noises = np.zeros((2, 2))
        self._own_powers: deque[float] = deque(maxlen=_MEMORY)

    def better_pulse(self, residual: Residual, samples: Array) -> Array | None:
        """With this scan's evidence added. `samples` is (ports, subcarriers)."""
        fit = residual.fit
        pulse, clusters = fit.radio.band.pulse, _clusters(fit, _CLEAR * residual.noise)
        if not clusters:
            return None
        for total in (self._sums, self._weights, self._noises):
            total *= 1 - 1 / _MEMORY
        for rank, spectrum in enumerate(fit.spectra_of(samples, *map(np.array, zip(*clusters, strict=True)))):
            deviation, energy = self._deviation(spectrum, fit.radio.band, fit.rays.delays[clusters[rank][0]])
            noise = self._terms * residual.noise / energy
            if not rank:
                self._own_powers.append(_power(deviation) - noise)
            weight = 1.0 / (noise + 10 * _LEAST_DEVIATION)
            self._sums[min(rank, 1)] += weight * deviation
            self._weights[min(rank, 1)] += weight
            self._noises[min(rank, 1)] += weight**2 * noise
        weights = np.maximum(self._weights, 1e-30)
        (own, others), (own_noise, other_noise) = self._sums / weights[:, None], self._noises / weights**2
        size = _power(own)
        if size < max(_SIGNIFICANT * own_noise, _LEAST_DEVIATION):
            return None
        if self._weights[1] and size > _SIGNIFICANT * other_noise:
            if _power(own - others) > _DISAGREEMENT * size + own_noise + other_noise:
                return None
            return pulse + self._sums.sum(axis=0) / self._weights.sum()
        if clusters[0][1].sum() < 3:  # Two rays are likelier two paths, and may be symmetric too.
            return None
        is_steady = len(self._own_powers) >= _STEADY_SCANS and size > _STEADY * np.mean(self._own_powers)
        if is_steady and len(samples) >= _SEVERAL_PORTS:
            return pulse + own
        phases = np.exp(1j * np.angle(pulse))
        in_amplitude = (own / phases).real
        return (
            pulse + in_amplitude * phases
            if _power(in_amplitude) > _LINEAR_PHASE * (size - own_noise)
            else None
        )

    def _deviation(self, spectrum: Array, band: Band, delay: float) -> tuple[Array, float]:
        """How a cluster's spectrum differs from the pulse at the best gain and delay, and its energy."""
        used, slopes = band.pulse != 0, band.slopes - np.average(band.slopes, weights=np.abs(band.pulse) ** 2)
        curvature = _power(slopes * band.pulse)
        for _ in range(4):
            shape = spectrum * np.exp(-slopes * delay)
            gain = np.vdot(band.pulse, shape) / len(shape)
            step = (np.vdot(slopes * band.pulse, shape) / len(shape) / gain).real / curvature
            delay += min(max(step, -0.5), 0.5)
        rough = (shape / gain - band.pulse)[used]
        # The pulse itself is among the shapes, so that it can lose a roughness that it should not have.
        shapes = np.column_stack([self._cosines, band.pulse])[used]
        normal = shapes.conj().T @ shapes + 1e-6 * np.eye(self._terms + 1)
        smooth = shapes @ np.linalg.solve(normal, shapes.conj().T @ rough)
        rest = np.abs(rough - smooth) ** 2
        deviation = np.zeros(len(shape), complex)
        deviation[used] = np.where(rest > _SHARP * np.median(rest), rough, smooth)
        return deviation, abs(gain) ** 2 * len(shape)


def _clusters(fit: Fit, least: float) -> list[tuple[int, Array]]:
    """The strongest rays, each with a mask of the rays close by in the same direction."""
    band, (_, receive, transmit) = fit.radio.band, fit.likenesses
    distances = np.abs(band.lags(fit.rays.delays, fit.rays.delays)) / band.cell
    is_aligned = receive * transmit > _SAME_DIRECTION
    reach = np.inf if fit.taps.shape[1] >= _MANY_PORTS else _REACH
    free = fit.lone_energies > least
    clusters: list[tuple[int, Array]] = []
    while free.any() and len(clusters) < _MOST_CLUSTERS:
        leader = int((fit.lone_energies * free).argmax())
        clusters.append((leader, is_aligned[leader] & (distances[leader] < reach)))
        # Clusters share no ray, and no ghost of an array's flaws is one.
        free &= distances[leader] > np.where(is_aligned[leader], 2 * reach, 1.0)
    return clusters


def _power(values: Array) -> float:
    return float(np.vdot(values, values).real) / len(values)
