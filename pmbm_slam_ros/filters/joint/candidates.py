"""Landmarks that one path does not fix, held outside the state until motion has made them points.

A candidate is a track of an image of the station, with a Gaussian sum for its place. It competes with the
state's tracks for paths, and never corrects the vehicle. Once the sum is one point, that supplies what the
path lacks, and the completed path starts a track as any other does.
"""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.belief import bethe_log_likelihood
from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.evidence import Evidence, associate, make_evidence, update_beliefs
from pmbm_slam_ros.filters.joint.belief import Belief, placement_of
from pmbm_slam_ros.filters.joint.births import start_track
from pmbm_slam_ros.filters.joint.exactness import SURELY_EXACT, Average, average_over_exactness
from pmbm_slam_ros.filters.maintenance import is_obsolete
from pmbm_slam_ros.filters.tracks import NEGLIGIBLE, SURE, TRACK_FIELDS, begin_scan, open_track
from pmbm_slam_ros.models.birth import fixes_point
from pmbm_slam_ros.models.detection import detection_in_sight
from pmbm_slam_ros.models.gaussian_sum import (
    COMPONENT,
    COMPONENTS,
    complete_path,
    moments,
    predict_component,
    seed_sum,
    update_component,
)
from pmbm_slam_ros.models.geometry import (
    DELAY,
    DOA_AZIMUTH,
    POSE_SIZE,
    STATION,
    VIRTUAL_ANCHOR,
    Link,
    X,
    Y,
    predict_direct_path,
)
from pmbm_slam_ros.models.likelihood import path_likelihood
from pmbm_slam_ros.models.merging import merge_paths
from pmbm_slam_ros.models.path_model import Placement
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.vectors import length, minus
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array, Record

_MOST_CANDIDATES = 128
# No station is ever born, so its column of the births holds the other table's claim on a path.
CLAIMED = STATION

# `process_variance` is the belief's total at its station's last scan.
CANDIDATE = np.dtype(
    [*TRACK_FIELDS, ("sum", COMPONENT, (COMPONENTS,)), ("process_variance", np.float64)], align=True
)


class Candidates(NamedTuple):
    """The first `used[0]` of `tracks` are in use. The rest holds nothing from one scan to the next."""

    used: Array
    tracks: Array
    evidence: Evidence
    pose_covariance: Array
    merged: Record


def make_candidates(paths: int) -> Candidates:
    tracks, evidence = np.zeros(_MOST_CANDIDATES, CANDIDATE), make_evidence(_MOST_CANDIDATES, paths)
    square, merged = np.zeros((POSE_SIZE, POSE_SIZE)), np.zeros(1, PATH)[0]
    return typed_once(Candidates(np.zeros(1, np.int64), tracks, evidence, square, merged))


@inner_kernel
def _weigh(belief: Belief, placement: Placement, paths: Array, candidates: Candidates, i: int) -> None:
    world, receiver, link = belief.world, placement.receiver, placement.link
    track, evidence, innovation = candidates.tracks[i], candidates.evidence, belief.scratch["innovation"]
    total, likelihoods = belief.totals["process_variance"], evidence.likelihood[i, VIRTUAL_ANCHOR]
    growth = belief.tuning["wander_margin"] * (total - track["process_variance"])
    track["process_variance"], evidence.in_sight[i, VIRTUAL_ANCHOR] = total, 0.0
    for j in range(len(paths)):
        likelihoods[j] = 0.0
    for component in track["sum"]:
        if component["weight"] > 0.0:
            point = predict_component(
                receiver, link, candidates.pose_covariance, growth, component, innovation
            )
            in_sight = detection_in_sight(
                world, VIRTUAL_ANCHOR, receiver, link, point, innovation["predicted"]
            )
            evidence.in_sight[i, VIRTUAL_ANCHOR] += component["weight"] * in_sight
            for j in range(len(paths)):
                likelihoods[j] += component["weight"] * path_likelihood(
                    world, paths[j], VIRTUAL_ANCHOR, innovation
                )


@inner_kernel
def _is_too_vague(belief: Belief, paths: Array, pose_covariance: Array) -> bool:
    """Whether the position is far less certain than every delay of the scan."""
    variance = (pose_covariance[X, X] + pose_covariance[Y, Y]) / belief.tuning["candidate_sigmas"] ** 2
    for j in range(len(paths)):
        if variance < paths[j]["noise"][DELAY, DELAY]:
            return False
    return len(paths) > 0


@kernel
def needs_candidates(used: Array, paths: Array) -> bool:
    """Whether there are any, or a path could start one."""
    needed = used[0] > 0
    for j in range(len(paths)):
        needed |= not fixes_point(paths[j])
    return needed


