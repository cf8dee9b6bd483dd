"""One scan's way through `joint`: associate, update the state, update the map, and start new tracks."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.belief import bethe_log_likelihood
from pmbm_slam_ros.compiling import Call, inner_kernel, kernel
from pmbm_slam_ros.filters.direct_path import prefer_earliest, way_out_of_shadow
from pmbm_slam_ros.filters.evidence import Evidence, associate, likeliest_path, update_beliefs
from pmbm_slam_ros.filters.joint.acquisition import MOST_VOTES, VOTE, acquire_clock
from pmbm_slam_ros.filters.joint.belief import Belief, placement_of, point_of, predict_track, remove_track
from pmbm_slam_ros.filters.joint.births import start_track, weigh_births
from pmbm_slam_ros.filters.joint.candidates import (
    CLAIMED,
    Candidates,
    claim_paths,
    needs_candidates,
    update_candidates,
)
from pmbm_slam_ros.filters.joint.exactness import Average, make_average
from pmbm_slam_ros.filters.joint.ground import detect_uneven_ground, reject_ground_echoes
from pmbm_slam_ros.filters.joint.invariance import align_covariance
from pmbm_slam_ros.filters.joint.landmarks import merge_duplicates, revise_kinds, update_landmark
from pmbm_slam_ros.filters.joint.levelling import level_by_paths
from pmbm_slam_ros.filters.joint.noise import correct_noise
from pmbm_slam_ros.filters.joint.pairs import PAIR, SINGLE_BOUNCE, choose_pairs, update_by_pairs
from pmbm_slam_ros.filters.joint.revisits import widen_on_return
from pmbm_slam_ros.filters.joint.slip import refit_slip, slide
from pmbm_slam_ros.filters.joint.state import compact
from pmbm_slam_ros.filters.joint.trust import is_suspended
from pmbm_slam_ros.filters.joint.update import MOST_MEASUREMENTS
from pmbm_slam_ros.filters.kinds import newborn_existence
from pmbm_slam_ros.filters.maintenance import (
    gave_path,
    is_obsolete,
    mark_leaving,
    name_if_reported,
    report_origin,
    seeks_duplicate,
)
from pmbm_slam_ros.filters.protocol import no_origins
from pmbm_slam_ros.filters.tracks import begin_scan, likeliest_kind
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.geometry import DOA_ELEVATION, DOD_ELEVATION, HEADING, KINDS, STATION, Link
from pmbm_slam_ros.models.likelihood import path_likelihood
from pmbm_slam_ros.models.measurement import MEASUREMENT
from pmbm_slam_ros.models.path_model import Placement, place
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array, Record

_EXPLAINED = 1e6  # a path's weight as a confirmed track's, against about 1 as a birth
_MOST_UPRIGHT = 4  # paths of a scan: more cost time and add little


class Buffers(NamedTuple):
    """Arrays that hold nothing from one scan to the next."""

    pairs: Array
    measurements: Array
    upright_paths: Array
    votes: Array
    average: Average


def make_buffers() -> Buffers:
    pairs, measurements = np.zeros(MOST_MEASUREMENTS, PAIR), np.zeros(MOST_MEASUREMENTS, MEASUREMENT)
    upright_paths, votes = np.zeros(_MOST_UPRIGHT, np.int64), np.zeros(MOST_VOTES, VOTE)
    return typed_once(Buffers(pairs, measurements, upright_paths, votes, make_average()))


@inner_kernel
def _follow_station(station: Record, now: Record) -> None:
    last = station["scanned"]
    metres, seconds = now["metres"] - last["metres"], now["seconds"] - last["seconds"]
    way = way_out_of_shadow(station["out_of_shadow"], station["visibility"], metres, seconds)
    station["out_of_shadow"] = way


@kernel
def _associate(belief: Belief, stated: Link, blocks: Array, paths: Array, evidence: Evidence) -> None:
    """Weigh each path against each track's kinds and against births, under the predicted state."""
    placement = placement_of(belief, stated, blocks)
    world, link, count = belief.world, placement.link, belief.totals["count"]
    # Scratch, which `associate` overwrites: each path's best fit to a confirmed track, and to lasting ones.
    as_confirmed, as_landmark = evidence.table.fresh, evidence.table.p_fresh
    for j in range(len(paths)):
        as_confirmed[j] = as_landmark[j] = 0.0
    for i in range(count):
        track = belief.tracks[i]
        for kind in range(KINDS):
            if track["station"] != link.station or track["probability"][kind] == 0.0:
                continue
            innovation = predict_track(belief, placement, track, kind)
            point, predicted = point_of(belief.state, link, track, kind), innovation["predicted"]
            in_sight = detection_in_sight(world, kind, placement.receiver, link, point, predicted)
            evidence.in_sight[i, kind] = 0.0 if is_suspended(track, belief.totals["now"]) else in_sight
            heard = track["probability"][kind] * track["visibility"] * evidence.in_sight[i, kind]
            for j in range(len(paths)):
                evidence.likelihood[i, kind, j] = path_likelihood(world, paths[j], kind, innovation)
                fit = heard * evidence.likelihood[i, kind, j]
                as_confirmed[j] = max(as_confirmed[j], fit * track["confirmed"])
                as_landmark[j] += fit * (i > 0 and track["hits"] > 3)
    prefer_earliest(paths, evidence.likelihood[0, STATION], as_landmark)
    reject_ground_echoes(belief.state, paths, evidence.likelihood[0, STATION])
    for j in range(len(paths)):
        if as_confirmed[j] < _EXPLAINED:
            weigh_births(belief, placement, paths[j], evidence.births[j])
        else:  # births cost the most to weigh, and cannot compete with so good a fit
            for kind in range(STATION + 1, KINDS):
                evidence.births[j, kind] = 0.0
    associate(world, belief.tracks, count, link.station, len(paths), evidence)
    belief.totals["log_likelihood"] = bethe_log_likelihood(evidence.table, count, len(paths))


