"""A pose that rests on the paths alone is not offered until the filter has borne it out."""

from enum import Enum
from typing import NamedTuple

from pmbm_slam_ros.records import Status
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.proposals.stations import StationWatch

_SECONDS = 4.0
_FIRST_SCANS = 3  # a direct path that is taken later may be an echo that fits a false start


class Ground(Enum):
    """What the pose rests on, with the state and the cause meanwhile."""

    PATHS = Status.STARTING, "the start rests on reflections alone, which traffic can mimic for a while"
    ARRIVALS = (
        Status.STARTING,
        "the start rests on arrivals alone, and too few stations have borne it out yet",
    )
    JUMP = Status.LOST, "the pose was found far away, and too few stations have borne it out. Check their ids"


class Probation(NamedTuple):
    began: float
    ground: Ground

    def is_over(self, watch: StationWatch, leader: Hypothesis) -> bool:
        if self.ground is Ground.JUMP:
            return watch.stations_followed(0.75 * _SECONDS) > 1
        if self.ground is Ground.ARRIVALS:
            needed = min(len(leader.parameters.base_stations), 2)
            return (
                watch.stations_followed(2.0 * _SECONDS) >= needed
                or watch.stations_followed(0.5 * _SECONDS) > 2
            )
        was_in_sight = watch.has_had_direct_path and leader.next_scan <= _FIRST_SCANS
        return was_in_sight or leader.seconds > self.began + _SECONDS
