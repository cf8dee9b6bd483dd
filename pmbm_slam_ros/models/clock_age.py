"""A station's clock wanders, so an offset that was learned is dated, and is less sure on a later day."""

import math
from dataclasses import replace

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.calibration import STATION_CLOCK, measures_ranges


def with_dated_clocks(learned: Parameters, stated: Parameters, now: float) -> Parameters:
    """Stamp each offset that is no longer as `stated`. A two-way range's offset is a cable's, and stays."""
    dated = {
        name: replace(each, clock_stamp=now)
        for name, each in learned.base_stations.items()
        if each.clock_offset_std and each.clock_offset_std != stated.base_stations[name].clock_offset_std
    }
    return (
        learned if measures_ranges(stated) else replace(learned, base_stations=learned.base_stations | dated)
    )


def with_aged_clocks(parameters: Parameters, now: float) -> Parameters:
    """σ² += walk² |now - stamp|, up to the prior of a clock that was never learned."""
    aged = {}
    for name, each in parameters.base_stations.items():
        if each.clock_stamp is not None and each.clock_offset_std is not None:
            wander = min(
                STATION_CLOCK.walk_std * math.sqrt(abs(now - each.clock_stamp)), *STATION_CLOCK.usual_std
            )
            aged[name] = replace(
                each, clock_offset_std=math.hypot(each.clock_offset_std, wander), clock_stamp=now
            )
    return replace(parameters, base_stations=parameters.base_stations | aged) if aged else parameters
