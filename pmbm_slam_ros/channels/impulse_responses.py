"""A radio's impulse response, as the channel that it is the Fourier transform of."""

import math
from typing import Any

import numpy as np

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import FEWEST_SUBCARRIERS, checked_carrier, number, numbers
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import Array

_LEAST_SAMPLE_RATE = 1e5  # Hz


def channel_from_cir(
    stamp_ns: int,
    cir: Array,
    sample_rate: float,
    carrier: float,
    first_delay: float = 0.0,
    response: Array | None = None,
    **radio: Any,
) -> Channel:
    """`cir` is (R, T, taps) in complex baseband, with tap n at the delay `first_delay` + n / `sample_rate`.

    `response` is in taps too, and `cir` is the paths convolved with it. `radio` is the rest of a `Channel`.
    """
    carrier, taps = checked_carrier(carrier), np.asarray(cir)
    sample_rate, first_delay = number(sample_rate, "sample_rate"), number(first_delay, "first_delay")
    if not _LEAST_SAMPLE_RATE <= sample_rate <= carrier:
        raise InputError(f"`sample_rate` is {sample_rate:g}. It must be in Hz, as in 998.4e6.")
    if taps.ndim != 3 or taps.shape[2] < FEWEST_SUBCARRIERS:
        raise InputError(
            f"A scan of `cir` has the shape {taps.shape}. Its axes must be the receive ports, "
            f"the transmit ports and {FEWEST_SUBCARRIERS} or more taps."
        )
    if taps.dtype.kind != "c":
        raise InputError(f"`cir` holds {taps.dtype}. It must be complex: I + jQ, not the magnitude.")
    offsets = np.fft.fftshift(np.fft.fftfreq(taps.shape[2], 1 / sample_rate))
    values = _spectra(taps) * np.exp(-2j * math.pi * offsets * first_delay)
    if response is not None:
        pulse = numbers(response, "response", complex)
        if pulse.shape != taps.shape:
            raise InputError(f"`response` has the shape {pulse.shape}, but a scan of `cir` has {taps.shape}.")
        response = _spectra(pulse)
        first_delay -= int((np.abs(pulse) ** 2).sum(axis=(0, 1)).argmax()) / sample_rate
    return Channel(
        stamp_ns, values, carrier + offsets, carrier, response=response, first_delay=first_delay, **radio
    )


def _spectra(taps: Array) -> Array:
    with np.errstate(invalid="ignore"):  # The estimator names a scan that is not finite.
        return np.fft.fftshift(np.fft.fft(taps), axes=-1)
