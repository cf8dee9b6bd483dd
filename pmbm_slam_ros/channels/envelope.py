"""What the power on the subcarriers alone says of a radio's pulse, and the window that suits it."""

import math

import numpy as np
from scipy import ndimage

from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.records import Array

_OCCUPIED = 0.1  # of the envelope
_JUMP, _JUMP_SHARE = 3.0, 0.01  # An abrupt edge rises by this factor within this share of the band.
_LEAST_TAPER = 0.2  # of the band, at each edge


def envelope_of(band: Band, powers: Array, used: Array, noise: float = 0.0) -> Array:
    """The pulse's spectrum as far as the power shows it: level on top, and falling towards both edges."""
    order = band.rising(used)
    smooth = ndimage.median_filter(powers[order], len(order) // 32 * 2 + 1, mode="mirror")
    smooth = np.maximum(smooth - min(noise, smooth.min()), 0.0)
    hull = np.minimum(np.maximum.accumulate(smooth), np.maximum.accumulate(smooth[::-1])[::-1])
    top = np.median(hull[hull >= _OCCUPIED**2 * hull.max()]) + 1e-30
    envelope = np.zeros(len(powers))
    envelope[order] = np.sqrt(np.clip(hull / top, 1e-12, 1.0))
    return envelope


def window_for(band: Band, envelope: Array, used: Array) -> Array:
    """Tukey's, between the pulse's abrupt edges or else the band's. The softer those are, the less it tapers.

    Any filter spreads a path ahead of itself, so a pulse that is smooth already is best left alone.
    """
    order, bins = band.rising(used), band.bins
    width = math.ceil(_JUMP_SHARE * len(order))
    edges, heights = [], []
    for inward in (order, order[::-1]):
        levels = envelope[inward]
        jumps = np.flatnonzero((levels[width:] > _JUMP * levels[:-width]) & (levels[width:] > 2 * _OCCUPIED))
        edge = int(jumps[-1]) + 1 if len(jumps) else 0
        edges.append(bins[inward[edge]])
        heights.append(levels[min(edge + width, len(levels) - 1)])
    low, high = sorted(edges)
    inside = np.minimum(bins - low + 1, high + 1 - bins) / (high - low + 2)
    tapered = np.clip(max(heights), _LEAST_TAPER, 0.5)
    return used * np.sin(math.pi / 2 * np.clip(inside / tapered, 0.0, 1.0)) ** 2