@inner_kernel
def _update_state(
    belief: Belief, placement: Placement, paths: Array, evidence: Evidence, buffers: Buffers, origins: Array
) -> bool:
    """Update the whole state by the pairs that are sure. Returns whether there were any."""
    world, state, tracks = belief.world, belief.state, belief.tracks
    for i in range(1, belief.totals["count"]):
        if evidence.table.p_missed[i] < 0.5:
            widen_on_return(belief, tracks[i], paths[likeliest_path(evidence, i, len(paths))])
    count = choose_pairs(belief, placement, paths, evidence, buffers.pairs)
    if count == 0:
        return False
    pairs, measurements = buffers.pairs[:count], buffers.measurements[:count]
    update_by_pairs(belief, placement.link, placement.offsets, pairs, measurements)
    for index in range(count):
        i = pairs[index]["track"]
        update_beliefs(world, tracks[i], evidence, i, len(paths), belief.totals["now"], state.mean)
        origins[tracks[i]["path"]]["updates_vehicle"] = True
        if i > 0 and tracks[i]["measured_as"] != SINGLE_BOUNCE:
            refit_slip(belief, placement, tracks[i], tracks[i]["measured_as"])
    state.mean[HEADING] = wrap(state.mean[HEADING])
    return True


@inner_kernel
def _update_map(belief: Belief, placement: Placement, paths: Array, evidence: Evidence) -> None:
    totals = belief.totals
    for i in range(totals["count"]):
        track = belief.tracks[i]
        if track["station"] != placement.link.station:
            continue
        if track["measured_as"] < 0:
            update_beliefs(belief.world, track, evidence, i, len(paths), totals["now"], belief.state.mean)
        if i > 0 and not track["fixed"]:
            if track["path"] >= 0:
                update_landmark(belief, placement, track, paths[track["path"]])
            revise_kinds(belief, placement, track, paths, evidence.births)
    for i in range(1, totals["count"]):
        if seeks_duplicate(belief.tracks[i], evidence, i):
            merge_duplicates(belief, placement.link, evidence, i)


@inner_kernel
def _report_origins(belief: Belief, link: Link, evidence: Evidence, next_id: Array, origins: Array) -> None:
    for i in range(belief.totals["count"]):
        track = belief.tracks[i]
        name_if_reported(belief.world, track, next_id)
        if gave_path(track, evidence, i):
            point = point_of(belief.state, link, track, likeliest_kind(track))
            report_origin(track, point, origins[track["path"]])


