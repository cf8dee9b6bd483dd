"""A scan's samples as the estimators want them: of a safe size, without the known response, gaps marked."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import FEWEST_SUBCARRIERS, subcarrier_grid
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import Array

_STUCK = 4  # equal samples of a subcarrier, over ports and scans
_SPIKE, _AROUND_SPIKE = 20.0, 25  # times the usual power, of the band and of so many subcarriers
_SAFE_SIZE = 1e7  # of a sample, for no power to leave single precision
_SAMPLED_PORTS = 16
_WEAK_WEIGHT = 0.03  # in power: weaker subcarriers are not raised fully, as they are mostly noise


class Spectra(NamedTuple):
    """samples[port, f] = weights[f] · channel[port, f] / unit + white noise. A gap has the weight 0.

    `most_noise` is a bound on that noise's power, where one is known.
    """

    samples: Array
    weights: Array
    unit: float
    most_noise: float = math.inf

    def flattened(self) -> Array:
        """The samples without the weights."""
        return self.samples * (self.weights / np.maximum(self.weights**2, _WEAK_WEIGHT)).astype(np.float32)


class SpectraReader:
    """Remembers a link's last scan: some radios fill their unused subcarriers with a constant, or a spike."""

    def __init__(self) -> None:
        self._last: Array | float = math.nan
        self._repeats: Array | int = 0

    def __call__(self, channel: Channel) -> Spectra | None:
        """None if the scan holds nothing."""
        subcarriers = len(channel.frequencies)
        samples = np.ascontiguousarray(channel.values).reshape(-1, subcarriers)
        inverse, weights = np.ones((2, subcarriers))
        if channel.response is not None:
            inverse, weights = _inverted(channel.response.reshape(samples.shape))
            samples = np.where(weights > 0, samples, 0)
        if not math.isfinite(unit := _largest(samples)):
            bad = np.argwhere(~np.isfinite(samples.reshape(channel.values.shape)))
            raise InputError(
                f"`channel` holds NaN or infinity in {len(bad)} samples, first at {tuple(bad[0].tolist())}. "
                "A subcarrier that is never measured must be zero, or be left out."
            )
        weights = weights * ~self._gaps(samples)
        if not weights.any():
            return None
        if channel.response is not None or not weights.all():
            weights /= math.sqrt(np.mean(weights**2))
            samples = samples * (inverse * weights)
            unit = _largest(samples)
        if unit < 1e-36:
            return None
        if 1 / _SAFE_SIZE < unit < _SAFE_SIZE:  # A copy of the scan would take a twentieth of its time.
            return Spectra(samples.astype(np.complex64, copy=False), weights, 1.0)
        return Spectra((samples / unit).astype(np.complex64), weights, unit)

    def _gaps(self, samples: Array) -> Array:
        first = samples[0].copy()
        self._repeats, self._last = np.where(first == self._last, self._repeats + 1, 1), first
        is_even = first == samples[-1]
        is_even[is_even] = (samples[:, is_even] == first[is_even]).all(axis=0)
        is_empty = is_even & (first == 0)
        is_stuck = ~is_empty & (self._repeats * np.where(is_even, len(samples), 1) >= _STUCK)
        # Where most are alike, the channel has no noise.
        gaps = is_empty | is_stuck if 4 * is_stuck.sum() < (~is_empty).sum() else is_empty
        if not gaps.all():
            powers = sampled_powers(samples)[~gaps]
            around = ndimage.median_filter(powers, _AROUND_SPIKE, mode="wrap")
            gaps[~gaps] = powers > _SPIKE * np.maximum(around, upper_quartile(powers))
        return gaps


def sampled(samples: Array) -> Array:
    """A few of the ports, which tell enough of the band."""
    return samples[:: max(len(samples) // _SAMPLED_PORTS, 1)]


def sampled_powers(samples: Array) -> Array:
    return np.square(np.abs(sampled(samples)), dtype=float).mean(axis=0)


def upper_quartile(values: Array) -> float:
    return float(np.sort(values)[3 * len(values) // 4])


def on_its_comb(channel: Channel) -> Channel:
    """Without the zeros between the teeth of a comb, whose delays repeat sooner than the full grid's."""
    is_used = channel.values[0, 0] != 0
    if channel.response is not None:
        is_used &= channel.response.all(axis=(0, 1))
    if not FEWEST_SUBCARRIERS <= is_used.sum() <= (len(is_used) + 1) // 2:
        return channel
    indices = subcarrier_grid(channel.frequencies)[0]
    indices = indices - indices[is_used][0]
    kept = indices % np.gcd.reduce(indices[is_used]) == 0
    response = None if channel.response is None else channel.response[..., kept]
    return replace(
        channel, values=channel.values[..., kept], frequencies=channel.frequencies[kept], response=response
    )


def _inverted(response: Array) -> tuple[Array, Array]:
    """1 / response, and the weights that leave the quotient's noise, summed over the ports, white."""
    size = np.abs(response).max()
    is_used = (np.abs(response) > 1e-9 * size).all(axis=0)
    inverse = size / np.where(is_used, response, size)
    return inverse / size, is_used / np.sqrt((np.abs(inverse) ** 2).mean(axis=0))


def _largest(samples: Array) -> float:
    parts = samples.view(samples.real.dtype)
    return max(float(parts.max()), -float(parts.min()))
