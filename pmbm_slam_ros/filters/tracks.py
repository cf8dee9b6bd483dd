"""The Bernoulli of one landmark without its densities: existence, kind, visibility and confirmation.

All the filters share this, and each adds its own fields for the densities. Row 0 is the scan's station.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.protocol import NO_LANDMARK
from pmbm_slam_ros.models.detection import predict_visibility
from pmbm_slam_ros.models.geometry import KINDS, X, Y, moves
from pmbm_slam_ros.models.motion import Gaussian, MotionModel, MotionStep, predict_gaussian
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

# How far the vehicle has come, in metres and seconds.
ODOMETER = [("metres", np.float64), ("seconds", np.float64)]

# What each filter keeps beside its tracks.
TOTALS_FIELDS = [
    ("count", np.int64),  # of the tracks in use
    ("now", ODOMETER),
    ("evictions", np.int64),  # tracks and births that were given up for lack of room
]

TRACK_FIELDS = [
    ("id", np.int64),
    ("station", np.int64),
    ("existence", np.float64),
    ("probability", np.float64, (KINDS,)),  # of each kind; 0 where it has no density
    ("visibility", np.float64),
    ("scanned", ODOMETER),  # at its station's last scan
    ("heard", ODOMETER),  # at its last detection
    ("hits", np.int64),
    ("misses", np.int64),  # in a row
    ("lapses", np.int64),  # instants in a row at which no antenna heard it, within reach or not
    ("tentative_from", np.float64, (2,)),  # the vehicle's x and y
    ("confirmations", np.int64),  # how many it has begun; each is longer than the last
    ("confirmed", np.uint8),  # has held still over the confirmation distance
    ("stored", np.uint8),  # came from the store
    ("fixed", np.uint8),  # belongs to a loaded map that must not change
    ("leaving", np.uint8),  # waits to be handed to the store
    ("path", np.int64),  # its likeliest path in this scan, or -1
    ("share", np.float64, (KINDS,)),  # the chance of that path, given that it exists and is of each kind
    ("measured_as", np.int64),  # as which kind it updated the vehicle in this scan; `KINDS`: either; -1: none
]

SURE = 0.9
NEGLIGIBLE = 1e-4


@inner_kernel
def stamp(odometer: Record, now: Record) -> None:
    odometer["metres"], odometer["seconds"] = now["metres"], now["seconds"]


@inner_kernel
def move_vehicle(
    model: MotionModel, step: MotionStep, vehicle: Gaussian, size: int, transition: Array, now: Record
) -> None:
    """Predict a Gaussian that begins with the vehicle, and run the odometer."""
    x, y = vehicle.mean[X], vehicle.mean[Y]
    predict_gaussian(model, step, vehicle.mean, vehicle.covariance, size, transition)
    now["metres"] += math.hypot(vehicle.mean[X] - x, vehicle.mean[Y] - y)
    now["seconds"] += step.seconds


@inner_kernel
def make_tentative(track: Record, pose: Array) -> None:
    track["tentative_from"][X], track["tentative_from"][Y] = pose[X], pose[Y]
    track["confirmations"] += 1
    track["confirmed"] = 0


@inner_kernel
def open_track(track: Record, station: int, existence: float, now: Record, pose: Array) -> None:
    """A landmark that has just been heard for the first time. It has no kind yet."""
    track["id"], track["station"] = NO_LANDMARK, station
    track["existence"], track["visibility"] = existence, 1.0
    track["hits"], track["misses"], track["confirmations"] = 1, 0, 0
    track["fixed"], track["leaving"], track["path"], track["measured_as"] = 0, 0, -1, -1
    track["lapses"], track["stored"] = 0, 0
    stamp(track["scanned"], now)
    stamp(track["heard"], now)
    make_tentative(track, pose)
    for kind in range(KINDS):
        track["probability"][kind] = 0.0


@inner_kernel
def begin_scan(world: World, track: Record, station: int, now: Record) -> None:
    track["path"], track["measured_as"] = -1, -1
    if track["station"] == station:
        last = track["scanned"]
        metres, seconds = now["metres"] - last["metres"], now["seconds"] - last["seconds"]
        track["visibility"] = predict_visibility(world, track["visibility"], metres, seconds)
        if track["heard"]["seconds"] >= last["seconds"]:
            track["lapses"] = 0
        elif seconds > 0.0 and now["seconds"] - track["heard"]["seconds"] > world.flicker_seconds:
            track["lapses"] += 1
        stamp(last, now)


@inner_kernel
def sum_over_kinds(weights: Array) -> float:
    total = 0.0
    for kind in range(KINDS):
        total += weights[kind]
    return total


@inner_kernel
def heaviest_kind(weights: Array) -> int:
    best = 0
    for kind in range(KINDS):
        if weights[kind] > weights[best]:
            best = kind
    return best


@inner_kernel
def likeliest_kind(track: Record) -> int:
    return heaviest_kind(track["probability"])


@inner_kernel
def still_probability(track: Record) -> float:
    total = 0.0
    for kind in range(KINDS):
        if not moves(kind):
            total += track["probability"][kind]
    return total


@inner_kernel
def has_held_still(world: World, track: Record, pose: Array) -> bool:
    start = track["tentative_from"]
    travel = math.hypot(pose[X] - start[X], pose[Y] - start[Y])
    return track["confirmed"] != 0 or travel >= world.confirmation_distance * track["confirmations"]
