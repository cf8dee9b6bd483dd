"""Attitudes or fixes that wait for the next scan."""

import math
from bisect import bisect_left, bisect_right, insort
from operator import attrgetter

from pmbm_slam_ros.records import Attitude, Fix
from pmbm_slam_ros.slam.inputs.drops import Drops

_MOST_SAMPLES = 100_000
_OLDEST_NS = 5_000_000_000
_STAMP = attrgetter("stamp_ns")


def _is_sound(sample: Attitude | Fix) -> bool:
    if isinstance(sample, Attitude):
        return abs(sample.roll) < 1.0 and abs(sample.pitch) < 1.0 and 0.0 <= sample.std < math.inf
    stds = sample.horizontal_std, sample.vertical_std
    return math.hypot(sample.x, sample.y, sample.z, *sample.lever) < 1e9 and all(
        0.0 < std < math.inf for std in stds
    )


class AidQueue:
    def __init__(self, name: str, advice: str, drops: Drops) -> None:
        self._name, self._advice, self._drops = name, advice, drops
        self._samples: list[Attitude | Fix] = []
        self._heard = False
        self.is_in_use = False

    def add(self, sample: Attitude | Fix) -> None:
        if not _is_sound(sample):
            self._drops.add(f"bad {self._name}", f"Dropped a bad {self._name}. {self._advice}")
            return
        self._heard = True
        insort(self._samples, sample, key=_STAMP)
        del self._samples[:-_MOST_SAMPLES]

    def take(self, stamp_ns: int, keep_old: bool) -> Attitude | Fix | None:
        """Remove the samples up to a stamp and give the latest. `keep_old` leaves those of a looping bag."""
        samples, heard, self._heard = self._samples, self._heard, False
        if not samples:
            return None
        first, end = (
            bisect_left(samples, stamp_ns - _OLDEST_NS, key=_STAMP),
            bisect_right(samples, stamp_ns, key=_STAMP),
        )
        latest = samples[end - 1] if end > first else None
        lead_ns = min(samples[0].stamp_ns - stamp_ns, samples[-1].stamp_ns - stamp_ns, key=abs)
        if latest is None and heard and abs(lead_ns) > _OLDEST_NS and not keep_old:
            text = f"Used no {self._name}: it is stamped {lead_ns * 1e-9:+.0f} s from the scans"
            self._drops.add(f"{self._name} on another clock", text)
        del samples[first if keep_old else 0 : end]
        self.is_in_use |= latest is not None
        return latest
