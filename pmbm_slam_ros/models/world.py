"""What the filters assume of the radio world, in a form that kernels can read."""

from typing import NamedTuple

from scipy.special import chdtri

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import PATH_SIZE

# Even a receiver that reports no false paths meets paths that no landmark type explains.
_LEAST_CLUTTER = 1e-3
# Likewise a miss must stay possible, or one would rule out every association.
_MOST_DETECTION = 0.999


class World(NamedTuple):
    """`street` is false for the paper's plain model. `gate` is a squared Mahalanobis distance."""

    street: bool
    planar: bool
    detection_probability: float
    clutter_rate: float
    max_range: float
    scatterer_range: float
    birth_rate: float
    birth_intensity: float
    gate: float
    prune_existence: float
    report_existence: float
    probation_distance: float
    wander_rate: float


def make_world(parameters: Parameters) -> World:
    sensor, tuning = parameters.sensor, parameters.tuning
    street = tuning.world == "street"
    # Without a measure of travel the estimate moves only when landmarks steer it, so none could pass.
    on_probation = street and parameters.motion.model != "random_walk"
    return World(
        street=street,
        planar=bool(parameters.planar),
        detection_probability=float(min(sensor.detection_probability, _MOST_DETECTION)),
        clutter_rate=float(max(sensor.clutter_rate, _LEAST_CLUTTER)),
        max_range=float(sensor.max_range),
        scatterer_range=float(sensor.scatterer_range),
        birth_rate=float(tuning.birth_rate),
        birth_intensity=float(tuning.birth_intensity),
        gate=float(chdtri(PATH_SIZE, 1.0 - tuning.gate_probability)),
        prune_existence=float(tuning.prune_existence),
        report_existence=float(tuning.report_existence),
        probation_distance=float(tuning.probation_distance) if on_probation else 0.0,
        wander_rate=float(tuning.wander_std) ** 2,
    )
