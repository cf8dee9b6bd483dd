"""The filters, by name. Each is imported only when it is chosen, so that no other is compiled."""

from importlib import import_module

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import Filter
from pmbm_slam_ros.filters.stated import StatedInstallation
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian
from pmbm_slam_ros.records import Array

_CLASSES = {
    "joint": ("joint.filter", "JointFilter"),
    "mpmb": ("mpmb.filter", "MarginalizedFilter"),
    "pmb": ("particle.pmb", "PmbFilter"),
    "pmbm": ("particle.pmbm", "PmbmFilter"),
    "phd": ("particle.phd", "PhdFilter"),
    "direct": ("baselines", "DirectPathFilter"),
    "odometry": ("baselines", "DeadReckoning"),
}


def make_filter(parameters: Parameters, start: Gaussian, next_id: Array) -> Filter:
    """The chosen filter, with an empty map.

    `next_id` is one int64 in an array, shared by all filters of a run. A filter takes a landmark's id from it
    when the landmark is first reported, and counts it up.
    """
    module, name = _CLASSES[parameters.filter]
    make = getattr(import_module(f"{__name__}.{module}"), name)
    if parameters.filter == "joint":
        return make(parameters, start, next_id)
    level = Gaussian(start.mean[:VEHICLE_SIZE].copy(), start.covariance[:VEHICLE_SIZE, :VEHICLE_SIZE].copy())
    return StatedInstallation(parameters, make(parameters, level, next_id))
