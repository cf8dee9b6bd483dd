"""By how much the pose may be off beyond its covariance, and what takes that doubt away again."""

import math
from collections import Counter

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.slam import constants
from pmbm_slam_ros.slam.supervision.direct_path import DirectPathTest

_WARY_SECONDS = 1.0  # longer than stations take to have their turns


class Doubt:
    """`metres` widens each level axis. It outlasts a filter, since its cause may."""

    def __init__(self, parameters: Parameters) -> None:
        self._stations, self._has_map = len(parameters.base_stations), parameters.mode == "localization"
        self._suspects, self._suspects_swap, self._wary_until = set[str](), False, 0.0
        self.restart(0.0)

    def restart(self, metres: float) -> None:
        """For a new filter."""
        self.metres, self._earlier_claims = metres, Counter[str]()

    @property
    def needs_witnesses(self) -> bool:
        """So large a doubt stays until stations bear the pose out. In a saved map it also fades."""
        return self.metres > constants.TUNED.lost_std

    def raise_to(self, metres: float, direct: DirectPathTest) -> None:
        if self.metres <= constants.TUNED.lost_std < metres:
            self._earlier_claims = direct.claims.copy()
        self.metres = max(self.metres, metres)

    def note_station(self, name: str, direct: DirectPathTest, is_claimed: bool, now: float) -> None:
        """A station that did not fit keeps the doubt alive while it is heard and has not fitted since."""
        station = direct.stations.get(name)
        self._suspects_swap |= any(each.seems_swapped for each in direct.faults)
        if station and station.is_calm and is_claimed:
            self._suspects.discard(name)
        elif (station and station.cause) or name in self._suspects:
            self._suspects.add(name)
            self._wary_until = now + _WARY_SECONDS

    def fade(self, seconds: float, now: float) -> None:
        if now > self._wary_until and (self._has_map or not self.needs_witnesses):
            self.metres *= math.exp(-seconds / constants.TUNED.doubt_seconds)

    def settle(self, direct: DirectPathTest, least: float) -> None:
        """While all fits: lower the doubt, if two stations agree on the pose."""
        tuned, witnesses = constants.TUNED, len(direct.stations)
        # A swapped pair agrees on a turned world, and for a moment a reflection fits now and then.
        needed = min(self._stations, 3 if self._suspects_swap and self.needs_witnesses else 2)
        if self.needs_witnesses and needed > 1:
            witnesses = sum(
                looks >= tuned.witness_looks for looks in (direct.claims - self._earlier_claims).values()
            )
        if witnesses >= needed and not self._suspects:
            self.metres, self._suspects_swap = min(self.metres, max(tuned.lasting_doubt, least)), False
