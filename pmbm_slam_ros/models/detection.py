"""Whether a landmark is heard: its geometry, and a visibility that comes and goes.

Walls end and things get in the way, so on a street each landmark is in sight or hidden, a two-state Markov
chain whose clock is travel and time. A run of misses then says "hidden" rather than "never there".
"""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.models.geometry import (
    DOA_AZIMUTH,
    DOA_ELEVATION,
    VIRTUAL_ANCHOR,
    Link,
    Receiver,
    in_view,
    scatters,
)
from pmbm_slam_ros.models.vectors import Vector, length, minus
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array

# Things move past a standing vehicle too: a second, and a scan, count as this many metres of travel.
_METRES_PER_SECOND, _METRES_PER_SCAN = 2.0, 0.4
# Estimates err, so a landmark that seems just out of reach is unlikely to be heard, not impossible.
_OUT_OF_REACH = 1e-3


@inner_kernel
def detection_in_sight(
    world: World, kind: int, receiver: Receiver, link: Link, point: Vector, predicted: Array
) -> float:
    """The chance of a path from a landmark that nothing hides, given its `predicted` path."""
    reach = length(minus(point, receiver.position))
    heard = in_view(link, predicted[DOA_AZIMUTH], predicted[DOA_ELEVATION])
    if scatters(kind):
        heard = heard and reach <= world.scatterer_range
    elif kind == VIRTUAL_ANCHOR:
        # Behind its wall the anchor would be nearer than the station. The margin is for a grazing bounce.
        heard = heard and reach + 1.0 >= length(minus(link.station_position, receiver.position))
    return world.detection_probability * (1.0 if heard else _OUT_OF_REACH)


@inner_kernel
def predict_visibility(world: World, visibility: float, metres: float, seconds: float) -> float:
    """Let the chance of being in sight fade towards a half, over the way to the landmark's next scan."""
    kept = math.exp(-(metres + _METRES_PER_SECOND * seconds + _METRES_PER_SCAN) / world.sight_metres)
    return 0.5 + (visibility - 0.5) * kept


@inner_kernel
def visibility_after_miss(visibility: float, detection: float) -> float:
    """Bayes' rule for a miss, `detection` being the chance in sight. A detection sets the visibility to 1."""
    return visibility * (1.0 - detection) / (1.0 - visibility * detection)


@inner_kernel
def existence_after_miss(existence: float, detection: float) -> float:
    """Step iii): r (1 - p_D) / (1 - r p_D)."""
    return visibility_after_miss(existence, detection)
