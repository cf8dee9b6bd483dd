"""Drawing a particle's pose, from its prediction p or from a proposal q that has seen the scan.

As in FastSLAM 2.0, q is p after a Kalman update with each guiding landmark's best path. A small share of the
draws still comes from p, which bounds the weights p / q where such a match was wrong.
"""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.fixed_kalman import (
    STATION_COLUMN,
    correction,
    fill_gains,
    linearize,
    subtract_gains,
)
from pmbm_slam_ros.filters.particle.bernoulli import NO_PATH, point_at
from pmbm_slam_ros.filters.particle.workspace import Scan, Workspace
from pmbm_slam_ros.filters.tracks import heaviest_kind
from pmbm_slam_ros.models.geometry import HEADING, POSE_SIZE, moves, place_receiver
from pmbm_slam_ros.models.likelihood import innovate, path_likelihood, whiten_jacobian
from pmbm_slam_ros.models.motion import VEHICLE_SIZE
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array, Record

PRIOR_SHARE = 0.05
_NO_VARIANCE = 1e-14


@inner_kernel
def _factor(covariance: Array, factor: Array) -> None:
    """The pose's columns of the Cholesky factor. An entry that the earlier ones fix gets a zero column."""
    for column in range(POSE_SIZE):
        scale = 0.0
        for row in range(column, VEHICLE_SIZE):
            rest = covariance[row, column]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if row == column and rest > _NO_VARIANCE * (1.0 + 100.0 * covariance[row, row]):
                scale = 1.0 / math.sqrt(rest)
            factor[row, column] = rest * scale


@inner_kernel
def _log_density(factor: Array, shift: Array, unit: Array) -> float:
    """Solve factor × unit = shift. Returns log N(shift; 0, factor factorᵀ) without its powers of 2π."""
    volume, distance = 1.0, 0.0
    for row in range(POSE_SIZE):
        rest = shift[row]
        for column in range(row):
            rest -= factor[row, column] * unit[column]
        unit[row] = 0.0
        if factor[row, row] > 0.0:
            unit[row] = rest / factor[row, row]
            volume *= factor[row, row]
            distance += unit[row] * unit[row]
    return -0.5 * distance - math.log(volume)


@inner_kernel
def _follow_guides(scan: Scan, particle: Record, work: Workspace) -> bool:
    """Leave q's mean and covariance in the scratch record. Returns whether any path has been used."""
    scratch, taken, used = work.scratch[0], work.gains, False
    mean, covariance, innovation = scratch["mean"], scratch["covariance"], scratch["innovation"]
    for row in range(POSE_SIZE):
        mean[row] = particle["mean"][row]
        for column in range(POSE_SIZE):
            covariance[row, column] = particle["covariance"][row, column]
    for j in range(len(scan.paths)):
        taken[j] = 0.0
    for index in range(scratch["count"]):
        landmark = work.candidates[index]["prior"]
        kind = heaviest_kind(landmark["mass"])
        if not scan.tracks[landmark["track"]]["guides"] or landmark["weight"] <= 0.5 or moves(kind):
            continue
        for row in range(3):
            for column in range(3):
                covariance[POSE_SIZE + row, POSE_SIZE + column] = landmark["covariance"][kind, row, column]
        receiver, point = place_receiver(mean, scan.link), point_at(landmark, kind)
        linearize(kind, receiver, scan.link, point, covariance, STATION_COLUMN, innovation)
        best, odds = NO_PATH, 1.0
        for j in range(len(scan.paths)):
            if taken[j] == 0.0:
                ratio = path_likelihood(scan.world, scan.paths[j], kind, innovation) / scan.background[j]
                if ratio > odds:
                    best, odds = j, ratio
        if best != NO_PATH:
            taken[best], used = 1.0, True
            innovate(scan.paths[best], kind, 1.0, innovation)
            whiten_jacobian(scan.paths[best], kind, innovation)
            fill_gains(innovation, covariance, STATION_COLUMN, POSE_SIZE, scratch["gains"])
            for entry in range(POSE_SIZE):
                mean[entry] += correction(scratch["gains"], innovation["residual"], entry)
                subtract_gains(covariance[entry], scratch["gains"], entry, 1.0, POSE_SIZE)
    return used


@inner_kernel
def make_proposal(scan: Scan, particle: Record, work: Workspace) -> None:
    scratch = work.scratch[0]
    _factor(particle["covariance"], scratch["prior_factor"])
    scratch["informed"] = scan.informed and _follow_guides(scan, particle, work)
    if scratch["informed"]:
        _factor(scratch["covariance"], scratch["cholesky"])


@inner_kernel
def _draw_informed(particle: Record, scratch: Record) -> float:
    """Draw from the mixture of q and p. Leaves the draw, whitened by p, in `unit`; returns its log weight."""
    prior, factor, shift = scratch["prior_factor"], scratch["cholesky"], scratch["shift"]
    from_prior = particle["uniform"] < PRIOR_SHARE
    for row in range(POSE_SIZE):
        shift[row] = particle["mean"][row] - scratch["mean"][row] if from_prior else 0.0
        for column in range(row + 1):
            shift[row] += (prior if from_prior else factor)[row, column] * particle["normal"][column]
    log_q = _log_density(factor, shift, scratch["unit"])
    for row in range(POSE_SIZE):
        shift[row] += scratch["mean"][row] - particle["mean"][row]
    log_ratio = log_q - _log_density(prior, shift, scratch["unit"])
    top = max(log_ratio, 0.0)
    return -top - math.log(PRIOR_SHARE * math.exp(-top) + (1.0 - PRIOR_SHARE) * math.exp(log_ratio - top))


@inner_kernel
def draw_pose(particle: Record, scratch: Record) -> float:
    """Fix the particle's pose, and condition its other entries on it. Returns log(p / proposal) there."""
    mean, covariance = particle["mean"], particle["covariance"]
    prior, unit, log_weight = scratch["prior_factor"], scratch["unit"], 0.0
    if scratch["informed"]:
        log_weight = _draw_informed(particle, scratch)
    else:
        for entry in range(POSE_SIZE):
            unit[entry] = particle["normal"][entry]
    for row in range(VEHICLE_SIZE):
        for entry in range(POSE_SIZE):
            mean[row] += prior[row, entry] * unit[entry]
        for column in range(VEHICLE_SIZE):
            if min(row, column) < POSE_SIZE:
                covariance[row, column] = 0.0
            else:
                for entry in range(POSE_SIZE):
                    covariance[row, column] -= prior[row, entry] * prior[column, entry]
    mean[HEADING] = wrap(mean[HEADING])
    return log_weight
