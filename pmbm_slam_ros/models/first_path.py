"""The error of a radio's first path, where it reports no other.

Behind a wall that path comes late, by a share of the distance. The share has a few levels, the first of which
is a clear line of sight:

    error | level k  ~  N(e, noise + (0.4 e)²),    e = LEVELS[k] distance

An angle has only the first level. Beside the levels, an error may be in a wider tail, or the path be false.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.models.likelihood import entry_span
from pmbm_slam_ros.models.vectors import normal_density
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array

LEVELS = (0.0, 0.03, 0.075, 0.19, 0.47)
USUAL_SHARES = (0.6, 0.1, 0.1, 0.1, 0.1)  # of the paths, before any is seen
LEVEL_SECONDS = 10.0  # for which a station stays behind the same walls
TAIL = len(LEVELS)  # its place among the components
_WIDTH = 0.4
_TAIL_SHARE, _TAIL_VARIANCE = 0.1, 9.0

# Real ranges also err alike for a while, each station's and all together: in stated deviations, and s.
STATION_ERROR, COMMON_ERROR = (0.4, 3.0), (0.4, 10.0)


@inner_kernel
def component(k: int, distance: float, noise: float) -> tuple[float, float, float]:
    """The mean of the error, the variance that is new in each path, and the variance that lasts."""
    if k == TAIL:
        return 0.0, _TAIL_VARIANCE * noise, 0.0
    return LEVELS[k] * distance, noise, (_WIDTH * LEVELS[k] * distance) ** 2


@inner_kernel
def weigh_components(
    residual: float, variance: float, distance: float, noise: float, levels: Array, densities: Array
) -> float:
    """Fill `densities` with each component's part of the residual's density, and return their sum.

    `variance` is the prediction's, and `levels` has their chances.
    """
    for k in range(TAIL + 1):
        mean, new, lasting = component(k, distance, noise)
        chance = _TAIL_SHARE if k == TAIL else (1.0 - _TAIL_SHARE) * levels[k]
        densities[k] = chance * normal_density(residual - mean, variance + new + lasting)
    return densities.sum()


@inner_kernel
def false_density(world: World, entry: int) -> float:
    """Beside the components' density, that of a false path in place of one that was missed."""
    odds = world.clutter_rate * (1.0 - world.detection_probability) / world.detection_probability
    return odds / entry_span(world, entry)


@inner_kernel
def kept_level(seconds: float) -> float:
    """The chance that a station's level has not been drawn anew after this time."""
    return math.exp(-seconds / LEVEL_SECONDS)
