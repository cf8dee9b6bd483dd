"""What a scan does to the map and not to the vehicle: doubtful landmarks, births, types and merging."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.state import (
    MAX_TRACKS,
    JointState,
    add_born_slot,
    add_twin_slot,
    has_room,
    mirror_slot,
    remove_slot,
)
from pmbm_slam_ros.filters.kalman import correction, fill_gains, linearize, subtract_gains
from pmbm_slam_ros.filters.tracks import (
    NEGLIGIBLE,
    SURE,
    Evidence,
    begin_probation,
    likeliest_kind,
    open_track,
    still_probability,
)
from pmbm_slam_ros.filters.upkeep import may_be_one, outranks
from pmbm_slam_ros.models.birth import bear, invert_symmetric
from pmbm_slam_ros.models.geometry import (
    KINDS,
    MOVING,
    MOVING_IMAGE,
    MULTI_BOUNCE,
    SCATTERER,
    VIRTUAL_ANCHOR,
    Link,
    Receiver,
    moves,
)
from pmbm_slam_ros.models.likelihood import innovate, whiten_jacobian
from pmbm_slam_ros.models.vectors import dot, minus, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

_SAME_POINT = 11.3  # squared Mahalanobis distance: 99 % in three dimensions


@inner_kernel
def consider(link: Link, receiver: Receiver, path: Record, state: JointState, track: Record, kind: int) -> None:
    """A Schmidt update: the slot learns from the path, and all else keeps its mean and covariance.

    The path is the slot's only with the chance `share`, so the updated and the old density are merged.
    """
    innovation, covariance, gains = state.head["innovation"], state.covariance, state.gains
    column, size, share = track["column"][kind], state.head["size"], track["share"][kind]
    linearize(kind, receiver, link, vector_at(state.mean, column), covariance, column, innovation)
    innovate(path, kind, 1.0, innovation)
    whiten_jacobian(path, kind, innovation)
    fill_gains(innovation, covariance, column, size, gains)
    for entry in range(column, column + 3):
        shift = correction(gains, innovation["residual"], entry)
        state.mean[entry] += share * shift
        subtract_gains(covariance[entry], gains, entry, share, size)
        for other in range(column, column + 3):
            covariance[entry, other] += share * (1.0 - share) * shift * correction(gains, innovation["residual"], other)
    mirror_slot(covariance, column, size)


@inner_kernel
def weigh_births(
    world: World, link: Link, receiver: Receiver, path: Record, state: JointState, weights: Array
) -> None:
    head = state.head
    for kind in range(VIRTUAL_ANCHOR, (MULTI_BOUNCE if world.street else SCATTERER) + 1):
        weights[kind] = bear(world, kind, receiver, link, path, state.covariance, head["innovation"], head["birth"])
    if world.street:
        weights[MOVING], weights[MOVING_IMAGE] = head["knobs"][2] * weights[SCATTERER], head["knobs"][2] * weights[MULTI_BOUNCE]


@inner_kernel
def _add_kinds(
    world: World, link: Link, receiver: Receiver, path: Record, state: JointState, track: Record, weights: Array, mass: float
) -> None:
    """Give the track each kind that it lacks and the path allows, with `mass` shared out by `weights`."""
    head, total = state.head, 0.0
    for kind in range(KINDS):
        total += weights[kind]
    for kind in range(VIRTUAL_ANCHOR, KINDS):
        # However well the departure fits, it may do so by chance, so the image is always kept.
        wanted = weights[kind] > NEGLIGIBLE * total or (kind == MULTI_BOUNCE and weights[kind] > 0.0)
        if wanted and track["probability"][kind] == 0.0 and has_room(state, 1):
            bear(world, kind, receiver, link, path, state.covariance, head["innovation"], head["birth"])
            add_born_slot(state, track, kind, mass * weights[kind] / total, head["birth"])


@inner_kernel
def _normalize_kinds(track: Record) -> None:
    total = 0.0
    for kind in range(KINDS):
        total += track["probability"][kind]
    for kind in range(KINDS):
        track["probability"][kind] /= total


@inner_kernel
def give_birth(world: World, link: Link, receiver: Receiver, paths: Array, state: JointState, evidence: Evidence, j: int) -> None:
    """Step ii): path j as a new landmark, unless it is surely something else."""
    head, table = state.head, evidence.table
    existence = table.p_fresh[j] * (1.0 - world.clutter_rate / table.fresh[j])
    if existence > world.prune_existence and head["count"] < MAX_TRACKS and has_room(state, KINDS):
        track = state.tracks[head["count"]]
        head["count"] += 1
        open_track(track, link.station, existence, head["now"], state.mean)
        _add_kinds(world, link, receiver, paths[j], state, track, evidence.births[j], 1.0)
        _normalize_kinds(track)


@inner_kernel
def revise_kinds(
    world: World, link: Link, receiver: Receiver, paths: Array, state: JointState, evidence: Evidence, track: Record
) -> None:
    """Drop the kinds that are ruled out, but let what stands drive off and what moves come to rest."""
    probability, knobs = track["probability"], state.head["knobs"]
    best = likeliest_kind(track)
    companion = -1
    if world.street and not moves(best) and track["misses"] < 2 and not track["fixed"]:
        companion = MOVING if best == SCATTERER else MOVING_IMAGE
    for kind in range(KINDS):
        young_image = kind == MULTI_BOUNCE and not track["proven"] and best == VIRTUAL_ANCHOR
        if kind == companion or young_image or probability[kind] == 0.0:
            continue
        if probability[kind] < (10.0 * knobs[3] if moves(kind) and track["misses"] >= 2 else NEGLIGIBLE):
            remove_slot(state, track, kind)
    if companion >= 0:
        if probability[companion] > 0.0:
            probability[companion] = max(probability[companion], knobs[3])
        elif has_room(state, 1):
            add_twin_slot(state, track, companion, knobs[3], best)
    elif still_probability(track) == 0.0 and track["path"] >= 0 and track["share"][best] > SURE:
        begin_probation(track, state.mean)
        j = track["path"]
        _add_kinds(world, link, receiver, paths[j], state, track, evidence.births[j], knobs[4])
    _normalize_kinds(track)


@inner_kernel
def _separation(state: JointState, a: int, b: int) -> float:
    """The squared Mahalanobis distance between two slots."""
    covariance, spread = state.covariance, state.head["birth"]["covariance"]
    for row in range(3):
        for column in range(3):
            shared = covariance[a + row, b + column] + covariance[b + row, a + column]
            spread[row, column] = covariance[a + row, a + column] + covariance[b + row, b + column] - shared
        spread[row, row] += 1e-6
    invert_symmetric(spread)
    gap, distance = minus(vector_at(state.mean, a), vector_at(state.mean, b)), 0.0
    for row in range(3):
        distance += gap[row] * dot(vector_at(spread[row], 0), gap)
    return distance


@inner_kernel
def merge_duplicates(state: JointState, evidence: Evidence, i: int) -> None:
    """If another track may be the same landmark and stands at the same point, only the senior stays."""
    track = state.tracks[i]
    kind = likeliest_kind(track)
    for index in range(1, state.head["count"]):
        other = state.tracks[index]
        other_kind = likeliest_kind(other)
        alike = other_kind == kind or min(kind, other_kind) == VIRTUAL_ANCHOR and max(kind, other_kind) == MULTI_BOUNCE
        if not alike or not may_be_one(track, other, evidence, i, index):
            continue
        if _separation(state, track["column"][kind], other["column"][other_kind]) < _SAME_POINT:
            senior, junior = (track, other) if outranks(track, other) else (other, track)
            senior["existence"] = min(senior["existence"] + junior["existence"], 1.0)
            senior["visibility"] = max(senior["visibility"], junior["visibility"])
            junior["existence"] = 0.0
            return
