"""What a hypothesis claims beyond its parent, and what that changes in its filter or in its scans."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from pmbm_slam_ros.config.physical import Station
from pmbm_slam_ros.models.calibration import Quantity
from pmbm_slam_ros.slam.inputs.observation import Observation

_SKID_STD = 0.02  # rad/√s that a vehicle may turn while its odometry goes straight


@dataclass(frozen=True, eq=False)
class Statement:
    """The parent has been wrong `since` a time, in s. A later statement with the same `key` replaces it.

    It may take `stations` to be other than stated. `until` a time it may have a station `excluded`, do
    `without` a type of samples, or take the motion to be off by a `slip_speed` in m/s.
    `cause` tells the user, and is empty if nothing is at
    fault. While it leads, the state is lost before `lost_until`.
    """

    key: str
    log_prior: float
    since: float
    cause: str = ""
    stations: Mapping[str, Station] = field(default_factory=dict)
    until: float = -math.inf
    excluded: str = ""
    slip_speed: float = 0.0
    lost_until: float = -math.inf
    without: type | None = None
    shown_log_odds: float = -math.inf  # against the parent, by a test that scatters less than their weights
    instead: str = ""  # a station that may as well be the one at fault
    learns: Quantity | None = None  # an error of a sensor that its parent takes to be as stated

    def edit(self, scan: Observation, seconds: float) -> Observation:
        """The scan of this time, as the filter should get it."""
        # A station that is learned anew must not be learned from the scans before its change.
        if seconds > self.until or (seconds < self.since and not self.stations):
            return scan
        if self.excluded == scan.source[0]:
            return scan._replace(is_used=False)
        if self.without:
            return scan._replace(
                aids=tuple(each for each in scan.aids if type(each.sample) is not self.without)
            )
        if self.slip_speed:
            step = scan.step
            position_std = math.hypot(step.position_std, self.slip_speed * math.sqrt(step.seconds))
            heading_std = math.hypot(step.heading_std, step.turn, _SKID_STD * math.sqrt(step.seconds))
            step = step._replace(position_std=position_std, heading_std=heading_std, error_lasts=True)
            return scan._replace(step=step)
        return scan
