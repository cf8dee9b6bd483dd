"""New landmarks: how likely a path is to be one, and how it enters the state."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import MAX_TRACKS, Belief, has_room, offsets_of, remove_track
from pmbm_slam_ros.filters.joint.invariance import mark_aligned
from pmbm_slam_ros.filters.joint.state import add_block, compact, offset_of, propagate_linear
from pmbm_slam_ros.filters.kinds import birth_share, normalize_kinds, weigh_moving_births
from pmbm_slam_ros.filters.maintenance import least_useful
from pmbm_slam_ros.filters.tracks import open_track
from pmbm_slam_ros.models.birth import birth_weight, fit_landmark, fixes_point, through_gain
from pmbm_slam_ros.models.geometry import HEADING, KINDS, MOVING, VIRTUAL_ANCHOR, Link, X, Y, Z, moves
from pmbm_slam_ros.models.measurement import ABSENT, add_columns, begin_measurement, project_covariance
from pmbm_slam_ros.models.path_model import Placement, linearize_path, place
from pmbm_slam_ros.models.vectors import store_vector, vector_at
from pmbm_slam_ros.records import Array, Record

_RESERVE_BLOCKS = 24  # that newborns leave, so that older tracks can still get a slip or another kind
_UNKNOWN_HEADING = 1.0  # rad²


@inner_kernel
def _fit(belief: Belief, placement: Placement, path: Record, kind: int) -> bool:
    """Fit a landmark to a path, and linearize the path there. Both are left in the scratch."""
    innovation, birth = belief.scratch["innovation"], belief.scratch["birth"]
    if not fit_landmark(belief.world, kind, placement.receiver, placement.link, path, innovation, birth):
        return False
    point = vector_at(birth["point"], 0)
    linearize_path(kind, placement, point, ABSENT, innovation, belief.scratch["measurement"])
    return True


@inner_kernel
def weigh_births(belief: Belief, placement: Placement, path: Record, weights: Array) -> None:
    """For each kind, the weight of the path's coming from a landmark that has not been heard before."""
    world, scratch = belief.world, belief.scratch
    innovation = scratch["innovation"]
    for kind in range(VIRTUAL_ANCHOR, min(world.kinds, MOVING)):
        weights[kind] = 0.0
        if _fit(belief, placement, path, kind):
            project_covariance(scratch["measurement"], belief.state.covariance, innovation["covariance"])
            weights[kind] = birth_weight(world, kind, placement.receiver, path, innovation, scratch["birth"])
    weigh_moving_births(world, path, weights)


@inner_kernel
def _add_point(belief: Belief, track: Record, kind: int, probability: float, point: Array) -> int:
    """A block at `point`, whose error is the scratch's Jacobian times the state's. Returns its offset."""
    state = belief.state
    track["block"][kind], track["probability"][kind] = add_block(state, 3), probability
    offset = offset_of(state, track["block"][kind])
    store_vector(state.mean, offset, vector_at(point, 0))
    mark_aligned(state, offset)
    propagate_linear(state, offset, belief.scratch["measurement"])
    if moves(kind):
        for axis in range(Z if belief.world.planar else Z + 1):
            state.entries[offset + axis]["walk_rate"] = belief.world.wander_rate
    return offset


@inner_kernel
def add_twin(belief: Belief, track: Record, kind: int, probability: float, twin: int) -> None:
    """Add to a kind's probability. If the track lacks that kind, it starts at the very point of `twin`."""
    if track["probability"][kind] > 0.0:
        track["probability"][kind] += probability
        return
    identity, source = belief.scratch["measurement"], offset_of(belief.state, track["block"][twin])
    begin_measurement(identity, 3)
    add_columns(identity, source, 3)
    for axis in range(3):
        identity["jacobian"][axis, axis] = 1.0
    _add_point(belief, track, kind, probability, belief.state.mean[source:])


@inner_kernel
def _ignore_heading(model: Record) -> None:
    """A heading that is unknown has had no part in finding a candidate's point."""
    for column in range(model["columns"]):
        for row in range(3 if model["entries"][column] == HEADING else 0):
            model["jacobian"][row, column] = 0.0


@inner_kernel
def add_kinds(
    belief: Belief, placement: Placement, track: Record, path: Record, weights: Array, mass: float
) -> None:
    """Give the track each kind that it lacks and the path allows, with `mass` shared out by `weights`.

    A new point is a function of the state and the path, so it shares the state's error and its correlations.
    """
    model, birth = belief.scratch["measurement"], belief.scratch["birth"]
    for kind in range(VIRTUAL_ANCHOR, KINDS):
        share = birth_share(track, weights, kind)
        if share > 0.0 and has_room(belief.state, 1) and _fit(belief, placement, path, kind):
            through_gain(birth, model["jacobian"], model["columns"], model["jacobian"])
            model["rows"] = 3
            if track["was_candidate"] and belief.state.covariance[HEADING, HEADING] > _UNKNOWN_HEADING:
                _ignore_heading(model)
            offset = _add_point(belief, track, kind, mass * share, birth["point"])
            for row in range(3):
                for column in range(3):
                    belief.state.covariance[offset + row, offset + column] += birth["covariance"][row, column]
            track["last_slip_square"][kind, 0] = track["last_slip_square"][kind, 1] = 0.0


@inner_kernel
def _make_room(belief: Belief, existence: float) -> bool:
    """If the state is full, drop the tracks that are of less use than a newborn. False if too few are."""
    tracks, totals = belief.tracks, belief.totals
    while totals["count"] == MAX_TRACKS or not has_room(belief.state, _RESERVE_BLOCKS):
        totals["evictions"] += 1
        weakest = least_useful(tracks, totals["count"], existence)
        if weakest == 0:
            return False
        remove_track(belief, weakest)
        compact(belief.state)
    return True


@inner_kernel
def start_track(
    belief: Belief,
    link: Link,
    blocks: Array,
    path: Record,
    weights: Array,
    existence: float,
    was_candidate: bool,
) -> bool:
    """A path as a new landmark, unless it is surely something else. Returns whether it became one."""
    state, totals = belief.state, belief.totals
    if (
        existence <= belief.world.prune_existence
        or not fixes_point(path)
        or not _make_room(belief, existence)
    ):
        return False
    placement = place(link, offsets_of(state, blocks, belief.world.planar), state.mean)
    belief.tracks[totals["count"]] = belief.scratch["blank_track"]
    track, size = belief.tracks[totals["count"]], state.size[0]
    open_track(track, placement.link.station, existence, totals["now"], state.mean)
    store_vector(track["heard_around"], 0, (state.mean[X], state.mean[Y], 0.0))
    track["was_candidate"] = was_candidate
    add_kinds(belief, placement, track, path, weights, 1.0)
    if state.size[0] > size:
        normalize_kinds(track)
        totals["count"] += 1
    return state.size[0] > size
