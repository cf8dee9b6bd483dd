"""The posterior Cramér-Rao bound over the vehicle and an unknown map, with the associations known.

It is the Kalman recursion with every Jacobian taken at the truth, for the paths that were in fact detected:

    P ← F P Fᵀ + Q,    P ← (P⁻¹ + Σ Hᵀ R⁻¹ H)⁻¹

P is held as a factor S, P = S Sᵀ, so that exactly known entries and landmarks without a prior both fit in it.
The odometry is taken as exact: errors in it could only raise the bound.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import DIRECT_ORIGIN, Drive
from pmbm_slam_ros.evaluation.sightings import Sighting, sightings
from pmbm_slam_ros.evaluation.track import truth_at
from pmbm_slam_ros.models import motion
from pmbm_slam_ros.models.geometry import HEADING, POSE_SIZE, X, Y, Z
from pmbm_slam_ros.models.motion import SPEED_TERM, VEHICLE_SIZE, MotionModel, MotionStep
from pmbm_slam_ros.models.vectors import wrap
from pmbm_slam_ros.records import Array

# Stands for "no prior": so wide that it adds no information to the digits that are reported.
_FLAT_STD = 1e5


def bound_variances(drive: Drive) -> Array | None:
    """The (scans, 5) least variances of the pose's entries, or None where the truth is not all known."""
    if drive.truth is None or drive.landmarks is None or not drive.scans:
        return None
    stamps = np.array([scan.stamp_ns for scan in drive.scans])
    states = truth_at(drive.truth, stamps)
    if not np.isfinite(states).all():
        return None
    if drive.parameters.planar:
        states[:, Z] = 0.0
    exact = replace(drive.parameters.motion, scale_error_std=0.0, yaw_rate_offset_std=0.0)
    parameters = replace(drive.parameters, motion=exact)
    model = motion.make_motion_model(parameters)
    seen = list(sightings(drive, states))
    last_scan = {sighting.origin: index for index, scan in enumerate(seen) for sighting in scan}

    factor = _Factor(_prior_std(parameters))
    variances = np.empty((len(stamps), POSE_SIZE))
    for index, scan in enumerate(seen):
        if index:
            seconds = float(stamps[index] - stamps[index - 1]) * 1e-9
            factor.predict(*_true_step(model, states[index - 1], states[index], seconds))
        factor.update(scan)
        variances[index] = np.square(factor.matrix[:POSE_SIZE]).sum(axis=1)
        factor.forget({sighting.origin for sighting in scan if last_scan[sighting.origin] == index})
    return variances


def _prior_std(parameters: Parameters) -> Array:
    initial = parameters.initial
    std = np.minimum(initial.std, _FLAT_STD)
    if initial.state is None:
        std[:] = _FLAT_STD
        if initial.height is not None:
            std[Z] = 0.0
    prior = motion.vehicle_prior(parameters, np.zeros(POSE_SIZE), np.diag(np.square(std)))
    return np.sqrt(prior.covariance.diagonal())


def _true_step(model: MotionModel, before: Array, after: Array, seconds: float) -> tuple[Array, Array]:
    """The transition's Jacobian and the process noise's standard deviations, along the true motion."""
    east, north = after[X] - before[X], after[Y] - before[Y]
    cosine, sine = math.cos(before[HEADING]), math.sin(before[HEADING])
    turn = wrap(after[HEADING] - before[HEADING])
    step = MotionStep(seconds, cosine * east + sine * north, cosine * north - sine * east, turn)
    state, transition = np.zeros(VEHICLE_SIZE), np.empty((VEHICLE_SIZE, VEHICLE_SIZE))
    state[:POSE_SIZE] = before
    if model.kind == motion.CONSTANT_TURN and seconds > 0:
        distance = math.copysign(math.hypot(east, north), step.forward) / math.hypot(*motion.arc(1.0, turn))
        state[SPEED_TERM:] = distance / seconds, turn / seconds, 0.0
    motion.advance(model.kind, step, state, transition)
    return transition, np.sqrt(model.variance_rates * seconds)


class _Factor:
    """S, with a row for each of the vehicle's entries and then three for each of `origins`."""

    def __init__(self, std: Array) -> None:
        self.matrix = np.diag(std)
        self.origins: list[int] = []

    def predict(self, transition: Array, noise_std: Array) -> None:
        self.matrix[:VEHICLE_SIZE] = transition @ self.matrix[:VEHICLE_SIZE]
        noise = np.eye(len(self.matrix), VEHICLE_SIZE) * noise_std
        self.matrix = np.transpose(np.linalg.qr(np.hstack([self.matrix, noise]).T, mode="r"))

    def update(self, scan: list[Sighting]) -> None:
        for origin, _ in scan:
            if origin != DIRECT_ORIGIN and origin not in self.origins:
                self.origins.append(origin)
                self.matrix = np.pad(self.matrix, (0, 3))
                self.matrix[-3:, -3:] = _FLAT_STD * np.eye(3)
        # With A = R^(-1/2) H S and I + AᵀA = UᵀU, the new factor is S U⁻¹.
        rows = [np.eye(self.matrix.shape[1])]
        for origin, root in scan:
            rows.append(root[:, :POSE_SIZE] @ self.matrix[:POSE_SIZE])
            if origin != DIRECT_ORIGIN:
                rows[-1] += root[:, POSE_SIZE:] @ self.matrix[self._rows(origin)]
        upper = np.linalg.qr(np.vstack(rows), mode="r")
        self.matrix = solve_triangular(upper, self.matrix.T, trans="T").T

    def forget(self, origins: set[int]) -> None:
        """Marginalize landmarks that will not be seen again, so that a long drive stays cheap."""
        for origin in origins - {DIRECT_ORIGIN}:
            self.matrix = np.delete(self.matrix, self._rows(origin), axis=0)
            self.origins.remove(origin)

    def _rows(self, origin: int) -> slice:
        first = VEHICLE_SIZE + 3 * self.origins.index(origin)
        return slice(first, first + 3)
