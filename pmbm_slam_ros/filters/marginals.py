"""Tracks with a Gaussian of their own for each kind, as the paper's four filters have them."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.bends import discount_bend
from pmbm_slam_ros.filters.evidence import Evidence
from pmbm_slam_ros.filters.kinds import alike
from pmbm_slam_ros.filters.maintenance import (
    HIDDEN_MISSES,
    gave_path,
    is_one_point,
    may_be_one,
    merge_tracks,
    name_if_reported,
    report_origin,
    seeks_duplicate,
)
from pmbm_slam_ros.filters.tracks import TRACK_FIELDS, likeliest_kind
from pmbm_slam_ros.models.geometry import (
    DELAY,
    KINDS,
    PATH_SIZE,
    STATION,
    VIRTUAL_ANCHOR,
    Link,
    moves,
    path_jacobian,
    place_receiver,
    predict_path,
    scatters,
)
from pmbm_slam_ros.models.likelihood import difference
from pmbm_slam_ros.models.vectors import dot, length, minus, plus_scaled, scaled, store_vector, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

MARGINAL_FIELDS = [
    *TRACK_FIELDS,
    ("mean", np.float64, (KINDS, 3)),
    ("covariance", np.float64, (KINDS, 3, 3)),
    ("process_noise", np.float64, (KINDS, 3, 3)),  # since its station's last scan
    ("trail", np.float64, (KINDS, 3)),  # a running average of the mean ...
    ("trail_length", np.float64, (KINDS,)),  # ... which is on average this many metres of travel old
    ("slide", np.float64, (KINDS,)),  # its mean square, in (m/m)²
]

_TRAIL_METRES = 15.0  # of travel, over which a slide is measured
_FASTEST_SLIDE = 0.25  # m/m; a faster landmark is a moving one
_STEP_METRES = 2.0  # over a much longer step a slide shows at once, and the moving kinds explain it
_LONGEST_DETOUR, _SHARPEST_BEND = 5.0, 0.25  # m, and rad of all four angles together


class Scan(NamedTuple):
    world: World
    link: Link
    paths: Array


@inner_kernel
def _follow_slide(track: Record, kind: int, metres: float) -> float:
    """Move the trail on. Returns the mean square of the slide, in m/m, that the way from the trail allows."""
    point, trail, own = vector_at(track["mean"][kind], 0), track["trail"][kind], track["covariance"][kind]
    if track["hits"] == 1 or track["probability"][kind] == 0.0 or track["trail_length"][kind] == 0.0:
        store_vector(trail, 0, point)
        track["trail_length"][kind] = _TRAIL_METRES * track["stored"]
    gap, travel = minus(vector_at(trail, 0), point), track["trail_length"][kind]
    kept = math.exp(-metres / _TRAIL_METRES)
    store_vector(trail, 0, plus_scaled(point, gap, kept))
    track["trail_length"][kind] = kept * (travel + metres)
    return min((dot(gap, gap) + own[0, 0] + own[1, 1] + own[2, 2]) / (travel**2 + 1e-9), _FASTEST_SLIDE**2)


@inner_kernel
def fill_process_noise(world: World, link: Link, track: Record, now: Record, pose: Array) -> None:
    """A moving landmark wanders with time. A still one may slide along an edge or a curved wall with travel.

    By Fermat's principle it slides at right angles to the gradient of the path's length.
    """
    changes = track["station"] == link.station and not track["fixed"]
    metres, seconds = now["metres"] - track["scanned"]["metres"], now["seconds"] - track["scanned"]["seconds"]
    axes = 2 if world.planar else 3
    for kind in range(VIRTUAL_ANCHOR, KINDS):
        point, noise = vector_at(track["mean"][kind], 0), track["process_noise"][kind]
        gradient, variance = (0.0, 0.0, 0.0), world.wander_rate * seconds
        if changes and not moves(kind):
            gradient, outward = minus(point, vector_at(pose, 0)), minus(point, link.station_position)
            if scatters(kind):
                gradient = plus_scaled(gradient, outward, length(gradient) / length(outward))
            gradient = scaled(gradient, 1.0 / length(gradient))
            heard = metres * (track["misses"] < HIDDEN_MISSES)
            track["slide"][kind] = _follow_slide(track, kind, heard) * math.exp(-heard / _STEP_METRES)
            variance = world.slide_metres * track["slide"][kind] * heard
        for row in range(axes):
            for column in range(axes):
                noise[row, column] = changes * variance * ((row == column) - gradient[row] * gradient[column])


@inner_kernel
def nearest_path(scan: Scan, track: Record, pose: Array, innovation: Record) -> int:
    """Predict the station's or a wall's path. Returns the path that may be its diffraction, or -1."""
    kind, link, receiver = likeliest_kind(track), scan.link, place_receiver(pose, scan.link)
    point = link.station_position if kind == STATION else vector_at(track["mean"][kind], 0)
    predict_path(kind, receiver, link, point, innovation["predicted"])
    path_jacobian(kind, receiver, link, point, innovation["jacobian"])
    nearest, least = -1, 1.0
    for j, path in enumerate(scan.paths):
        gap = 0.0
        for entry in range(PATH_SIZE):
            apart = abs(difference(entry, path["value"][entry], innovation["predicted"][entry]))
            most = _LONGEST_DETOUR if entry == DELAY else _SHARPEST_BEND
            gap += apart / most if entry == DELAY or path["measured"][entry] else 0.0
        if gap < least:
            nearest, least = j, gap
    return nearest


@kernel
def discount_direct_bend(scan: Scan, station: Record, now: Record, pose: Array, innovation: Record) -> None:
    """Before association: a direct path that bends counts for less."""
    j = nearest_path(scan, station, pose, innovation)
    if j >= 0:
        discount_bend(scan.world, station, now, innovation, scan.paths[j])


@inner_kernel
def _merge_duplicate(tracks: Array, i: int, evidence: Evidence, scratch: Array) -> None:
    """If another track may be the same landmark and stands at the same point, only the senior stays."""
    track = tracks[i]
    kind = likeliest_kind(track)
    for index in range(1, len(tracks)):
        other = tracks[index]
        other_kind = likeliest_kind(other)
        if alike(kind, other_kind) and may_be_one(track, other, evidence, i, index):
            for row in range(3):
                for column in range(3):
                    scratch[row, column] = (
                        track["covariance"][kind, row, column] + other["covariance"][other_kind, row, column]
                    )
            if is_one_point(
                minus(vector_at(track["mean"][kind], 0), vector_at(other["mean"][other_kind], 0)), scratch
            ):
                merge_tracks(track, other)
                return


@kernel
def merge_and_report(
    world: World, tracks: Array, evidence: Evidence, scratch: Array, next_id: Array, origins: Array
) -> None:
    """Merge duplicates, give ids, and say where each path came from. `scratch` is 3×3."""
    for i in range(1, len(tracks)):
        if seeks_duplicate(tracks[i], evidence, i):
            _merge_duplicate(tracks, i, evidence, scratch)
    for i, track in enumerate(tracks):
        name_if_reported(world, track, next_id)
        if gave_path(track, evidence, i):
            report_origin(track, vector_at(track["mean"][likeliest_kind(track)], 0), origins[track["path"]])
