"""A particle's global hypotheses, each a set of its landmarks, and how the chosen ones are stored."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.association.assignment import FRESH
from pmbm_slam_ros.association.murty import Ranking, make_ranking
from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.particle.bernoulli import NO_PATH, coincide, total_mass
from pmbm_slam_ros.filters.particle.posterior import blend, store_newborn
from pmbm_slam_ros.filters.particle.workspace import MAX_LANDMARKS, NO_ROW, Scan, Workspace
from pmbm_slam_ros.filters.tracks import sum_over_kinds
from pmbm_slam_ros.models.geometry import KINDS
from pmbm_slam_ros.records import Array, Record

# `members` has a bit for each of the particle's landmarks.
_WORDS = MAX_LANDMARKS // 64
HYPOTHESIS = np.dtype([("weight", np.float64), ("members", np.int64, (_WORDS,))], align=True)
_OFFSPRING = np.dtype([("log_weight", np.float64), ("parent", np.int64)], align=True)

UNTRIED, _PRUNED, _NO_ROOM = -1, -2, -3
NEWBORN = MAX_LANDMARKS  # the row of `Brood.places` for new landmarks
# Two local hypotheses of a track are one if their masses and their points are this close.
_SAME_MASS, _SAME_POINT = 0.05, 0.15


class Brood(NamedTuple):
    """One particle's new hypotheses: their weights and parents, and the candidate `chosen` for each path.

    `places` says, by candidate and path (last: `NO_PATH`), where that local hypothesis has been stored.
    """

    offspring: Array
    chosen: Array
    places: Array
    ranking: Ranking


def make_brood(paths: int, most: int) -> Brood:
    return Brood(
        np.zeros(2 * most, _OFFSPRING),
        np.zeros((2 * most, paths), np.int64),
        np.zeros((MAX_LANDMARKS + 1, paths + 1), np.int64),
        make_ranking(MAX_LANDMARKS, paths, most),
    )


@inner_kernel
def holds(hypothesis: Record, index: int) -> bool:
    return (hypothesis["members"][index >> 6] >> (index & 63)) & 1 != 0


@inner_kernel
def list_members(hypothesis: Record, work: Workspace, count: int) -> int:
    """A landmark that has just been admitted belongs to every hypothesis."""
    members = 0
    for index in range(count):
        stored_at = work.candidates[index]["stored_at"]
        if stored_at == NO_ROW or holds(hypothesis, stored_at):
            work.members[members] = index
            members += 1
    return members


@inner_kernel
def _alike(a: Record, b: Record, scratch: Array) -> bool:
    if a["track"] != b["track"]:
        return False
    for kind in range(KINDS):
        if abs(a["mass"][kind] - b["mass"][kind]) > _SAME_MASS:
            return False
        if min(a["mass"][kind], b["mass"][kind]) > _SAME_MASS:
            if not coincide(a, kind, b, kind, _SAME_POINT, scratch):
                return False
    return True


@inner_kernel
def _store_local(scan: Scan, work: Workspace, index: int, path: int, after: Array, stored: int) -> int:
    """Work out one local hypothesis. Returns its place, which is `stored` if it is like none before it."""
    if stored == len(after):
        return _NO_ROOM
    if index == NEWBORN:
        gain = 1.0 / (scan.world.clutter_rate + total_mass(work.newborn[path]))
        return stored if store_newborn(scan, work, path, gain, after[stored]) else _PRUNED
    for j in range(len(scan.paths)):
        work.gains[j] = 0.0
    miss_gain = 1.0 / work.candidates[index]["missed"]
    if path != NO_PATH:
        work.gains[path], miss_gain = 1.0 / sum_over_kinds(work.detected[index, path]), 0.0
    if not blend(scan, work, index, miss_gain, after[stored]):
        return _PRUNED
    for place in range(stored):
        if _alike(after[place], after[stored], work.scratch[0]["small"]):
            return place
    return stored


@inner_kernel
def store_hypothesis(
    scan: Scan,
    work: Workspace,
    members: int,
    chosen: Array,
    places: Array,
    after: Array,
    stored: int,
    hypothesis: Record,
) -> tuple[int, bool]:
    """Fill the members of `hypothesis`. Returns the landmarks now stored, and whether all had room."""
    paths = len(scan.paths)
    for word in range(_WORDS):
        hypothesis["members"][word] = 0
    for i in range(members + paths):
        if i < members:
            index, path = work.members[i], NO_PATH
            for j in range(paths):
                if chosen[j] == index:
                    path = j
        elif chosen[i - members] == FRESH:
            index, path = NEWBORN, i - members
        else:
            continue
        if places[index, path] == UNTRIED:
            places[index, path] = _store_local(scan, work, index, path, after, stored)
            stored += places[index, path] == stored
        place = places[index, path]
        if place == _NO_ROOM:
            return stored, False
        if place != _PRUNED:
            hypothesis["members"][place >> 6] |= 1 << (place & 63)
    return stored, True


@inner_kernel
def join_twin(hypotheses: Array, last: int) -> bool:
    """Add the last hypothesis to an earlier one with the same members, if there is one."""
    for h in range(last):
        same = True
        for word in range(_WORDS):
            same &= hypotheses[h]["members"][word] == hypotheses[last]["members"][word]
        if same:
            hypotheses[h]["weight"] += hypotheses[last]["weight"]
            return True
    return False


@inner_kernel
def normalize(hypotheses: Array, count: int, landmarks: Array, stored: int) -> None:
    """Make the hypotheses' weights sum to 1, and give each landmark the weight of those that hold it."""
    total = 0.0
    for h in range(count):
        total += hypotheses[h]["weight"]
    for place in range(stored):
        landmarks[place]["weight"] = 0.0
    for h in range(count):
        hypotheses[h]["weight"] /= total
        for place in range(stored):
            if holds(hypotheses[h], place):
                landmarks[place]["weight"] += hypotheses[h]["weight"]


@inner_kernel
def log_add(a: float, b: float) -> float:
    top = max(a, b)
    return top + math.log1p(math.exp(min(a, b) - top))