@kernel
def claim_paths(
    belief: Belief,
    stated: Link,
    blocks: Array,
    paths: Array,
    of_state: Evidence,
    candidates: Candidates,
    average: Average,
) -> float:
    """Fill `of_state.births[j, CLAIMED]` with the weight of path j's coming from a candidate, old or new.

    Those weights are relative to the candidates' misses. Returns what the scan's log-likelihood lacks for it.
    """
    placement, claims = placement_of(belief, stated, blocks), of_state.births
    world, link, evidence, receiver = belief.world, placement.link, candidates.evidence, placement.receiver
    direct, wanted = predict_direct_path(receiver, link)[DELAY], False
    for j in range(len(paths)):
        measured = paths[j]["measured"]
        may_be_image = paths[j]["value"][DELAY] > direct if measured[DELAY] else measured[DOA_AZIMUTH] != 0
        may_be_new = may_be_image and not fixes_point(paths[j])
        evidence.births[j, VIRTUAL_ANCHOR] = belief.tuning["candidate_rate"] * may_be_new
        evidence.births[j, CLAIMED], wanted = 0.0, wanted or may_be_new
    if not (wanted or candidates.used[0]):
        return 0.0
    # Only the pose's own wandering distorts a candidate: a calibration's error moves all its places alike.
    for entry in range(POSE_SIZE):
        average.chosen[entry] = entry
    average_over_exactness(belief.state, average, POSE_SIZE, SURELY_EXACT)
    for row in range(POSE_SIZE):
        for column in range(POSE_SIZE):
            candidates.pose_covariance[row, column] = average.covariance[row, column]
    if _is_too_vague(belief, paths, average.covariance):
        candidates.used[0] = 0
        for j in range(len(paths)):
            evidence.births[j, VIRTUAL_ANCHOR] = 0.0
        return 0.0
    for i in range(candidates.used[0]):
        begin_scan(world, candidates.tracks[i], link.station, belief.totals["now"])
        if candidates.tracks[i]["station"] == link.station:
            _weigh(belief, placement, paths, candidates, i)
    associate(world, candidates.tracks, candidates.used[0], link.station, len(paths), evidence)
    rest = bethe_log_likelihood(evidence.table, candidates.used[0], len(paths))
    for j in range(len(paths)):
        weight = evidence.table.fresh[j] / evidence.table.p_fresh[j]
        claims[j, CLAIMED] = weight - world.clutter_rate
        rest -= math.log(weight)
    return rest


@inner_kernel
def _update(belief: Belief, placement: Placement, paths: Array, candidates: Candidates, i: int) -> None:
    """Probabilistic data association for each component, by the messages of the paths to its track."""
    track, evidence, innovation = candidates.tracks[i], candidates.evidence, belief.scratch["innovation"]
    heard, total = track["visibility"] * evidence.in_sight[i, VIRTUAL_ANCHOR], 0.0
    terms = evidence.likelihood[i, STATION]
    for component in track["sum"]:
        if component["weight"] < NEGLIGIBLE**2:
            component["weight"] = 0.0
            continue
        predict_component(
            placement.receiver, placement.link, candidates.pose_covariance, 0.0, component, innovation
        )
        detected = 0.0
        for j in range(len(paths)):
            likelihood = path_likelihood(belief.world, paths[j], VIRTUAL_ANCHOR, innovation)
            terms[j] = heard * evidence.table.messages[i, j] * likelihood
            detected += terms[j]
        if detected > 0.0:
            merge_paths(paths, terms, candidates.merged)
            update_component(candidates.merged, detected / (1.0 - heard + detected), component, innovation)
        component["weight"] *= 1.0 - heard + detected
        total += component["weight"]
    for component in track["sum"]:
        component["weight"] /= total


@inner_kernel
def _promote(belief: Belief, placement: Placement, blocks: Array, track: Record, path: Record) -> None:
    """If the candidate has become a point, a track of the state takes its place."""
    receiver, spread = placement.receiver, belief.scratch["birth"]["vague"]
    point = moments(track["sum"], spread)
    widest = belief.tuning["point_spread"] * length(minus(point, receiver.position))
    if not spread[X, X] + spread[Y, Y] < widest**2:
        return
    complete_path(
        belief.world.planar, receiver, placement.link, point, spread, belief.scratch["innovation"], path
    )
    start_track(belief, placement.link, blocks, path, track["probability"], track["existence"], True)
    track["existence"] = 0.0


@kernel
def update_candidates(
    belief: Belief, link: Link, blocks: Array, paths: Array, of_state: Evidence, candidates: Candidates
) -> None:
    """After `claim_paths`, and after the state's tracks have been associated in `of_state`."""
    world, now, station, pose = belief.world, belief.totals["now"], link.station, belief.state.mean
    tracks, count, evidence = candidates.tracks, candidates.used, candidates.evidence
    is_idle = count[0] == 0
    for j in range(len(paths)):
        evidence.births[j, CLAIMED] = of_state.table.fresh[j] * (1.0 / of_state.table.p_fresh[j] - 1.0)
        is_idle = is_idle and evidence.births[j, VIRTUAL_ANCHOR] == 0.0
    if is_idle:
        return
    placement = placement_of(belief, link, blocks)
    associate(world, tracks, count[0], station, len(paths), evidence)
    for i in range(count[0] - 1, -1, -1):
        track = tracks[i]
        if track["station"] == station:
            _update(belief, placement, paths, candidates, i)
            update_beliefs(world, track, evidence, i, len(paths), now, pose)
            track["confirmed"] = 0
            if track["path"] >= 0 and evidence.table.p_detected[i, track["path"]] > SURE:
                _promote(belief, placement, blocks, track, paths[track["path"]])
        if is_obsolete(world, track, now):
            count[0] -= 1
            tracks[i] = tracks[count[0]]
    for j in range(len(paths)):
        existence = evidence.table.p_fresh[j] * evidence.births[j, VIRTUAL_ANCHOR] / evidence.table.fresh[j]
        if existence > world.prune_existence and count[0] < len(tracks):
            track = tracks[count[0]]
            count[0] += 1
            open_track(track, station, existence, now, pose)
            track["probability"][VIRTUAL_ANCHOR] = 1.0
            track["process_variance"] = belief.totals["process_variance"]
            seed_sum(world.planar, placement.receiver, placement.link, paths[j], track["sum"])
