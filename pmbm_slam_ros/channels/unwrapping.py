"""Delays from one period of the subcarrier grid to a scale that runs on while the clock drifts."""

import math
import statistics
from collections import deque
from collections.abc import Hashable

import numpy as np

from pmbm_slam_ros.records import Array

AHEAD = 0.25  # of a period: how far a path may come before the centre of the power
_STALE_SECONDS = 5.0
_RATES = 9


class Unwrapper:
    """Follows the centre of each link's power. All links share the receiver's clock, and so its drift."""

    def __init__(self) -> None:
        self._centres: dict[Hashable, tuple[int, float]] = {}
        self._rates: deque[float] = deque(maxlen=_RATES)

    def __call__(
        self, link: Hashable, stamp_ns: int, delays: Array, powers: Array, period: float, first: float | None
    ) -> Array:
        """All in seconds. `first` is the direct path's delay at the start of the drive, if that is known."""
        centre = float(np.angle(powers @ np.exp(2j * math.pi * delays / period))) * period / (2 * math.pi)
        own = self._centres.pop(link, None)
        is_fresh = own is not None and abs(stamp_ns - own[0]) * 1e-9 < _STALE_SECONDS
        last = own if is_fresh else next(reversed(self._centres.values()), own)
        if last is None:
            expected = period / 2 if first is None else first + AHEAD * period
        else:
            seconds = (stamp_ns - last[0]) * 1e-9
            expected = last[1] + seconds * statistics.median(self._rates or [0.0])
        centre += period * round((expected - centre) / period)
        if is_fresh and last is not None and seconds > 0:
            self._rates.append((centre - last[1]) / seconds)
        self._centres[link] = stamp_ns, centre
        start = centre - AHEAD * period
        return start + (delays - start) % period