@kernel
def _begin(
    belief: Belief, link: Link, blocks: Array, paths: Array, evidence: Evidence, buffers: Buffers
) -> bool:
    """Bring the noise, the clock and the tracks up to this scan. Returns whether the clock was found."""
    state, tracks, totals = belief.state, belief.tracks, belief.totals
    placement = placement_of(belief, link, blocks)
    correct_noise(belief, paths)
    if not acquire_clock(belief, placement, paths, buffers.votes, buffers.average, buffers.measurements):
        totals["log_likelihood"] = math.nan
        return False
    placement = place(link, placement.offsets, state.mean)
    _follow_station(tracks[0], totals["now"])
    for i in range(totals["count"]):
        if i > 0 and tracks[i]["station"] == link.station and not tracks[i]["fixed"]:
            slide(belief, placement, tracks[i])
        begin_scan(belief.world, tracks[i], link.station, totals["now"])
    for j in range(len(paths)):
        evidence.births[j, CLAIMED] = 0.0
    return True


@kernel
def _correct(
    belief: Belief,
    link: Link,
    blocks: Array,
    paths: Array,
    evidence: Evidence,
    buffers: Buffers,
    origins: Array,
) -> None:
    """Update the state by the sure pairs, and its tilt by the other paths."""
    is_updated = _update_state(belief, placement_of(belief, link, blocks), paths, evidence, buffers, origins)
    is_updated |= level_by_paths(
        belief,
        placement_of(belief, link, blocks),
        paths,
        origins,
        buffers.upright_paths,
        buffers.measurements,
    )
    if is_updated:
        # Without an elevation, any misfit would pass for a tilt or a slope.
        if paths[0]["measured"][DOA_ELEVATION] or paths[0]["measured"][DOD_ELEVATION]:
            detect_uneven_ground(belief)
        align_covariance(belief)


@kernel
def _map(
    belief: Belief,
    link: Link,
    blocks: Array,
    paths: Array,
    evidence: Evidence,
    next_id: Array,
    origins: Array,
) -> None:
    """Update the other tracks, drop the obsolete ones, and start new ones."""
    world, tracks, totals, placement = (
        belief.world,
        belief.tracks,
        belief.totals,
        placement_of(belief, link, blocks),
    )
    _update_map(belief, placement, paths, evidence)
    _report_origins(belief, placement.link, evidence, next_id, origins)
    for i in range(totals["count"] - 1, 0, -1):
        if is_obsolete(world, tracks[i], totals["now"]):
            remove_track(belief, i)
    compact(belief.state)
    for j in range(len(paths)):
        existence = newborn_existence(world, evidence, j)
        start_track(belief, link, blocks, paths[j], evidence.births[j], existence, False)
        name_if_reported(world, tracks[totals["count"] - 1], next_id)


@kernel
def _mark_leaving(belief: Belief) -> int:
    return mark_leaving(belief.world, belief.tracks, belief.totals["count"], belief.totals["now"])


def apply_scan(
    belief: Belief,
    link: Link,
    blocks: Array,
    paths: Array,
    evidence: Evidence,
    candidates: Candidates,
    buffers: Buffers,
    next_id: Array,
    origins: Array,
) -> int:
    """Changes the noise of `paths`, and fills `origins`. Returns how many tracks are leaving.

    A scan whose clock cannot be found is not used, and is no miss either. Each step is a kernel of its own,
    so that they can be compiled side by side, and the candidates' only for a radio that needs them.
    """
    scan = belief, link, blocks, paths, evidence
    if not _begin(*scan, buffers):
        return 0
    has_candidates = needs_candidates(candidates.used, paths)
    of_candidates = claim_paths(*scan, candidates, buffers.average) if has_candidates else 0.0
    _associate(*scan)
    belief.totals["log_likelihood"] += of_candidates
    _correct(*scan, buffers, origins)
    _map(*scan, next_id, origins)
    if has_candidates:
        update_candidates(*scan, candidates)
    return _mark_leaving(belief)


def scan_calls(
    belief: Belief,
    link: Link,
    blocks: Array,
    paths: Array,
    evidence: Evidence,
    candidates: Candidates | None,
    buffers: Buffers,
    next_id: Array,
) -> list[Call]:
    """Those of `apply_scan` that take seconds to compile. Neighbours in the list share many callees."""
    scan, origins = (belief, link, blocks, paths, evidence), no_origins(len(paths))
    calls: list[Call] = [
        (_begin, (*scan, buffers)),
        (_correct, (*scan, buffers, origins)),
        (_associate, scan),
        (_map, (*scan, next_id, origins)),
    ]
    if candidates is not None:
        calls += [
            (update_candidates, (*scan, candidates)),
            (claim_paths, (*scan, candidates, buffers.average)),
        ]
    return calls
