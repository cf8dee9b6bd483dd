"""Height and tilt from the paths that no sure landmark gave, but that seem to have met only upright walls."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.update import iterate
from pmbm_slam_ros.filters.tracks import SURE
from pmbm_slam_ros.models.measurement import project_covariance
from pmbm_slam_ros.models.path_model import Placement, place
from pmbm_slam_ros.models.upright import measure_upright
from pmbm_slam_ros.models.vectors import normal_density
from pmbm_slam_ros.records import Array, Record

_SMOOTHING = 0.03  # a path's weight in the running share of those that are upright


@inner_kernel
def _chance_of_upright(belief: Belief, measurement: Record) -> float:
    spread, residual = belief.scratch["innovation"]["covariance"], measurement["residual"]
    project_covariance(measurement, belief.state.covariance, spread)
    variance, share = spread[0, 0] + measurement["noise"][0, 0], belief.totals["upright_share"]
    ratio = belief.tuning["slope_spread"] * normal_density(residual[0], variance)
    if measurement["rows"] > 1:
        gain = spread[0, 1] / variance
        variance = spread[1, 1] + measurement["noise"][1, 1] - gain * spread[0, 1]
        ratio *= belief.tuning["slope_spread"] * normal_density(residual[1] - gain * residual[0], variance)
    return share * ratio / (share * ratio + 1.0 - share)


@inner_kernel
def level_by_paths(
    belief: Belief, placement: Placement, paths: Array, origins: Array, chosen: Array, measurements: Array
) -> bool:
    """Returns whether the state was updated. `chosen` is room for the paths' indices."""
    totals, state, plumb, count = belief.totals, belief.state, belief.tuning["plumb"], 0
    for j in range(0 if belief.world.planar else len(paths)):
        if origins[j]["updates_vehicle"] or count == len(chosen):
            continue
        measure_upright(placement, paths[j], plumb, measurements[count])
        if measurements[count]["rows"]:
            chance = _chance_of_upright(belief, measurements[count])
            totals["upright_share"] += _SMOOTHING * (min(max(chance, 0.02), SURE) - totals["upright_share"])
            chosen[count] = j
            count += chance > SURE and totals["upright_share"] > belief.tuning["least_upright"]
    if count == 0:
        return False
    while iterate(state, belief.update, measurements[:count]):
        placement = place(placement.link, placement.offsets, state.mean)
        for index in range(count):
            measure_upright(placement, paths[chosen[index]], plumb, measurements[index])
    return True
