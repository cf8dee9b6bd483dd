"""The pairs of a track and a path that are sure enough to update the whole state, and that update."""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.bends import discount_bend
from pmbm_slam_ros.filters.direct_path import allow_for_bend
from pmbm_slam_ros.filters.evidence import Evidence, certain_kind, likeliest_path, pair_probability
from pmbm_slam_ros.filters.joint.belief import Belief, linearize_track, measure_track, point_of
from pmbm_slam_ros.filters.joint.invariance import align_jacobian
from pmbm_slam_ros.filters.joint.noise import learn_noise
from pmbm_slam_ros.filters.joint.reflectors import is_above_traffic
from pmbm_slam_ros.filters.joint.state import offset_of
from pmbm_slam_ros.filters.joint.trust import is_suspended, vet_track
from pmbm_slam_ros.filters.joint.update import iterate
from pmbm_slam_ros.filters.tracks import SURE, has_held_still
from pmbm_slam_ros.models.geometry import (
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    DOD_ELEVATION,
    KINDS,
    PATH_SIZE,
    SCATTERER,
    STATION,
    VIRTUAL_ANCHOR,
    Link,
)
from pmbm_slam_ros.models.likelihood import uses
from pmbm_slam_ros.models.measurement import ABSENT
from pmbm_slam_ros.models.merging import merge_paths
from pmbm_slam_ros.models.path_model import Offsets, Placement, place
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.vectors import dot, length, minus, vector_at
from pmbm_slam_ros.records import Array, Record

# A track's `measured_as` if all that is sure is that its path bounced once, on a wall or a scatterer.
SINGLE_BOUNCE = KINDS

PAIR = np.dtype([("track", np.int64), ("kind", np.int64), ("path", PATH)], align=True)


@inner_kernel
def _single_bounce_kind(belief: Belief, placement: Placement, evidence: Evidence, i: int, j: int) -> int:
    """If path j surely bounced once, on a building: the likelier of wall and scatterer. Else -1."""
    track = belief.tracks[i]
    wall = pair_probability(track, evidence, i, VIRTUAL_ANCHOR, j)
    scatterer = pair_probability(track, evidence, i, SCATTERER, j)
    is_still = has_held_still(belief.world, track, belief.state.mean)
    if wall + scatterer <= SURE or not is_still or is_suspended(track, belief.totals["now"]):
        return -1
    kind = VIRTUAL_ANCHOR if wall > scatterer else SCATTERER
    return kind if belief.tuning["blur"] and is_above_traffic(belief, placement, track, kind) else -1


@inner_kernel
def _usable_kind(
    belief: Belief, placement: Placement, paths: Array, evidence: Evidence, i: int, j: int
) -> tuple[int, int]:
    """Track i's kind and `measured_as`: a trusted point, else a single bounce, else -1."""
    track, measured = belief.tracks[i], paths[j]["measured"]
    kind = certain_kind(belief.world, track, evidence, i, len(paths), belief.state.mean)
    if kind == STATION or (kind > STATION and vet_track(belief, placement, track, kind, paths[j])):
        return kind, kind
    if not (measured[DOA_AZIMUTH] and measured[DOD_AZIMUTH]):  # Only two azimuths can be seen to meet.
        return -1, -1
    return _single_bounce_kind(belief, placement, evidence, i, j), SINGLE_BOUNCE


@inner_kernel
def _discount_repeats(belief: Belief, track: Record, path: Record) -> None:
    """A double bounce that nearly meets errs alike in every scan, so all its paths count only for a few."""
    metres = belief.totals["now"]["metres"] - track["heard"]["metres"]
    track["blurred_uses"] *= math.exp(-metres / belief.tuning["repeat_metres"])
    for row in range(PATH_SIZE):
        for column in range(PATH_SIZE):
            path["noise"][row, column] *= (1.0 + track["blurred_uses"] / belief.tuning["repeat_worth"]) ** 2
    track["blurred_uses"] += 1.0


