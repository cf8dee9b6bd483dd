"""What the filters assume of the radio world, in a form that kernels can read."""

import math
from typing import NamedTuple

from scipy.special import chdtri

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import KINDS, MULTI_BOUNCE, PATH_SIZE

TAIL_VARIANCE = 4.0  # times the stated one
# Even a receiver that reports no false paths meets paths that no landmark type explains.
_LEAST_CLUTTER = 1e-3
# Likewise a miss must stay possible, or one would rule out every association.
_MOST_DETECTION = 0.999


class World(NamedTuple):
    """The paper's world and the street differ in these numbers alone. The defaults are the paper's."""

    planar: bool
    detection_probability: float
    clutter_rate: float
    max_range: float
    scatterer_range: float
    gate: float  # a squared Mahalanobis distance
    prune_existence: float
    report_existence: float
    kinds: int = MULTI_BOUNCE  # the kinds below this one exist
    birth_intensity: float = 0.0  # undetected landmarks per m³
    birth_rate: float = 0.0  # new landmarks per scan, spread evenly over delay and arrival
    birth_range: float = math.inf  # m: no scatterer is born farther away
    tail_share: float = 0.0  # of the paths, which err with twice the stated deviation
    ungated_detection: float = 0.0  # times the chance of detection, if no path falls in the gate
    sight_metres: float = math.inf  # of travel, over which being in sight or hidden is forgotten
    flicker_seconds: float = math.inf  # a path may drop out this long and not count as gone
    report_hits: int = 1  # detections before a landmark is reported
    confirmation_distance: float = 0.0  # m of travel, over which a landmark must hold still
    wander_rate: float = 0.0  # m²/s of a moving landmark
    bend_metres: float = 0.0  # of travel, over which a diffraction errs alike
    # The rest is for the paper's filters.
    trusted_probability: float = 0.0  # of existing and standing still, before a landmark corrects the vehicle
    trusted_slide: float = math.inf  # m/m: a landmark that may slide faster weighs no particle
    slide_metres: float = 0.0  # a slide of s m/m counts as a random walk of s² times this, in m²/m
    landmark_inflation: float = 1.0  # on a landmark's covariance, when it corrects the vehicle of `mpmb` ...
    shared_error: float = 0.0  # ... and the weight of the error that it has from that vehicle


@kernel
def hides_landmarks(world: World) -> bool:
    return world.sight_metres < math.inf


@kernel
def core_gate(world: World) -> float:
    """The gate without the width that the tail adds."""
    return world.gate / (TAIL_VARIANCE if world.tail_share > 0.0 else 1.0)


def make_world(parameters: Parameters) -> World:
    sensor, tuning = parameters.sensor, parameters.tuning
    paper = World(
        planar=bool(parameters.planar),
        detection_probability=float(min(sensor.detection_probability, _MOST_DETECTION)),
        clutter_rate=float(max(sensor.clutter_rate, _LEAST_CLUTTER)),
        max_range=float(sensor.max_range),
        scatterer_range=float(sensor.scatterer_range),
        gate=float(chdtri(PATH_SIZE, 1.0 - tuning.gate_probability)),
        prune_existence=float(tuning.prune_existence),
        report_existence=float(tuning.report_existence),
    )
    if tuning.world == "paper":
        return paper._replace(birth_intensity=float(tuning.birth_intensity))
    # Without odometry the estimate moves only when landmarks correct it, so none could be confirmed.
    measures_travel = parameters.motion.model != "random_walk"
    return paper._replace(
        gate=TAIL_VARIANCE * paper.gate,
        kinds=KINDS,
        birth_rate=float(tuning.birth_rate),
        birth_range=1.2 * paper.scatterer_range,
        tail_share=0.02,
        ungated_detection=1.0,
        sight_metres=40.0,
        flicker_seconds=0.25,  # at 100 Hz a weak path drops out for many scans
        report_hits=2,  # one path cannot tell a wall from a scatterer
        confirmation_distance=float(tuning.probation_distance) if measures_travel else 0.0,
        wander_rate=float(tuning.wander_std) ** 2,
        bend_metres=3.0,
        trusted_probability=0.9,
        trusted_slide=0.1 if measures_travel else math.inf,
        slide_metres=6.0,
        landmark_inflation=5.0,
        shared_error=0.5,
    )
