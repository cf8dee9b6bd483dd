"""The last scan's paths as a start for this one. Their directions have hardly moved, unlike their delays."""

import numpy as np

from pmbm_slam_ros.channels.fit import Rays
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.channels.search import vertex
from pmbm_slam_ros.records import Array

_MOVES = np.arange(-3, 4)  # taps, beside the clock's drift


class Follower:
    """Follows the peak in each path's beam. `residual` is the last scan's, of which `are_paths` are kept."""

    def __init__(self, residual: Residual, are_paths: Array) -> None:
        fit = residual.fit
        self._rays, norms = fit.rays.take(are_paths), np.sqrt(fit.norms[are_paths])
        self._beams = (fit.signatures[are_paths].conj().T / norms).astype(np.complex64)
        self._taps = np.rint(self._rays.delays).astype(int)
        self._peaks = _peaks_near(np.abs(residual.beamed[:, are_paths]), self._taps, _MOVES[2:-2])[0]

    def __call__(self, taps: Array, least: float) -> Rays:
        """The paths whose beams still hold more energy than `least`, at their new delays."""
        amplitudes = np.abs(taps @ self._beams)
        behind = _around(amplitudes, self._taps, np.arange(len(taps)))
        drift = int(np.log1p(behind**2 / np.float32(least)).sum(axis=1).argmax())
        peaks, heights = _peaks_near(amplitudes, self._taps + drift, _MOVES)
        delays = (self._rays.delays + peaks - self._peaks) % len(taps)
        return self._rays._replace(delays=delays).take(heights**2 > least)


def _peaks_near(amplitudes: Array, centres: Array, moves: Array) -> tuple[Array, Array]:
    """The place and the height of each column's maximum around its centre."""
    best = centres + moves[_around(amplitudes, centres, moves).argmax(axis=0)]
    before, here, after = _around(amplitudes, best, np.arange(-1, 2))
    return best + vertex(before, here, after), here


def _around(amplitudes: Array, centres: Array, offsets: Array) -> Array:
    return amplitudes[(centres + offsets[:, None]) % len(amplitudes), np.arange(len(centres))]
