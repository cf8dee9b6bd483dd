"""Where a shadow begins or a wall ends, a path goes on as a diffraction, and parts from its model slowly.

Between level arrays the direct path arrives as it left, and a wall's as the mirror image of that. So one sum
of the two azimuths' residuals does not depend on the position. That is the path's bend at the edge.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.models.geometry import DOA_AZIMUTH, DOD_AZIMUTH, X, Y
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Record

_NOISE_SQUARE = 9.0  # variances of a bend that are put down to noise: with fewer, sound paths lose weight


@inner_kernel
def excess_bend(path: Record, innovation: Record) -> float:
    """The squared bend beyond what noise explains. `innovation` is the station's or a wall's."""
    if not (path["measured"][DOA_AZIMUTH] and path["measured"][DOD_AZIMUTH]):
        return 0.0
    noise, value, predicted = path["noise"], path["value"], innovation["predicted"]
    by_arrival, by_departure = innovation["jacobian"][DOA_AZIMUTH], innovation["jacobian"][DOD_AZIMUTH]
    mirror = math.copysign(1.0, by_arrival[X] * by_departure[X] + by_arrival[Y] * by_departure[Y])
    arrival = value[DOA_AZIMUTH] - predicted[DOA_AZIMUTH]
    departure = value[DOD_AZIMUTH] - predicted[DOD_AZIMUTH]
    variance = noise[DOA_AZIMUTH, DOA_AZIMUTH] + noise[DOD_AZIMUTH, DOD_AZIMUTH]
    return max(wrap(arrival - mirror * departure) ** 2 - _NOISE_SQUARE * variance, 0.0)


@inner_kernel
def discount_bend(world: World, track: Record, now: Record, innovation: Record, path: Record) -> None:
    """A bent path errs alike for some way, so its azimuths' noise gains the excess for each scan in that."""
    way = now["metres"] - track["heard"]["metres"] + now["seconds"] - track["heard"]["seconds"]
    added = excess_bend(path, innovation) * world.bend_metres / min(max(way, 0.05), 2.0)
    for entry in (DOA_AZIMUTH, DOD_AZIMUTH):
        path["noise"][entry, entry] += added
