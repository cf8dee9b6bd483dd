"""Refuses a channel that cannot be what it says, and names the likely mistake."""

from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array

MOST_SAMPLES = 2**24  # in one scan
MOST_SUBCARRIERS = 2**16  # from the lowest to the highest, gaps included
MOST_ELEMENTS = 1024
FEWEST_SUBCARRIERS = 8
_CARRIERS = (1e8, 1e13)  # Hz
_LONGEST_DELAY = 0.1  # s
_WIDEST_SPACING, _WIDEST_ARRAY = 2.5, 100.0  # wavelengths
_OFF_GRID = 0.1  # of the spacing: single precision rounds 28 GHz to 2 kHz
_AXES = ("receive port", "transmit port", "subcarrier")


def checked(channel: Channel) -> Channel:
    """The same channel with arrays of one type each. Its samples are judged as they are read."""
    carrier = checked_carrier(channel.carrier)
    frequencies = _frequencies(channel.frequencies, carrier)
    rx_elements, rx_beams = _side("rx", channel.rx_elements, channel.rx_beams, carrier)
    tx_elements, tx_beams = _side("tx", channel.tx_elements, channel.tx_beams, carrier)
    shape = (
        len(rx_elements if rx_beams is None else rx_beams),
        len(tx_elements if tx_beams is None else tx_beams),
        len(frequencies),
    )
    return replace(
        channel,
        values=_samples(channel.values, shape),
        frequencies=frequencies,
        carrier=carrier,
        rx_elements=rx_elements,
        tx_elements=tx_elements,
        rx_beams=rx_beams,
        tx_beams=tx_beams,
        response=None if channel.response is None else _response(channel.response, shape),
        coherent=_flag(channel.coherent, "coherent"),
        uplink=_flag(channel.uplink, "uplink"),
        first_delay=None if channel.first_delay is None else _first_delay(channel.first_delay),
    )


def checked_carrier(value: Any) -> float:
    carrier = number(value, "carrier")
    if not _CARRIERS[0] <= carrier <= _CARRIERS[1]:
        raise InputError(f"`carrier` is {carrier:g}. Is it in GHz or MHz? It must be in Hz, as in 28e9.")
    return carrier


def subcarrier_grid(frequencies: Array) -> tuple[Array, float]:
    """Each subcarrier's index on the coarsest even grid that holds them all, and that grid's spacing."""
    offsets = frequencies - frequencies.min()
    gaps = np.diff(np.sort(offsets))
    if not gaps.min() > 0:
        raise InputError("`frequencies` has a value twice. Was it stored with too few digits?")
    for parts in range(1, 13):
        steps = np.rint(gaps * parts / gaps[gaps < 1.05 * gaps.min()].mean())
        spacing = gaps.sum() / steps.sum()
        indices = np.rint(offsets / spacing)
        if np.abs(offsets / spacing - indices).max() < _OFF_GRID / parts and indices.max() < MOST_SUBCARRIERS:
            return indices.astype(int), float(spacing)
    raise InputError(
        f"`frequencies` must lie on an even grid of at most {MOST_SUBCARRIERS} subcarriers. It may have gaps."
    )


