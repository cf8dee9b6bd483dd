"""A start that rests on the paths alone is not offered until the filter has borne it out."""

from typing import NamedTuple

from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.proposals.stations import StationWatch

_SECONDS = 4.0
_FIRST_SCANS = 3  # a direct path that is taken later may be an echo that fits a false start


class Probation(NamedTuple):
    """Of a start that was found at a time. One `from_arrivals` has had a single check, on two stations."""

    began: float
    from_arrivals: bool

    @property
    def cause(self) -> str:
        if self.from_arrivals:
            return "the start rests on arrivals alone, and too few stations have borne it out yet"
        return "the start rests on reflections alone, which traffic can mimic for a while"

    def is_over(self, watch: StationWatch, leader: Hypothesis) -> bool:
        if self.from_arrivals:
            needed = min(len(leader.parameters.base_stations), 2)
            return (
                watch.stations_followed(2.0 * _SECONDS) >= needed
                or watch.stations_followed(0.5 * _SECONDS) > 2
            )
        was_in_sight = watch.has_had_direct_path and leader.next_scan <= _FIRST_SCANS
        return was_in_sight or leader.seconds > self.began + _SECONDS
