"""A pose that rests on the paths alone is not offered until it has been borne out.

Beside a start on probation the initializer keeps running, since it still holds the poses that lost.
"""

from enum import Enum

from pmbm_slam_ros.records import Status
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.proposals.stations import StationWatch
from pmbm_slam_ros.slam.startup.verdict import Verdict

_SECONDS = 4.0
_FIRST_SCANS = 3  # a direct path that is taken later may be an echo that fits a false start


class Ground(Enum):
    """What the pose rests on, with the state and the cause meanwhile."""

    PATHS = Status.STARTING, "the start rests on reflections, which traffic or a station's aim can falsify"
    ARRIVALS = (
        Status.STARTING,
        "the start rests on arrivals alone, and too few stations have borne it out yet",
    )
    JUMP = Status.LOST, "the pose was found far away, and too few stations have borne it out. Check their ids"


class Probation:
    """It `is_disputed` while the initializer finds another pose."""

    def __init__(self, began: float, ground: Ground) -> None:
        self._began, self.ground = began, ground
        self.is_disputed = self._is_precise = self._was_in_sight = False

    def compare(self, found: Verdict | None, leader: Hypothesis) -> None:
        tuned, pose = constants.TUNED, leader.vehicle
        if found is None or found.log_odds < tuned.sound_odds:
            self.is_disputed = self._is_precise = False
            return
        is_far = beliefs.apart(found.vehicle, pose) > tuned.lost_metres
        self.is_disputed = is_far and beliefs.separation(found.vehicle, pose) > tuned.drag_square
        # A lone station's yaw may widen the pose so much that the rest hardly matters.
        enough = max(tuned.precise_std, 0.5 * beliefs.position_std(found.vehicle))
        self._is_precise = beliefs.position_std(found.start) < enough

    def is_over(self, watch: StationWatch, leader: Hypothesis) -> bool:
        if self.is_disputed:
            return False
        if self.ground is Ground.JUMP:
            return watch.stations_followed(0.75 * _SECONDS) > 1
        if self.ground is Ground.ARRIVALS:
            needed = min(len(leader.parameters.base_stations), 2)
            return (
                watch.stations_followed(2.0 * _SECONDS) >= needed
                or watch.stations_followed(0.5 * _SECONDS) > 2
            )
        self._was_in_sight |= watch.has_had_direct_path and leader.next_scan <= _FIRST_SCANS
        return (self._was_in_sight and self._is_precise) or leader.seconds > self._began + _SECONDS
