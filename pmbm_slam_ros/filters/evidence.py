"""One scan against the tracks: who gave which path, and what that makes of each track's beliefs."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.belief import Association, make_association, propagate_beliefs
from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.tracks import NEGLIGIBLE, SURE, has_held_still, stamp, still_probability
from pmbm_slam_ros.models.detection import existence_after_miss, visibility_after_miss
from pmbm_slam_ros.models.geometry import KINDS, MULTI_BOUNCE, STATION, VIRTUAL_ANCHOR
from pmbm_slam_ros.models.world import World, hides_landmarks
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array, Record


class Evidence(NamedTuple):
    """One scan against the map: `likelihood` by track, kind and path, `in_sight` detection probabilities by
    track and kind, and the weights of `births` by path and kind."""

    likelihood: Array
    in_sight: Array
    births: Array
    table: Association


def make_evidence(tracks: int, paths: int) -> Evidence:
    shapes = (tracks, KINDS, paths), (tracks, KINDS), (paths, KINDS)
    likelihood, in_sight, births = map(np.zeros, shapes)
    return typed_once(Evidence(likelihood, in_sight, births, make_association(tracks, paths)))


@inner_kernel
def associate(world: World, tracks: Array, count: int, station: int, paths: int, evidence: Evidence) -> None:
    """The weights of births, misses and detections, and then their marginal probabilities."""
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
            if gated == 0.0:
                evidence.in_sight[i, kind] *= world.ungated_detection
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
def certain_kind(world: World, track: Record, evidence: Evidence, i: int, paths: int, pose: Array) -> int:
    """The kind as which track i may correct the vehicle, or -1 while anything about it is in doubt."""
    if not has_held_still(world, track, pose):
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
    unheard = evidence.table.p_missed[i] * existence_after_miss(
        track["existence"], track["visibility"] * in_sight
    )
    hidden = 1.0 - visibility_after_miss(track["visibility"], in_sight)
    track["visibility"] = 1.0 - hidden * unheard / max(existence, 1e-300)
    # However long a confirmed landmark is hidden, that is no evidence against it.
    kept = hides_landmarks(world) and track["confirmed"] != 0
    track["existence"] = min(max(existence, track["existence"]) if kept else existence, 1.0)
    track["path"] = best
    if heard > 0.5:
        track["hits"] += 1
        track["misses"] = 0
        stamp(track["heard"], now)
        if has_held_still(world, track, pose) and heard * still_probability(track) > SURE:
            track["confirmed"] = 1
    elif in_sight > 0.1 * world.detection_probability:
        track["misses"] += 1
    else:
        track["misses"] = max(track["misses"], track["lapses"])