def numbers(values: Any, name: str, kind: type) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in ("iufc" if kind is complex else "iuf"):
        raise InputError(
            f"`{name}` must hold {'' if kind is complex else 'real '}numbers, not {array.dtype}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"`{name}` holds NaN or infinity.")
    return array.astype(kind)


def number(value: Any, name: str) -> float:
    array = numbers(value, name, float)
    if array.size != 1:
        raise InputError(f"`{name}` must be one number, not {array.size}.")
    return array.item()


def _flag(value: Any, name: str) -> bool:
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf" or array.item() not in (0, 1):
        raise InputError(f"`{name}` must be true or false, or 1 or 0, and not text.")
    return bool(array.item())


def _first_delay(value: Any) -> float:
    delay = number(value, "first_delay")
    if abs(delay) > _LONGEST_DELAY:
        raise InputError(f"`first_delay` is {delay:g}. Is it in ns, m or taps? It must be in s.")
    return delay


def _response(values: Array, shape: tuple[int, int, int]) -> Array:
    response = numbers(values, "response", complex)
    if response.shape != shape:
        raise InputError(
            f"`response` has the shape {response.shape}. It must have that of one scan, {shape}."
        )
    if (used := int(response.all(axis=(0, 1)).sum())) < FEWEST_SUBCARRIERS:
        raise InputError(
            f"`response` leaves {used} subcarriers, of the {FEWEST_SUBCARRIERS} that are needed. A zero at "
            "any port marks one as unused, so a dead port must be left out."
        )
    return response


def _frequencies(values: Array, carrier: float) -> Array:
    frequencies = np.squeeze(numbers(values, "frequencies", float))
    if frequencies.ndim != 1 or len(frequencies) < FEWEST_SUBCARRIERS:
        raise InputError(
            f"`frequencies` has the shape {np.shape(values)}. It must list {FEWEST_SUBCARRIERS} or more."
        )
    low, high = frequencies.min(), frequencies.max()
    if low < carrier / 2 or high > 1.5 * carrier:
        units = [
            name
            for name, unit in (("GHz", 1e9), ("MHz", 1e6), ("kHz", 1e3))
            if 0.5 < low * unit / carrier < 2
        ]
        guess = f"in {units[0]}" if units else "offsets from the carrier, or subcarrier numbers"
        raise InputError(
            f"`frequencies` run from {low:g} to {high:g}, but the carrier is {carrier:g} Hz. "
            f"Are they {guess}? They must be absolute, in Hz."
        )
    return frequencies


def _side(side: str, positions: Array, weights: Array | None, carrier: float) -> tuple[Array, Array | None]:
    name = f"{side}_elements"
    elements = np.atleast_2d(numbers(positions, name, float))
    if elements.ndim != 2 or elements.shape[1] != 3 or not 0 < len(elements) <= MOST_ELEMENTS:
        guess = " Is it transposed?" if len(elements) == 3 else ""
        raise InputError(
            f"`{name}` has the shape {elements.shape}. "
            f"It must be (n, 3), with n from 1 to {MOST_ELEMENTS}.{guess}"
        )
    distances = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in elements.T)) * carrier / SPEED_OF_LIGHT
    distances = distances[distances > 0]
    if len(distances) and (distances.min() > _WIDEST_SPACING or distances.max() > _WIDEST_ARRAY):
        raise InputError(
            f"`{name}` lie {distances.min():.3g} to {distances.max():.3g} wavelengths apart. "
            "Are they given in wavelengths or in mm? They must be in m."
        )
    if weights is None:
        return elements, None
    beams = np.atleast_2d(numbers(weights, f"{side}_beams", complex))
    if beams.ndim != 2 or beams.shape[1] != len(elements) or len(beams) > MOST_ELEMENTS:
        raise InputError(
            f"`{side}_beams` has the shape {beams.shape}. It must be (ports, {len(elements)}): "
            f"a row for each of at most {MOST_ELEMENTS} ports, and a column for each of `{name}`."
        )
    if not beams.any():
        raise InputError(f"`{side}_beams` is all zero. Leave it out where each element is a port.")
    return elements, beams


def _samples(values: Array, shape: tuple[int, int, int]) -> Array:
    samples = np.asarray(values)
    if samples.shape != shape:
        orders = [
            order for order in permutations(range(3)) if samples.shape == tuple(shape[i] for i in order)
        ]
        guess = f" Are its axes in the order {', '.join(_AXES[i] for i in orders[0])}?" if orders else ""
        raise InputError(
            f"A scan of `channel` has the shape {samples.shape}, but the elements, beams and frequencies "
            f"make it {shape}: {', '.join(_AXES)}.{guess}"
        )
    if samples.dtype.kind != "c":
        raise InputError(
            f"`channel` holds {samples.dtype}. It must be complex, since the paths are in its phase."
        )
    if samples.size > MOST_SAMPLES:
        raise InputError(f"A scan of `channel` has {samples.size:,} samples; the limit is {MOST_SAMPLES:,}.")
    return samples
