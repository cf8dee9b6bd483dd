"""The map of `mpmb`: TOMB/P of the densities, births, kinds and merging."""

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.evidence import Evidence, missed_probability, pair_probability
from pmbm_slam_ros.filters.fixed_kalman import correction
from pmbm_slam_ros.filters.kinds import (
    COME_TO_REST,
    DRIVE_OFF,
    birth_share,
    companion_kind,
    is_ruled_out,
    may_come_to_rest,
    newborn_existence,
    normalize_kinds,
)
from pmbm_slam_ros.filters.maintenance import least_useful
from pmbm_slam_ros.filters.marginals import Scan
from pmbm_slam_ros.filters.mpmb.cubature import bear_by_cubature, predict_by_cubature
from pmbm_slam_ros.filters.mpmb.state import MAX_TRACKS, MarginalState
from pmbm_slam_ros.filters.tracks import NEGLIGIBLE, likeliest_kind, make_tentative, open_track
from pmbm_slam_ros.models.geometry import KINDS, PATH_SIZE, POSE_SIZE, VIRTUAL_ANCHOR
from pmbm_slam_ros.models.likelihood import innovate, whiten_jacobian
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.vectors import store_vector, vector_at
from pmbm_slam_ros.records import Array, Record


@inner_kernel
def fill_cross_gains(innovation: Record, first: int, count: int, root: Array, gains: Array) -> None:
    """L⁻¹ times the path's covariance with the vehicle or the point, from a whitened cubature Jacobian."""
    for row in range(PATH_SIZE):
        for entry in range(len(root)):
            gains[row, entry] = 0.0
            for axis in range(count):
                gains[row, entry] += innovation["jacobian"][row, first + axis] * root[entry, axis]


@inner_kernel
def add_shared_error(innovation: Record, factor: float) -> None:
    """Count the pose's part of a cubature innovation's covariance this many times more."""
    slopes = innovation["jacobian"]
    for row in range(PATH_SIZE):
        for column in range(row + 1):
            for axis in range(POSE_SIZE):
                innovation["covariance"][row, column] += factor * slopes[row, axis] * slopes[column, axis]


@inner_kernel
def update_density(scan: Scan, state: MarginalState, evidence: Evidence, i: int, kind: int) -> None:
    """TOMB/P: the one Gaussian with the moments of a kind's miss and its update by each path."""
    (_, link, paths), totals, track, gains = scan, state.totals, state.tracks[i], state.gains
    innovation, shift, moment = totals["innovation"], totals["shift"], totals["moment"]
    mean, covariance = track["mean"][kind], track["covariance"][kind]
    total = missed_probability(track, evidence, i, kind)
    for j in range(len(paths)):
        total += pair_probability(track, evidence, i, kind, j)
    for row in range(3):
        shift[row] = moment[row, 0] = moment[row, 1] = moment[row, 2] = 0.0
    for j in range(len(paths)):
        share = pair_probability(track, evidence, i, kind, j) / total
        if not share > NEGLIGIBLE:
            continue
        predict_by_cubature(kind, link, state.predicted.mean, mean, covariance, totals)
        innovate(paths[j], kind, 1.0, innovation)
        whiten_jacobian(paths[j], kind, innovation)
        fill_cross_gains(innovation, POSE_SIZE, 3, totals["root"], gains)
        for row in range(3):
            step = correction(gains, innovation["residual"], row)
            shift[row] += share * step
            for column in range(3):
                moment[row, column] += share * step * correction(gains, innovation["residual"], column)
                for entry in range(PATH_SIZE):
                    moment[row, column] -= share * gains[entry, row] * gains[entry, column]
    for row in range(3):
        mean[row] += shift[row]
        for column in range(3):
            covariance[row, column] += moment[row, column] - shift[row] * shift[column]


@inner_kernel
def _add_kinds(scan: Scan, j: int, state: MarginalState, track: Record, weights: Array, mass: float) -> None:
    world, link, paths = scan
    for kind in range(VIRTUAL_ANCHOR, KINDS):
        share = birth_share(track, weights, kind)
        if share > 0.0:
            density = Gaussian(track["mean"][kind], track["covariance"][kind])
            track["probability"][kind] = mass * share
            bear_by_cubature(world, kind, link, state.predicted, paths[j], state.totals, density)


@inner_kernel
def give_birth(scan: Scan, state: MarginalState, evidence: Evidence, j: int) -> None:
    totals, existence = state.totals, newborn_existence(scan.world, evidence, j)
    if not existence > scan.world.prune_existence:
        return
    i = totals["count"]
    if i < MAX_TRACKS:
        totals["count"] += 1
    else:
        i = least_useful(state.tracks, i, existence)
        totals["evictions"] += 1
    if i > 0:
        open_track(state.tracks[i], scan.link.station, existence, totals["now"], state.vehicle.mean)
        _add_kinds(scan, j, state, state.tracks[i], evidence.births[j], 1.0)
        normalize_kinds(state.tracks[i])


@inner_kernel
def revise_kinds(scan: Scan, state: MarginalState, evidence: Evidence, track: Record) -> None:
    probability, best = track["probability"], likeliest_kind(track)
    companion = companion_kind(scan.world, track)
    for kind in range(KINDS):
        if is_ruled_out(track, kind, companion):
            probability[kind] = 0.0
    if companion >= 0:
        for row in range(3 if probability[companion] == 0.0 else 0):
            track["mean"][companion, row] = track["mean"][best, row]
            store_vector(track["covariance"][companion, row], 0, vector_at(track["covariance"][best, row], 0))
        probability[companion] = max(probability[companion], DRIVE_OFF)
    elif may_come_to_rest(track):
        make_tentative(track, state.vehicle.mean)
        _add_kinds(scan, track["path"], state, track, evidence.births[track["path"]], COME_TO_REST)
    normalize_kinds(track)
