"""All that `joint` keeps between scans: the Gaussian state, and the tracks that own its landmark blocks.

A track has a block of three entries for each kind that it may be, and may have one of two for its slip.
"""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.joint.process_noise import PROCESS_NOISE
from pmbm_slam_ros.filters.joint.state import MAX_SIZE, NO_BLOCK, State, make_state, offset_of, remove_block
from pmbm_slam_ros.filters.joint.tuning import Tuning
from pmbm_slam_ros.filters.joint.update import make_update
from pmbm_slam_ros.filters.tracks import TOTALS_FIELDS, TRACK_FIELDS
from pmbm_slam_ros.models.birth import BIRTH
from pmbm_slam_ros.models.curvature import range_curvature
from pmbm_slam_ros.models.geometry import BIAS, DELAY, KINDS, PATH_SIZE, STATION, Link, X
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.measurement import ABSENT, MEASUREMENT, project_covariance
from pmbm_slam_ros.models.motion import ROLL
from pmbm_slam_ros.models.path_model import Offsets, Placement, linearize_path, measure_path, place
from pmbm_slam_ros.models.vectors import Vector, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.numba_shortcuts import typed_once
from pmbm_slam_ros.records import Array, Record

MAX_TRACKS = 160
FREE_ENTRIES = 40  # that landmarks leave for a station, an antenna and the other sensors

TRACK = np.dtype(
    [
        *TRACK_FIELDS,
        ("block", np.int64, (KINDS,)),
        ("slip", np.int64, (KINDS,)),  # the block of each kind's slip
        ("site_precision", np.float64, (KINDS, 2)),  # the Gaussian that stands in for each slip's prior
        ("site_shift", np.float64, (KINDS, 2)),
        ("last_slip_square", np.float64, (KINDS, 2)),  # E[u²], which outlasts the block
        ("followed", np.float64),  # metres of travel while in sight; infinite for a stored landmark
        ("out_of_shadow", np.float64),  # of a station: metres plus seconds since its direct path came back
        ("heard_around", np.float64, (3,)),  # x, y and radius of a circle round the places it was heard from
        ("hidden_away", np.float64),  # while hidden: how far the vehicle is outside that circle
        ("innovation_sum", np.float64, (PATH_SIZE,)),  # normalized, and fading
        ("innovation_sum_variance", np.float64),
        ("blurred_uses", np.float64),  # lately, as a single bounce of either kind
        ("suspended_until", np.float64),
        ("was_candidate", np.uint8),  # its paths cannot tell how it moves, so it is taken to stand still
    ],
    align=True,
)
TOTALS = np.dtype(
    [
        *TOTALS_FIELDS,
        ("log_likelihood", np.float64),  # of the latest scan, over that of clutter; NaN if it was not used
        ("process_variance", np.float64),  # all that predictions have added to a delay's variance
        ("process_noise", PROCESS_NOISE),
        ("upright_share", np.float64),  # of the recent paths that no sure landmark gave
        ("noise_factor", np.float64, (PATH_SIZE,)),
        ("noise_squares", np.float64, (PATH_SIZE,)),
        ("noise_freedom", np.float64, (PATH_SIZE,)),
    ],
    align=True,
)
# Kernels allocate nothing, so they compute in here.
SCRATCH = np.dtype(
    [
        ("innovation", INNOVATION),
        ("measurement", MEASUREMENT),
        ("birth", BIRTH),
        ("blank_track", TRACK),
        ("mean", np.float64, (MAX_SIZE,)),
    ],
    align=True,
)


class Belief(NamedTuple):
    """Track 0 is the scan's station. `tuning` is a `Tuning` as a record, and `update` an `UPDATE`."""

    world: World
    tuning: Record
    state: State
    tracks: Array
    totals: Record
    update: Record
    scratch: Record


