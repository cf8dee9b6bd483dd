"""What a scan does to the map and not to the vehicle: doubtful landmarks, their kinds, and merging."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.evidence import Evidence
from pmbm_slam_ros.filters.joint.belief import Belief, has_room, measure_track, point_of, remove_kind
from pmbm_slam_ros.filters.joint.births import add_kinds, add_twin, weigh_births
from pmbm_slam_ros.filters.joint.reflectors import is_ground_twin
from pmbm_slam_ros.filters.joint.state import offset_of
from pmbm_slam_ros.filters.joint.trust import is_suspended
from pmbm_slam_ros.filters.joint.update import schmidt_update
from pmbm_slam_ros.filters.kinds import (
    COME_TO_REST,
    DRIVE_OFF,
    alike,
    companion_kind,
    is_ruled_out,
    may_come_to_rest,
    normalize_kinds,
)
from pmbm_slam_ros.filters.maintenance import is_one_point, may_be_one, merge_tracks
from pmbm_slam_ros.filters.tracks import likeliest_kind, make_tentative
from pmbm_slam_ros.models.geometry import KINDS, MULTI_BOUNCE, VIRTUAL_ANCHOR, Link, scatters
from pmbm_slam_ros.models.path_model import Placement
from pmbm_slam_ros.models.vectors import minus
from pmbm_slam_ros.records import Array, Record

_LEAST_SHARE = 0.01  # a path that is less likely to be a kind's is not worth an update


@inner_kernel
def update_landmark(belief: Belief, placement: Placement, track: Record, path: Record) -> None:
    """A Schmidt update of each kind's point and slip, but for the kind that has updated the whole state."""
    for kind in range(KINDS):
        share = track["share"][kind]
        if kind != track["measured_as"] and share > _LEAST_SHARE and track["probability"][kind] > 0.0:
            measurement = measure_track(belief, placement, track, kind, path)
            blocks = track["block"][kind], track["slip"][kind]
            schmidt_update(belief.state, belief.update, measurement, blocks, share)


@inner_kernel
def revise_kinds(belief: Belief, placement: Placement, track: Record, paths: Array, births: Array) -> None:
    """Drop the kinds that are ruled out, but let a tentative track drive off and a moving one stop."""
    state, probability = belief.state, track["probability"]
    if belief.world.kinds > MULTI_BOUNCE and probability[VIRTUAL_ANCHOR] > 0.0 and has_room(state, 1):
        if is_ground_twin(state, placement, track):
            add_twin(belief, track, MULTI_BOUNCE, probability[VIRTUAL_ANCHOR], VIRTUAL_ANCHOR)
            remove_kind(state, track, VIRTUAL_ANCHOR)
    # One that is confirmed and drives off fails `vet_track` or loses its path, at no cost in entries.
    companion = -1 if track["confirmed"] or track["was_candidate"] else companion_kind(belief.world, track)
    for kind in range(KINDS):
        if is_ruled_out(track, kind, companion):
            remove_kind(state, track, kind)
    if companion >= 0 and probability[companion] < DRIVE_OFF and has_room(state, 1):
        add_twin(belief, track, companion, DRIVE_OFF - probability[companion], likeliest_kind(track))
    elif may_come_to_rest(track):
        make_tentative(track, state.mean)
        path, weights = paths[track["path"]], births[track["path"]]
        weigh_births(belief, placement, path, weights)
        add_kinds(belief, placement, track, path, weights, COME_TO_REST)
    normalize_kinds(track)


@inner_kernel
def merge_duplicates(belief: Belief, link: Link, evidence: Evidence, i: int) -> None:
    """If another track or the station may be this landmark, at its point, only the senior stays."""
    state, track, of_gap = belief.state, belief.tracks[i], belief.scratch["birth"]["covariance"]
    kind, covariance = likeliest_kind(track), state.covariance
    a = offset_of(state, track["block"][kind])
    for index in range(belief.totals["count"]):
        other = belief.tracks[index]
        if not may_be_one(track, other, evidence, i, index) or is_suspended(other, belief.totals["now"]):
            continue
        other_kind = likeliest_kind(other)
        if not (alike(kind, other_kind) if index > 0 else not scatters(kind)):
            continue
        b = offset_of(state, other["block"][other_kind])
        for row in range(3):
            for column in range(3):
                of_gap[row, column] = covariance[a + row, a + column]
                if index > 0:
                    shared = covariance[a + row, b + column] + covariance[b + row, a + column]
                    of_gap[row, column] += covariance[b + row, b + column] - shared
        gap = minus(point_of(state, link, track, kind), point_of(state, link, other, other_kind))
        if is_one_point(gap, of_gap):
            merge_tracks(track, other)
            return
