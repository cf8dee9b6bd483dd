"""Attitudes or fixes that wait for the next scan."""

import math
from bisect import bisect_left, bisect_right, insort
from operator import attrgetter

from pmbm_slam_ros.records import Attitude, Fix
from pmbm_slam_ros.slam.inputs.drops import Drops

_MOST_SAMPLES = 100_000
_OLDEST_NS = 5_000_000_000
_STAMP = attrgetter("stamp_ns")
_ROUNDING = 1e-9
_STEADY_METRES = 20.0  # No real sensor keeps every digit over such a way.
_UPSIDE_DOWN = (
    "Dropped an attitude that is upside down. Is the IMU mounted so, or is it north-east-down? "
    "Say the first in /tf_static, and the second by a frame_id that ends in _ned"
)


def _is_sound(sample: Attitude | Fix) -> bool:
    if isinstance(sample, Attitude):
        return abs(sample.roll) < 1.0 and abs(sample.pitch) < 1.0 and 0.0 <= sample.std < math.inf
    stds = sample.horizontal_std, sample.vertical_std
    reach = math.hypot(sample.x, sample.y, sample.z, *sample.lever)
    return reach < 1e9 and all(0.0 < std < math.inf for std in stds)


class AidQueue:
    def __init__(self, name: str, advice: str, drops: Drops) -> None:
        self._name, self._advice, self._drops = name, advice, drops
        self._samples: list[Attitude | Fix] = []
        self._heard = False

    def add(self, sample: Attitude | Fix) -> None:
        if _is_sound(sample):
            self._heard = True
            insort(self._samples, sample, key=_STAMP)
            if len(self._samples) > _MOST_SAMPLES:
                self._discard(0, 1, "too old")
        elif (
            isinstance(sample, Attitude) and abs(abs(sample.roll) - math.pi) < 1.0 and abs(sample.pitch) < 1.0
        ):
            self._drops.add("attitude upside down", _UPSIDE_DOWN)
        else:
            self._drops.add(f"bad {self._name}", f"Dropped a bad {self._name}. {self._advice}")

    def take(self, stamp_ns: int, keep_old: bool) -> Attitude | Fix | None:
        """Remove the samples up to a stamp and give the latest. `keep_old` leaves those of a looping bag."""
        samples, heard, self._heard = self._samples, self._heard, False
        if not samples:
            return None
        first = bisect_left(samples, stamp_ns - _OLDEST_NS, key=_STAMP)
        end = bisect_right(samples, stamp_ns, key=_STAMP)
        lead_ns = min(samples[0].stamp_ns - stamp_ns, samples[-1].stamp_ns - stamp_ns, key=abs)
        latest = None
        if end > first:
            latest = samples.pop(end - 1)
            self._discard(first, end - 1, "superseded")
        elif heard and abs(lead_ns) > _OLDEST_NS and not keep_old:
            text = f"Used no {self._name}: it is stamped {lead_ns * 1e-9:+.0f} s from the scans"
            self._drops.add(f"{self._name} on another clock", text)
        if not keep_old:
            self._discard(0, first, "too old")
        return latest

    def end(self) -> None:
        self._discard(0, len(self._samples), "after the last scan")

    def _discard(self, first: int, end: int, cause: str) -> None:
        self._drops.add(f"{self._name} {cause}", count=end - first)
        del self._samples[first:end]


class ConstantAttitudes:
    """Tells a measured attitude from one that was never filled in, or has frozen.

    A repeat counts only from a sensor that has changed within the last metres. Exactly level is what an
    empty orientation gives, so that is a repeat from the first. A parked vehicle's repeats pass in silence.
    """

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._tilt, self._changes, self._metres = (0.0, 0.0), 0, 0.0

    def travel(self, metres: float) -> None:
        self._metres += metres

    def is_measured(self, sample: Attitude) -> bool:
        if math.dist(self._tilt, (sample.roll, sample.pitch)) > _ROUNDING:
            self._tilt, self._changes, self._metres = (sample.roll, sample.pitch), self._changes + 1, 0.0
            return True
        has_travelled = self._metres > _STEADY_METRES
        if self._changes > 1 and not has_travelled:
            return True
        text = "The IMU's roll and pitch stay exactly the same on the way: its orientation is taken as absent"
        self._drops.add("attitude constant", text if has_travelled else "")
        return False
