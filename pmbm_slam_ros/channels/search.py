"""Where in a residual further paths may be: first the delays, then both directions on their grids."""

import math

import numpy as np

from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.channels.fit import Radio, Rays
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.records import Array

_FALSE_ALARMS = 0.003  # per scan
_MOST_PEAKS = 12
_PEAK_SIGMAS = 2.5  # of the profile's noise
_SIDELOBE_MARGIN = 4.0
_BEAMS_PER_TAP = 4
_FAINT_TRIES = 4
_GRID_LOSS = 0.75  # the share of its energy that a path between grid points keeps
_BLOCK = 1 << 16  # beam outputs that fit the processor's cache


def detection_threshold(radio: Radio) -> float:
    """The energy, over the noise, that noise alone rarely reaches at any delay and directions.

    A smooth field in d dimensions exceeds u in about volume (u / π)^(d / 2) exp(-u) places. The last line
    allows for a noise level that is itself estimated.
    """
    band, rx, tx = radio
    dimensions, level = 1 + rx.freedom + tx.freedom, 10.0
    for _ in range(5):
        level = math.log(
            band.volume * rx.volume * tx.volume * (level / math.pi) ** (dimensions / 2) / _FALSE_ALARMS
        )
    samples = 0.6 * band.subcarriers * rx.ports * tx.ports
    return samples * math.expm1(level / samples)


def peaks(residual: Residual, least: Array) -> Array:
    """The highest local maxima of the profile above `least`, without what may be another's sidelobe."""
    band, rx, tx = residual.fit.radio
    excess = residual.profile - residual.noise * (rx.ports * tx.ports - 1)
    least = np.maximum(least, _PEAK_SIGMAS * math.sqrt(rx.ports * tx.ports) * residual.noise)
    ring = np.concatenate([excess[-1:], excess, excess[:1]])
    taps = np.flatnonzero((excess > ring[:-2]) & (excess >= ring[2:]) & (excess > least))
    taps = taps[np.argsort(-excess[taps])[: 4 * _MOST_PEAKS]]
    leaked = _SIDELOBE_MARGIN * band.sidelobes[taps[:, None] - taps] * excess[taps]
    return taps[excess[taps] > np.tril(leaked, -1).max(axis=1, initial=0.0)][:_MOST_PEAKS]


def best_rays(residual: Residual, taps: Array) -> tuple[Rays, Array]:
    """For each tap, the pair of grid directions that takes the most energy from it, and that energy."""
    arrivals, departures, energies = best_directions(residual.at(taps), *residual.fit.radio[1:])
    before, here, after = (residual.profile[(taps + step) % len(residual.profile)] for step in (-1, 0, 1))
    return Rays(taps + vertex(before, here, after), arrivals, departures), energies


def vertex(before: Array, here: Array, after: Array) -> Array:
    """Where the parabola through three neighbouring values peaks, within half a step of the middle one."""
    return (after - before) / (2 * np.maximum(2 * here - before - after, np.abs(after - before) + 1e-30))


def best_directions(slices: Array, rx: Aperture, tx: Aperture) -> tuple[Array, Array, Array]:
    """For each of `slices`, (n, rx ports, tx ports): the best arrival, departure, and their energy."""
    slices, (small, large) = _by_size(slices, rx, tx)
    filters = large.coarse.filters[:, _scan(slices, small.coarse.filters, large.coarse.filters)[0]]
    # Each side in turn on its fine grid, with the other beamformed.
    first = np.abs(np.einsum("tsl,lt->ts", slices, filters) @ small.fine.filters).argmax(axis=1)
    outputs = np.abs(np.einsum("tsl,st->tl", slices, small.fine.filters[:, first]) @ large.fine.filters)
    arrivals, departures = (first, outputs.argmax(axis=1))[:: 1 if small is rx else -1]
    return (
        rx.fine.directions[arrivals],
        tx.fine.directions[departures],
        outputs.max(axis=1).astype(float) ** 2,
    )


def faint_rays(residual: Residual, least: float) -> tuple[Rays, Array]:
    """The best rays over all taps. So faint a path shows only once both sides are beamformed."""
    _, rx, tx = residual.fit.radio
    slices, (small, large) = _by_size(residual.fit.taps.reshape(-1, rx.ports, tx.ports), rx, tx)
    coarse = _scan(slices, small.coarse.filters, large.coarse.filters)[1]
    is_peak = (coarse > np.roll(coarse, 1)) & (coarse >= np.roll(coarse, -1))
    taps = np.argsort(-coarse * is_peak)[:_FAINT_TRIES]
    rays, energies = best_rays(residual, taps)
    found = energies > _GRID_LOSS * least
    return rays._replace(delays=taps.astype(float)).take(found), energies[found]


def _by_size(slices: Array, rx: Aperture, tx: Aperture) -> tuple[Array, tuple[Aperture, Aperture]]:
    """The side with fewer ports first."""
    return (slices.transpose(0, 2, 1), (tx, rx)) if rx.ports > tx.ports else (slices, (rx, tx))


def _scan(slices: Array, small: Array, large: Array) -> tuple[Array, Array]:
    """The larger side's beam in each slice's best pair, and the pair's energy.

    It forms all beams of that side, and the other side's only within the strongest few.
    """
    count, ports, _ = slices.shape
    found, energies = np.zeros(count, int), np.zeros(count)
    kept, size = min(_BEAMS_PER_TAP, large.shape[1]), max(_BLOCK // (ports * large.shape[1]), 1)
    for begin in range(0, count, size):
        part = slice(begin, begin + size)
        beams = (slices[part].reshape(-1, len(large)) @ large).reshape(-1, ports, large.shape[1])
        parts = beams.view(np.float32)
        power = np.einsum("tpb,tpb->tb", parts, parts)
        strongest = np.argpartition(power[:, ::2] + power[:, 1::2], -kept)[:, -kept:]
        rows = np.arange(len(beams))
        pairs = np.abs(beams[rows[:, None], :, strongest].reshape(-1, ports) @ small).reshape(len(beams), -1)
        best = pairs.argmax(axis=1)
        found[part], energies[part] = strongest[rows, best // small.shape[1]], pairs[rows, best] ** 2
    return found, energies
