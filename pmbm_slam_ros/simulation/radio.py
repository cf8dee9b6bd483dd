"""The link budget: path gains, and each path's covariance from the Fisher information of the pilots.

Symbol s and subcarrier k of one path are received, in white noise of variance N0 B / K, as

    y[s, k] = sqrt(P / K) g (w[s] · a(doa)) (f[s] · a(dod)) exp(-2 pi j (k - (K - 1) / 2) (B / K) toa)

Here g is the path's complex gain, a the response of a half-wavelength planar array, and w and f unit-norm
beams of random phases. Paths are taken to be resolved, so each has its own information.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.receiver_settings import Radio

# The variance along a direction without information, in rad². The filters read 100 and more as not measured.
UNKNOWN_ANGLE_VARIANCE = 1e4


class Beams(NamedTuple):
    """(symbols, elements) weights of each array."""

    vehicle: Array
    station: Array


def reflected_gain(wavelength: float, legs: Array, loss_db: float) -> Array:
    """Friis over the whole length."""
    return (wavelength / (4 * math.pi * legs.sum(axis=1))) ** 2 * 10 ** (-loss_db / 10)


def scattered_gain(wavelength: float, legs: Array, cross_section: float) -> Array:
    """The bistatic radar equation."""
    return wavelength**2 * cross_section / ((4 * math.pi) ** 3 * legs.prod(axis=1) ** 2)


def _elements(rows: int, columns: int, plane: str) -> Array:
    """(elements, 3) positions, as the phase that each adds per unit of a direction."""
    positions = np.zeros((rows * columns, 3))
    positions[:, ["xyz".index(axis) for axis in plane]] = np.indices((rows, columns)).reshape(2, -1).T
    return math.pi * (positions - positions.mean(axis=0))


def _beamed(beams: Array, elements: Array, angles: Array) -> Array:
    """(3, paths, symbols): the array's output, and its derivatives by azimuth and by elevation."""
    (cos_az, cos_el), (sin_az, sin_el) = np.cos(angles.T), np.sin(angles.T)
    directions = np.array(
        [
            [cos_el * cos_az, cos_el * sin_az, sin_el],
            [-cos_el * sin_az, cos_el * cos_az, 0 * cos_el],
            [-sin_el * cos_az, -sin_el * sin_az, cos_el],
        ]
    )
    phases = 1j * (directions.transpose(0, 2, 1) @ elements.T)
    response = np.exp(phases[0])
    return np.array([response, phases[1] * response, phases[2] * response]) @ beams.T


class RadioLink:
    def __init__(self, radio: Radio) -> None:
        self._symbols = radio.symbols
        self._vehicle = _elements(radio.vehicle_rows, radio.vehicle_columns, radio.vehicle_plane)
        self._station = _elements(radio.station_rows, radio.station_columns, radio.station_plane)
        self._subcarrier_snr = 10 ** ((radio.power_dbm - radio.noise_dbm_per_hz) / 10) / radio.bandwidth
        self._subcarriers = radio.subcarriers
        spacing = radio.bandwidth / radio.subcarriers
        self._squared_bandwidth = (2 * math.pi * spacing) ** 2 * (radio.subcarriers**2 - 1) / 12

    def draw_beams(self, rng: np.random.Generator) -> Beams:
        sizes = len(self._vehicle), len(self._station)
        return Beams(*(np.exp(2j * math.pi * rng.random((self._symbols, n))) / math.sqrt(n) for n in sizes))

    def covariances(self, paths: Array, gains: Array, beams: Beams) -> Array:
        """(n, 5, 5): the Cramér-Rao bound of each path's TOA and angles, with its complex gain unknown."""
        arriving = _beamed(beams.vehicle, self._vehicle, paths[:, 1:3])
        departing = _beamed(beams.station, self._station, paths[:, 3:5])
        signal = arriving[0] * departing[0]
        by_angle = np.concatenate([arriving[1:] * departing[0], departing[1:] * arriving[0]])
        energy = (np.abs(signal) ** 2).sum(axis=1)
        # What a change of gain could mimic tells nothing about the angles.
        by_angle -= signal * ((by_angle * signal.conj()).sum(axis=2) / energy)[..., None]
        weight = 2 * self._subcarriers * self._subcarrier_snr * gains
        information = weight[:, None, None] * np.einsum("ans,bns->nab", by_angle.conj(), by_angle).real

        strengths, axes = np.linalg.eigh(information)
        floor = np.maximum(1 / UNKNOWN_ANGLE_VARIANCE, 1e-12 * strengths[:, -1:])
        spread = axes / np.sqrt(np.maximum(strengths, floor))[:, None]
        covariances = np.zeros((len(paths), 5, 5))
        covariances[:, 1:, 1:] = spread @ spread.transpose(0, 2, 1)
        # The subcarriers lie evenly about the carrier, so the delay is independent of all else.
        covariances[:, 0, 0] = 1 / (weight * energy * self._squared_bandwidth)
        return covariances
