"""The further tests that a confirmed track must pass to update the vehicle as a fixed point."""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief, predict_track
from pmbm_slam_ros.filters.joint.reflectors import is_plumb
from pmbm_slam_ros.filters.joint.slip import surely_slides
from pmbm_slam_ros.models.geometry import PATH_SIZE
from pmbm_slam_ros.models.likelihood import fill_residual
from pmbm_slam_ros.models.path_model import Placement
from pmbm_slam_ros.records import Record


@inner_kernel
def _sum_innovations(belief: Belief, placement: Placement, track: Record, kind: int, path: Record) -> float:
    """Add this path to the fading sums of the innovations. Returns the largest, in squared deviations."""
    innovation, sums = predict_track(belief, placement, track, kind), track["innovation_sum"]
    fill_residual(path, kind, innovation)
    memory, worst = belief.tuning["bias_memory"], 0.0
    track["innovation_sum_variance"] = memory**2 * track["innovation_sum_variance"] + 1.0
    for entry in range(PATH_SIZE):
        std = math.sqrt(innovation["covariance"][entry, entry] + path["noise"][entry, entry])
        sums[entry] = memory * sums[entry] + min(max(innovation["residual"][entry] / std, -3.0), 3.0)
        worst = max(worst, sums[entry] ** 2)
    return worst / track["innovation_sum_variance"]


@inner_kernel
def is_suspended(track: Record, now: Record) -> bool:
    return track["suspended_until"] > now["metres"] + now["seconds"]


@inner_kernel
def vet_track(belief: Belief, placement: Placement, track: Record, kind: int, path: Record) -> bool:
    """Whether the track may update the vehicle by this path. It is suspended if its innovations are biased.

    Where a wall ends, its path goes on as a diffraction from the edge, and parts from it so slowly that the
    vehicle would follow. A suspended track stays in the map as it was, and a new track takes the path.
    """
    distance, now = belief.world.confirmation_distance, belief.totals["now"]
    if distance == 0.0:
        return True
    distance *= 1.0 if is_plumb(belief, placement, track, kind) else belief.tuning["doubtful_confirmations"]
    if track["followed"] < distance or surely_slides(belief, placement, track, kind):
        return False
    if _sum_innovations(belief, placement, track, kind, path) <= belief.tuning["bias_limit"]:
        return True
    track["suspended_until"] = now["metres"] + now["seconds"] + belief.tuning["suspension"]
    track["innovation_sum_variance"] = 0.0
    if not track["fixed"]:
        track["followed"] = 0.0
    for entry in range(PATH_SIZE):
        track["innovation_sum"][entry] = 0.0
    return False
