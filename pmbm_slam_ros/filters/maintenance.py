"""Which tracks are reported, which are dropped, and which leave for the store."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.evidence import Evidence
from pmbm_slam_ros.filters.protocol import NO_LANDMARK
from pmbm_slam_ros.filters.tracks import likeliest_kind, still_probability
from pmbm_slam_ros.models.birth import invert_symmetric
from pmbm_slam_ros.models.geometry import MOVING, STATION
from pmbm_slam_ros.models.vectors import Vector, dot, store_vector, vector_at
from pmbm_slam_ros.models.world import World, hides_landmarks
from pmbm_slam_ros.records import Array, Record

# A landmark that is not confirmed is forgotten after as many misses as it has had hits, within these limits.
_FEWEST_MISSES, MOST_MISSES = 2, 10
HIDDEN_MISSES = 3  # in a row, after which any landmark counts as out of sight
_UNPROVEN_METRES = 50.0
# A confirmed one keeps its place, and so its correlations, for a loop of this length.
_ACTIVE_METRES = 500.0
_MOST_HIDDEN = 40
_HIDDEN_SECONDS = 2.0  # longer than stations take to have their turns
_SAME_POINT = 11.3  # a squared Mahalanobis distance: 99 % in three dimensions


@inner_kernel
def is_reported(world: World, track: Record) -> bool:
    return track["existence"] > world.report_existence and track["hits"] >= world.report_hits


@inner_kernel
def is_kept(track: Record) -> bool:
    return track["confirmed"] != 0 and still_probability(track) > 0.5


@inner_kernel
def has_gone_silent(world: World, track: Record, now: Record, misses: int) -> bool:
    return track["misses"] >= misses and now["seconds"] - track["heard"]["seconds"] > world.flicker_seconds


@inner_kernel
def is_obsolete(world: World, track: Record, now: Record) -> bool:
    if track["existence"] < world.prune_existence:
        return True
    if not hides_landmarks(world) or is_kept(track) or track["stored"]:
        return False
    patience = min(max(track["hits"], _FEWEST_MISSES), MOST_MISSES)
    silent = has_gone_silent(world, track, now, patience) or (
        track["misses"] >= patience and track["existence"] < 0.5
    )
    return silent or now["metres"] - track["heard"]["metres"] > _UNPROVEN_METRES


@inner_kernel
def least_useful(tracks: Array, count: int, existence: float) -> int:
    """The track to give up for a newborn of this existence, or 0 if each is of more use."""
    weakest, least = 0, existence
    for i in range(1, count):
        use = tracks[i]["existence"] * tracks[i]["visibility"]
        if use < least and not (is_kept(tracks[i]) or tracks[i]["stored"]):
            weakest, least = i, use
    return weakest


@inner_kernel
def mark_leaving(world: World, tracks: Array, count: int, now: Record) -> int:
    """Mark what has been left behind, and the longest unheard if too many are. Returns how many."""
    hidden, oldest, leaving = 0, 0, 0
    for i in range(1, count):
        track = tracks[i]
        gone = track["stored"] and not is_kept(track) and has_gone_silent(world, track, now, MOST_MISSES)
        if gone or now["metres"] - track["heard"]["metres"] > _ACTIVE_METRES:
            track["leaving"] = 1
            leaving += 1
        elif is_kept(track) and (
            track["misses"] > 0 or now["seconds"] - track["heard"]["seconds"] > _HIDDEN_SECONDS
        ):
            hidden += 1
            if oldest == 0 or track["heard"]["seconds"] < tracks[oldest]["heard"]["seconds"]:
                oldest = i
    if hidden > _MOST_HIDDEN:
        tracks[oldest]["leaving"] = 1
        leaving += 1
    return leaving


@inner_kernel
def outranks(track: Record, other: Record) -> bool:
    """Of two tracks of one landmark, the one with the longer history stays."""
    if track["probability"][STATION] != other["probability"][STATION]:
        return track["probability"][STATION] > 0.0
    if track["fixed"] != other["fixed"]:
        return track["fixed"] > other["fixed"]
    if track["confirmed"] != other["confirmed"]:
        return track["confirmed"] > other["confirmed"]
    if track["id"] != NO_LANDMARK and other["id"] != NO_LANDMARK:
        return track["id"] < other["id"]
    if track["id"] != other["id"]:
        return track["id"] != NO_LANDMARK
    return track["hits"] * track["existence"] >= other["hits"] * other["existence"]


@inner_kernel
def seeks_duplicate(track: Record, evidence: Evidence, i: int) -> bool:
    return track["path"] >= 0 and evidence.table.p_missed[i] < 0.8 and track["existence"] > 0.0


@inner_kernel
def may_be_one(track: Record, other: Record, evidence: Evidence, i: int, other_index: int) -> bool:
    """Whether `other` has fallen silent or contends for this track's path. Two that are heard are two."""
    if other["station"] != track["station"] or other["existence"] == 0.0 or i == other_index:
        return False
    if track["fixed"] and other["fixed"]:
        return False
    return other["misses"] >= HIDDEN_MISSES or (
        other["path"] == track["path"] and evidence.table.p_missed[other_index] > 0.2
    )


@inner_kernel
def is_one_point(gap: Vector, covariance: Array) -> bool:
    """Whether a gap between two estimates is within its own `covariance`, which is overwritten."""
    for axis in range(3):
        covariance[axis, axis] += 1e-6
    invert_symmetric(covariance)
    distance = 0.0
    for axis in range(3):
        distance += gap[axis] * dot(vector_at(covariance[axis], 0), gap)
    return distance < _SAME_POINT


@inner_kernel
def merge_tracks(track: Record, other: Record) -> None:
    """The senior takes the junior's existence and keeps its own densities: both rest on the same poses."""
    senior, junior = (track, other) if outranks(track, other) else (other, track)
    senior["existence"] = min(senior["existence"] + junior["existence"], 1.0)
    senior["visibility"] = max(senior["visibility"], junior["visibility"])
    junior["existence"] = 0.0


@inner_kernel
def name_if_reported(world: World, track: Record, next_id: Array) -> None:
    if track["id"] == NO_LANDMARK and is_reported(world, track):
        track["id"] = next_id[0]
        next_id[0] += 1


@inner_kernel
def gave_path(track: Record, evidence: Evidence, i: int) -> bool:
    if track["path"] < 0 or track["existence"] == 0.0:
        return False
    return track["measured_as"] >= 0 or evidence.table.p_detected[i, track["path"]] > 0.5


@inner_kernel
def report_origin(track: Record, position: Vector, origin: Record) -> None:
    origin["id"], origin["type"] = track["id"], min(likeliest_kind(track), MOVING)
    origin["updates_vehicle"] = track["measured_as"] >= 0
    store_vector(origin["position"], 0, position)