@inner_kernel
def _allow_for_aim(belief: Belief, aim: int, path: Record) -> None:
    """A departure was seen to meet its arrival only as sharply as the station's aim is known."""
    if aim != ABSENT:
        variances, margin = belief.state.covariance[aim:, aim:], belief.tuning["aim_margin"]
        path["noise"][DOD_AZIMUTH, DOD_AZIMUTH] += margin * variances[2, 2]
        path["noise"][DOD_ELEVATION, DOD_ELEVATION] += margin * max(variances[0, 0], variances[1, 1])


@inner_kernel
def choose_pairs(belief: Belief, placement: Placement, paths: Array, evidence: Evidence, pairs: Array) -> int:
    """Fill `pairs`, and mark their tracks with `measured_as`. Returns how many there are."""
    count, tracks = 0, belief.tracks
    for i in range(belief.totals["count"]):
        track, j = tracks[i], likeliest_path(evidence, i, len(paths))
        usable = j >= 0 and count < len(pairs)
        for earlier in range(count):
            usable = usable and tracks[pairs[earlier]["track"]]["path"] != j
        if not usable:
            continue
        kind, measured_as = _usable_kind(belief, placement, paths, evidence, i, j)
        if kind < 0:
            continue
        pair = pairs[count]
        count += 1
        track["measured_as"], track["path"] = measured_as, j
        pair["track"], pair["kind"] = i, kind
        merge_paths(paths, evidence.table.p_detected[i], pair["path"])
        if kind == STATION:
            allow_for_bend(pair["path"], track["out_of_shadow"])
        if measured_as == STATION or measured_as == VIRTUAL_ANCHOR:
            linearize_track(belief, placement, track, kind)
            discount_bend(
                belief.world, track, belief.totals["now"], belief.scratch["innovation"], pair["path"]
            )
        if measured_as == SINGLE_BOUNCE:
            _discount_repeats(belief, track, pair["path"])
            _allow_for_aim(belief, placement.offsets.station_aim, pair["path"])
    return count


@inner_kernel
def _blur_point(measurement: Record, std: float) -> None:
    """Widen a path's noise as if its landmark could be this far off.

    What is left is that its departure and arrival meet, which holds for a wall and a scatterer alike.
    """
    jacobian, point = measurement["jacobian"], measurement["columns"] - 3
    for row in range(measurement["rows"]):
        for other in range(measurement["rows"]):
            shared = dot(vector_at(jacobian[row], point), vector_at(jacobian[other], point))
            measurement["noise"][row, other] += std**2 * shared


@inner_kernel
def update_by_pairs(belief: Belief, link: Link, offsets: Offsets, pairs: Array, measurements: Array) -> None:
    """The iterated update of the whole state. Its residuals then teach the true noise."""
    state, iterating = belief.state, True
    while iterating:
        placement = place(link, offsets, state.mean)
        for index in range(len(pairs)):
            track, kind = belief.tracks[pairs[index]["track"]], pairs[index]["kind"]
            measurements[index] = measure_track(belief, placement, track, kind, pairs[index]["path"])
            align_jacobian(state, measurements[index], offset_of(state, track["block"][kind]))
            if track["measured_as"] == SINGLE_BOUNCE:
                ray = minus(point_of(state, placement.link, track, kind), placement.receiver.position)
                _blur_point(measurements[index], belief.tuning["blur"] * length(ray))
        iterating = iterate(state, belief.update, measurements)

    stacked = 0
    for index in range(len(pairs)):
        track, row = belief.tracks[pairs[index]["track"]], 0
        for entry in range(PATH_SIZE):
            if uses(pairs[index]["path"], pairs[index]["kind"], entry):
                if track["measured_as"] != SINGLE_BOUNCE and not track["fixed"]:
                    square = measurements[index]["residual"][row] ** 2
                    learn_noise(belief, entry, square, belief.update["freedom"][stacked])
                row, stacked = row + 1, stacked + 1