def make_belief(world: World, tuning: Tuning) -> Belief:
    totals, constants = np.zeros(1, TOTALS)[0], np.array([tuning], [(name, float) for name in tuning._fields])
    totals["count"], totals["upright_share"] = 1, 0.5 * tuning.least_upright
    tracks, update = np.zeros(MAX_TRACKS, TRACK), make_update(tuning.outlier_sigmas)
    scratch = np.zeros(1, SCRATCH)[0]
    return typed_once(Belief(world, constants[0], make_state(), tracks, totals, update, scratch))


@inner_kernel
def has_room(state: State, blocks: int) -> bool:
    """For so many points."""
    return state.size[0] + 3 * blocks + FREE_ENTRIES <= MAX_SIZE


@kernel
def offsets_of(state: State, blocks: Array, planar: bool) -> Offsets:
    """`blocks` are those of `keys_of` a link. A `compact` moves them."""
    station = offset_of(state, blocks[0]), offset_of(state, blocks[1]), offset_of(state, blocks[2])
    antenna = offset_of(state, blocks[3]), offset_of(state, blocks[4]), offset_of(state, blocks[5])
    return Offsets(X, BIAS, ABSENT if planar else ROLL, *(station + antenna))


@inner_kernel
def placement_of(belief: Belief, link: Link, blocks: Array) -> Placement:
    return place(link, offsets_of(belief.state, blocks, belief.world.planar), belief.state.mean)


@inner_kernel
def point_of(state: State, link: Link, track: Record, kind: int) -> Vector:
    if kind == STATION:
        return link.station_position
    return vector_at(state.mean, offset_of(state, track["block"][kind]))


@inner_kernel
def widen_point(state: State, offset: int, direction: Vector, variance: float) -> None:
    for row in range(3):
        for column in range(3):
            state.covariance[offset + row, offset + column] += variance * direction[row] * direction[column]


@inner_kernel
def linearize_track(belief: Belief, placement: Placement, track: Record, kind: int) -> float:
    """Put a track's predicted path and its Jacobian into the scratch.

    Returns the variance of the delay that linearizing leaves out.
    """
    state, scratch = belief.state, belief.scratch
    point, offset = point_of(state, placement.link, track, kind), offset_of(state, track["block"][kind])
    linearize_path(kind, placement, point, offset, scratch["innovation"], scratch["measurement"])
    offset = placement.offsets.pose if kind == STATION else offset
    return range_curvature(point, placement.receiver.position, state.covariance[offset:, offset:])


@inner_kernel
def predict_track(belief: Belief, placement: Placement, track: Record, kind: int) -> Record:
    """The `INNOVATION` with a track's predicted path, and its covariance H P Hᵀ."""
    curvature, innovation = linearize_track(belief, placement, track, kind), belief.scratch["innovation"]
    project_covariance(belief.scratch["measurement"], belief.state.covariance, innovation["covariance"])
    innovation["covariance"][DELAY, DELAY] += curvature
    return innovation


@inner_kernel
def measure_track(belief: Belief, placement: Placement, track: Record, kind: int, path: Record) -> Record:
    """The `MEASUREMENT` that a path is, if it came from this track as this kind."""
    curvature, measurement = linearize_track(belief, placement, track, kind), belief.scratch["measurement"]
    measure_path(path, kind, belief.scratch["innovation"], measurement)
    if path["measured"][DELAY]:
        measurement["noise"][0, 0] += curvature
    return measurement


@inner_kernel
def remove_slip(state: State, track: Record, kind: int) -> None:
    remove_block(state, track["slip"][kind])
    track["slip"][kind] = NO_BLOCK


@inner_kernel
def remove_kind(state: State, track: Record, kind: int) -> None:
    remove_slip(state, track, kind)
    remove_block(state, track["block"][kind])
    track["block"][kind], track["probability"][kind] = NO_BLOCK, 0.0


@inner_kernel
def remove_track(belief: Belief, i: int) -> None:
    """The last track takes its place."""
    for kind in range(KINDS):
        remove_kind(belief.state, belief.tracks[i], kind)
    belief.totals["count"] -= 1
    belief.tracks[i] = belief.tracks[belief.totals["count"]]
