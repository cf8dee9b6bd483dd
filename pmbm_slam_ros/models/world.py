"""What the filters assume of the radio world, in a form that kernels can read."""

import math
from typing import NamedTuple

from pmbm_slam_ros.config import Parameters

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


def gate_of(probability: float) -> float:
    """The χ² quantile for a path's five entries. `scipy.special` takes a quarter of a second to import."""
    low, high = 0.0, 128.0
    for _ in range(60):
        x = 0.5 * (low + high)
        beyond = math.erfc(math.sqrt(x / 2.0)) + math.sqrt(2.0 * x / math.pi) * math.exp(-x / 2.0) * (
            1.0 + x / 3.0
        )
        low, high = (x, high) if beyond > 1.0 - probability else (low, x)
    return high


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
        gate=gate_of(tuning.gate_probability),
        prune_existence=float(tuning.prune_existence),
        report_existence=float(tuning.report_existence),
        probation_distance=float(tuning.probation_distance) if on_probation else 0.0,
        wander_rate=float(tuning.wander_std) ** 2,
    )
