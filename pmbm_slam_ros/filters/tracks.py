"""The Bernoulli of one landmark without its densities: existence, type, visibility and probation.

`joint` and `mpmb` share this, and each adds its own fields for the densities. Row 0 is the scan's station.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.belief import Association, make_association, propagate_beliefs
from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.protocol import NO_LANDMARK
from pmbm_slam_ros.models.detection import existence_after_miss, predict_visibility, visibility_after_miss
from pmbm_slam_ros.models.geometry import KINDS, MULTI_BOUNCE, STATION, VIRTUAL_ANCHOR, X, Y, moves
from pmbm_slam_ros.models.motion import Gaussian, MotionModel, MotionStep, predict_gaussian
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

# How far the vehicle has come, in metres and seconds.
ODOMETER = [("metres", np.float64), ("seconds", np.float64)]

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
    ("probation_start", np.float64, (2,)),  # the vehicle's x and y
    ("probations", np.int64),  # how many it has begun; each is longer than the last
    ("proven", np.uint8),  # has held still through its probation
    ("stored", np.uint8),  # came from the store
    ("fixed", np.uint8),  # belongs to a loaded map that must not change
    ("leaving", np.uint8),  # waits to be handed to the store
    ("path", np.int64),  # its likeliest path in this scan, or -1
    ("share", np.float64, (KINDS,)),  # the chance of that path, given that it exists and is of each kind
    ("steered_as", np.int64),  # the kind as which it corrected the vehicle in this scan, or -1
]

SURE = 0.9
NEGLIGIBLE = 1e-4
FLICKER_SECONDS = 0.25  # at 100 Hz a weak path drops out for many scans


class Evidence(NamedTuple):
    """One scan against the map: `likelihood` by track, kind and path, `in_sight` detection probabilities by
    track and kind, and the weights of `births` by path and kind."""

    likelihood: Array
    in_sight: Array
    births: Array
    table: Association


def make_evidence(tracks: int, paths: int) -> Evidence:
    return Evidence(
        np.zeros((tracks, KINDS, paths)),
        np.zeros((tracks, KINDS)),
        np.zeros((paths, KINDS)),
        make_association(tracks, paths),
    )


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
def begin_probation(track: Record, pose: Array) -> None:
    track["probation_start"][X], track["probation_start"][Y] = pose[X], pose[Y]
    track["probations"] += 1
    track["proven"] = 0


@inner_kernel
def open_track(track: Record, station: int, existence: float, now: Record, pose: Array) -> None:
    """A landmark that has just been heard for the first time. It has no kind yet."""
    track["id"], track["station"], track["existence"], track["visibility"] = (
        NO_LANDMARK,
        station,
        existence,
        1.0,
    )
    track["hits"], track["misses"], track["probations"] = 1, 0, 0
    track["fixed"], track["leaving"], track["path"], track["steered_as"] = 0, 0, -1, -1
    track["lapses"], track["stored"] = 0, 0
    stamp(track["scanned"], now)
    stamp(track["heard"], now)
    begin_probation(track, pose)
    for kind in range(KINDS):
        track["probability"][kind] = 0.0


@inner_kernel
def begin_scan(world: World, track: Record, station: int, now: Record) -> None:
    track["path"], track["steered_as"] = -1, -1
    if world.street and track["station"] == station:
        last = track["scanned"]
        metres, seconds = now["metres"] - last["metres"], now["seconds"] - last["seconds"]
        track["visibility"] = predict_visibility(track["visibility"], metres, seconds)
        if track["heard"]["seconds"] >= last["seconds"]:
            track["lapses"] = 0
        elif seconds > 0.0 and now["seconds"] - track["heard"]["seconds"] > FLICKER_SECONDS:
            track["lapses"] += 1
        stamp(last, now)


@inner_kernel
def likeliest_kind(track: Record) -> int:
    best = 0
    for kind in range(KINDS):
        if track["probability"][kind] > track["probability"][best]:
            best = kind
    return best


@inner_kernel
def still_probability(track: Record) -> float:
    total = 0.0
    for kind in range(KINDS):
        if not moves(kind):
            total += track["probability"][kind]
    return total


@inner_kernel
def associate(world: World, tracks: Array, count: int, station: int, paths: int, evidence: Evidence) -> None:
    """Steps ii) to iv) as weights, and their marginal probabilities."""
    table = evidence.table
    for j in range(paths):
        table.fresh[j] = world.clutter_rate
        for kind in range(KINDS):
            table.fresh[j] += evidence.births[j, kind]
    for i in range(count):
        track = tracks[i]
        table.missed[i] = 1.0
        for j in range(paths):
            table.detected[i, j] = 0.0
        for kind in range(KINDS):
            if track["station"] != station or track["probability"][kind] == 0.0:
                continue
            gated = 0.0
            for j in range(paths):
                gated += evidence.likelihood[i, kind, j]
            if not world.street and gated == 0.0:
                evidence.in_sight[i, kind] = 0.0  # the paper's adaptive detection probability
            heard = track["existence"] * track["probability"][kind] * track["visibility"]
            heard *= evidence.in_sight[i, kind]
            table.missed[i] -= heard
            for j in range(paths):
                table.detected[i, j] += heard * evidence.likelihood[i, kind, j]
    propagate_beliefs(table, count, paths)


@inner_kernel
def pair_probability(track: Record, evidence: Evidence, i: int, kind: int, j: int) -> float:
    """The chance that track i is of this kind and gave path j."""
    table = evidence.table
    if table.p_detected[i, j] == 0.0 or track["probability"][kind] == 0.0:
        return 0.0
    heard = track["existence"] * track["probability"][kind] * track["visibility"] * evidence.in_sight[i, kind]
    return table.p_detected[i, j] * heard * evidence.likelihood[i, kind, j] / table.detected[i, j]


@inner_kernel
def missed_probability(track: Record, evidence: Evidence, i: int, kind: int) -> float:
    """The chance that track i exists, is of this kind and gave no path."""
    unheard = 1.0 - track["visibility"] * evidence.in_sight[i, kind]
    weight = track["existence"] * track["probability"][kind] * unheard
    return evidence.table.p_missed[i] * weight / evidence.table.missed[i] if weight > 0.0 else 0.0


@inner_kernel
def likeliest_path(evidence: Evidence, i: int, paths: int) -> int:
    best, largest = -1, NEGLIGIBLE
    for j in range(paths):
        if evidence.table.p_detected[i, j] > largest:
            best, largest = j, evidence.table.p_detected[i, j]
    return best


@inner_kernel
def past_probation(world: World, track: Record, pose: Array) -> bool:
    start = track["probation_start"]
    travel = math.hypot(pose[X] - start[X], pose[Y] - start[Y])
    return track["proven"] != 0 or travel >= world.probation_distance * track["probations"]


@inner_kernel
def steering_kind(world: World, track: Record, evidence: Evidence, i: int, paths: int, pose: Array) -> int:
    """The kind as which track i may correct the vehicle, or -1 while anything about it is in doubt."""
    if not past_probation(world, track, pose):
        return -1
    image = 0.0
    for kind in range(STATION, MULTI_BOUNCE + 1):
        heard = 0.0
        for j in range(paths):
            heard += pair_probability(track, evidence, i, kind, j)
        # A virtual anchor is an image too, so either way the delay and the arrival can be trusted.
        if kind == VIRTUAL_ANCHOR:
            image = heard
        elif kind == MULTI_BOUNCE and track["probability"][kind] > 0.0:
            heard += image
        if heard > SURE:
            return kind
    return -1


@inner_kernel
def update_beliefs(
    world: World, track: Record, evidence: Evidence, i: int, paths: int, now: Record, pose: Array
) -> None:
    """TOMB/P for all but the densities: average over the track's associations."""
    best = likeliest_path(evidence, i, paths)
    in_sight, existence = 0.0, 0.0
    for kind in range(KINDS):
        track["share"][kind] = 0.0
        if track["probability"][kind] == 0.0:
            continue
        in_sight += track["probability"][kind] * evidence.in_sight[i, kind]
        total = missed_probability(track, evidence, i, kind)
        for j in range(paths):
            total += pair_probability(track, evidence, i, kind, j)
        if best >= 0 and total > 0.0:
            track["share"][kind] = pair_probability(track, evidence, i, kind, best) / total
        track["probability"][kind] = max(total, 1e-300)
        existence += total
    for kind in range(KINDS):
        track["probability"][kind] /= max(existence, 1e-300)

    heard = 1.0 - evidence.table.p_missed[i]
    if world.street:
        unheard = evidence.table.p_missed[i] * existence_after_miss(
            track["existence"], track["visibility"] * in_sight
        )
        hidden = 1.0 - visibility_after_miss(track["visibility"], in_sight)
        track["visibility"] = 1.0 - hidden * unheard / max(existence, 1e-300)
    # However long a proven landmark is hidden, that is no evidence against it.
    kept = world.street and track["proven"] != 0
    track["existence"] = min(max(existence, track["existence"]) if kept else existence, 1.0)
    track["path"] = best
    if heard > 0.5:
        track["hits"] += 1
        track["misses"] = 0
        stamp(track["heard"], now)
        if past_probation(world, track, pose) and heard * still_probability(track) > SURE:
            track["proven"] = 1
    elif in_sight > 0.1 * world.detection_probability:
        track["misses"] += 1
    else:
        track["misses"] = max(track["misses"], track["lapses"])
