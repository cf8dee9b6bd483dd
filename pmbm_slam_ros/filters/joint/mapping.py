"""What a scan does to the map and not to the vehicle: doubtful landmarks, births, kinds and merging."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.evidence import Evidence
from pmbm_slam_ros.filters.fixed_kalman import correction, fill_gains, linearize, subtract_gains
from pmbm_slam_ros.filters.joint.reflectors import is_ground_twin, leans
from pmbm_slam_ros.filters.joint.state import (
    MAX_TRACKS,
    SLIP,
    JointState,
    add_born_slot,
    add_twin_slot,
    has_room,
    mirror_slot,
    remove_slot,
)
from pmbm_slam_ros.filters.joint.trust import is_barred
from pmbm_slam_ros.filters.kinds import (
    COME_TO_REST,
    DRIVE_OFF,
    alike,
    birth_share,
    companion_kind,
    is_ruled_out,
    may_come_to_rest,
    newborn_existence,
    normalize_kinds,
)
from pmbm_slam_ros.filters.maintenance import is_one_point, may_be_one, merge_tracks
from pmbm_slam_ros.filters.tracks import likeliest_kind, make_tentative, open_track
from pmbm_slam_ros.models.birth import initialize_landmark
from pmbm_slam_ros.models.geometry import KINDS, MULTI_BOUNCE, VIRTUAL_ANCHOR, Link, Receiver, X, Y, scatters
from pmbm_slam_ros.models.likelihood import innovate, whiten_jacobian
from pmbm_slam_ros.models.vectors import minus, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

_RESERVE = 24  # slots that newborns leave, so that older tracks can still get a slip or a companion


@inner_kernel
def consider(
    link: Link, receiver: Receiver, path: Record, state: JointState, track: Record, kind: int
) -> None:
    """A Schmidt update: one kind's point and slip learn from the path, and all else stays as it is.

    The path is theirs only with the chance `share`, so the updated and the old density are merged.
    """
    innovation, covariance, gains = state.head["innovation"], state.covariance, state.gains
    column, size, share = track["column"][kind], state.head["size"], track["share"][kind]
    linearize(kind, receiver, link, vector_at(state.mean, column), covariance, column, innovation)
    innovate(path, kind, 1.0, innovation)
    whiten_jacobian(path, kind, innovation)
    fill_gains(innovation, covariance, column, size, gains)
    slip = track["column"][SLIP + kind]
    entries, count = (column, column + 1, column + 2, slip, slip + 1), 5 if slip else 3
    for a in range(count):
        shift = correction(gains, innovation["residual"], entries[a])
        state.mean[entries[a]] += share * shift
        subtract_gains(covariance[entries[a]], gains, entries[a], share, size)
        for b in range(count):
            other_shift = correction(gains, innovation["residual"], entries[b])
            covariance[entries[a], entries[b]] += share * (1.0 - share) * shift * other_shift
    mirror_slot(covariance, column, size)
    if slip:
        mirror_slot(covariance, slip, size)


@inner_kernel
def _add_kinds(
    world: World,
    link: Link,
    receiver: Receiver,
    path: Record,
    state: JointState,
    track: Record,
    weights: Array,
    mass: float,
) -> None:
    """Give the track each kind that it lacks and the path allows, with `mass` shared out by `weights`."""
    head = state.head
    for kind in range(VIRTUAL_ANCHOR, KINDS):
        share = birth_share(track, weights, kind)
        if share > 0.0 and has_room(state, 1):
            if (
                initialize_landmark(
                    world, kind, receiver, link, path, state.covariance, head["innovation"], head["birth"]
                )
                > 0.0
            ):
                add_born_slot(state, track, kind, mass * share, head["birth"])
                track["last_slip_square"][kind] = 0.0


@inner_kernel
def give_birth(
    world: World, link: Link, receiver: Receiver, paths: Array, state: JointState, evidence: Evidence, j: int
) -> None:
    """Step ii): path j as a new landmark, unless it is surely something else."""
    head, existence = state.head, newborn_existence(world, evidence, j)
    if existence <= world.prune_existence or head["count"] == MAX_TRACKS or not has_room(state, _RESERVE):
        return
    state.tracks[head["count"]] = head["blank_track"]
    track, size = state.tracks[head["count"]], head["size"]
    open_track(track, link.station, existence, head["now"], state.mean)
    for axis in (X, Y):
        track["heard_between"][0, axis] = track["heard_between"][1, axis] = state.mean[axis]
    _add_kinds(world, link, receiver, paths[j], state, track, evidence.births[j], 1.0)
    if head["size"] > size:
        normalize_kinds(track)
        head["count"] += 1


@inner_kernel
def _add_to_twin(state: JointState, track: Record, kind: int, probability: float, twin: int) -> None:
    if track["probability"][kind] > 0.0:
        track["probability"][kind] += probability
    else:
        add_twin_slot(state, track, kind, probability, twin)


@inner_kernel
def revise_kinds(
    world: World,
    link: Link,
    receiver: Receiver,
    paths: Array,
    state: JointState,
    evidence: Evidence,
    track: Record,
) -> None:
    """Drop the kinds that are ruled out, but let what stands drive off and what moves come to rest."""
    probability = track["probability"]
    if world.street and probability[VIRTUAL_ANCHOR] > 0.0 and has_room(state, 1):
        if is_ground_twin(link, receiver, state, track):
            _add_to_twin(state, track, MULTI_BOUNCE, probability[VIRTUAL_ANCHOR], VIRTUAL_ANCHOR)
            remove_slot(state, track, VIRTUAL_ANCHOR)
    companion = companion_kind(world, track)
    if track["confirmed"] and probability[VIRTUAL_ANCHOR] > 1.0 - DRIVE_OFF and not leans(link, state, track):
        companion = -1  # a path that parts from a building's wall is another landmark's
    for kind in range(KINDS):
        if is_ruled_out(track, kind, companion):
            remove_slot(state, track, kind)
    if companion >= 0 and probability[companion] < DRIVE_OFF and has_room(state, 1):
        _add_to_twin(state, track, companion, DRIVE_OFF - probability[companion], likeliest_kind(track))
    elif may_come_to_rest(track):
        make_tentative(track, state.mean)
        j = track["path"]
        _add_kinds(world, link, receiver, paths[j], state, track, evidence.births[j], COME_TO_REST)
    normalize_kinds(track)


@inner_kernel
def merge_duplicates(link: Link, state: JointState, evidence: Evidence, i: int) -> None:
    """If another track or the station may be this landmark, at its point, only the senior stays."""
    track, covariance, spread = state.tracks[i], state.covariance, state.head["birth"]["covariance"]
    kind = likeliest_kind(track)
    a = track["column"][kind]
    for index in range(state.head["count"]):
        other = state.tracks[index]
        other_kind = likeliest_kind(other)
        comparable = alike(kind, other_kind) if index > 0 else not scatters(kind)
        if (
            not comparable
            or is_barred(other, state.head["now"])
            or not may_be_one(track, other, evidence, i, index)
        ):
            continue
        b = other["column"][other_kind]
        for row in range(3):
            for column in range(3):
                spread[row, column] = covariance[a + row, a + column]
                if index > 0:
                    shared = covariance[a + row, b + column] + covariance[b + row, a + column]
                    spread[row, column] += covariance[b + row, b + column] - shared
        point = vector_at(state.mean, b) if index > 0 else link.station_position
        if is_one_point(minus(vector_at(state.mean, a), point), spread):
            merge_tracks(track, other)
            return
