"""The tracks: one table for all particles, which says what they may do with each landmark.

Whether a landmark is trusted to weigh the particles is decided for all alike. Were it left to each, those
that trusted soonest would explain more paths and outweigh the rest, right or wrong.
"""

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.bends import excess_bend
from pmbm_slam_ros.filters.evidence import Evidence, likeliest_path
from pmbm_slam_ros.filters.maintenance import (
    HIDDEN_MISSES,
    is_kept,
    is_obsolete,
    mark_leaving,
    name_if_reported,
)
from pmbm_slam_ros.filters.marginals import MARGINAL_FIELDS, Scan, fill_process_noise, nearest_path
from pmbm_slam_ros.filters.tracks import (
    NEGLIGIBLE,
    SURE,
    begin_scan,
    has_held_still,
    likeliest_kind,
    make_tentative,
    open_track,
    stamp,
    still_probability,
)
from pmbm_slam_ros.models.detection import visibility_after_miss
from pmbm_slam_ros.models.geometry import MOVING, VIRTUAL_ANCHOR, Link
from pmbm_slam_ros.models.world import World, hides_landmarks
from pmbm_slam_ros.records import Array, Record

# The mean and covariance of a kind are its average over the particles.
TRACK = np.dtype(
    [
        ("in_sight", np.float64),  # its chance of detection in this scan, unless it is hidden
        ("trusted_from", np.float64),  # on the odometer, in m: until then it weighs no particle
        ("column", np.int64),  # its place in the `SharedError`, or 0
        ("column_kind", np.int64),
        ("outlasted", np.uint8),  # it has been heard since it has held still for long enough
        ("trusted", np.uint8),  # it informs the proposal and weighs the particles in this scan
        ("certain", np.uint8),  # it exists, whatever it misses
        ("may_start", np.uint8),  # moving
        ("may_stop", np.uint8),
        *MARGINAL_FIELDS,  # last, or numba takes this for a subtype of `mpmb`'s track, and warns
    ],
    align=True,
)


@kernel
def distrust_bent_walls(scan: Scan, tracks: Array, now: Record, pose: Array, innovation: Record) -> None:
    for track in tracks:
        if likeliest_kind(track) == VIRTUAL_ANCHOR and track["station"] == scan.link.station:
            j = nearest_path(scan, track, pose, innovation)
            if j >= 0 and excess_bend(scan.paths[j], innovation) > 0.0:
                track["trusted_from"] = now["metres"] + scan.world.confirmation_distance


@kernel
def begin_tracks(world: World, link: Link, tracks: Array, now: Record, pose: Array) -> None:
    """Before a scan: set each track's flags and process noise."""
    for i, track in enumerate(tracks):
        own, still = track["station"] == link.station, still_probability(track)
        fill_process_noise(world, link, track, now, pose)
        track["certain"] = i == 0 or (hides_landmarks(world) and is_kept(track))
        free = own and i > 0 and not track["fixed"]
        track["may_start"] = world.kinds > MOVING and free and track["misses"] == 0
        track["may_stop"] = track["may_start"] and still < NEGLIGIBLE
        if track["may_stop"]:
            make_tentative(track, pose)
            track["outlasted"] = 0
        sure = track["existence"] * still >= world.trusted_probability or track["certain"] != 0
        steady = track["slide"][likeliest_kind(track)] <= world.trusted_slide**2
        # What is heard where a hidden wall would be is often the diffraction at its edge, which slides.
        if i > 0 and track["misses"] >= HIDDEN_MISSES:
            track["trusted_from"] = now["metres"] + world.confirmation_distance
        settled = has_held_still(world, track, pose) and now["metres"] >= track["trusted_from"]
        track["trusted"] = own and sure and steady and settled
        begin_scan(world, track, link.station, now)


@inner_kernel
def _count_detection(world: World, track: Record, heard: float, now: Record, pose: Array) -> None:
    if heard > 0.5:
        track["hits"], track["misses"] = track["hits"] + 1, 0
        stamp(track["heard"], now)
        track["outlasted"] = heard > SURE and has_held_still(world, track, pose)
        if track["trusted"] and still_probability(track) > 0.5:
            track["measured_as"] = likeliest_kind(track)
    elif track["in_sight"] > 0.1 * world.detection_probability:
        track["misses"] += 1
    # What it fails to give once out of reach can still settle its kind.
    track["confirmed"] |= track["outlasted"] != 0 and track["misses"] == 0 and still_probability(track) > SURE
    track["visibility"] = heard + (1.0 - heard) * visibility_after_miss(
        track["visibility"], track["in_sight"]
    )


@kernel
def open_tracks(tracks: Array, station: int, now: Record, pose: Array) -> None:
    for track in tracks:
        open_track(track, station, 0.0, now, pose)
        track["column"] = track["certain"] = track["outlasted"] = 0


@kernel
def count_detections(scan: Scan, tracks: Array, evidence: Evidence, now: Record, pose: Array) -> None:
    for i, track in enumerate(tracks):
        heard = 0.0
        for j in range(len(scan.paths)):
            heard += evidence.table.p_detected[i, j]
        evidence.table.p_missed[i] = 1.0 - min(heard, 1.0)
        if track["station"] == scan.link.station:
            track["path"] = likeliest_path(evidence, i, len(scan.paths))
            _count_detection(scan.world, track, min(heard, 1.0), now, pose)


@kernel
def prune_tracks(world: World, tracks: Array, old: int, now: Record, next_id: Array) -> int:
    """After a scan in which all but the first `old` tracks were born. Returns how many are leaving."""
    for i in range(1, len(tracks)):
        if i >= old:
            name_if_reported(world, tracks[i], next_id)
        elif is_obsolete(world, tracks[i], now):
            tracks[i]["existence"] = 0.0
    return mark_leaving(world, tracks, len(tracks), now)
