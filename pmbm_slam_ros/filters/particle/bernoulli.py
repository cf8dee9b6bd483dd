"""One landmark as one particle sees it: a Gaussian for each kind that it may be."""

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.maintenance import is_one_point
from pmbm_slam_ros.filters.tracks import sum_over_kinds
from pmbm_slam_ros.models.geometry import KINDS, PATH_SIZE, POSE_SIZE
from pmbm_slam_ros.models.likelihood import innovate, uses
from pmbm_slam_ros.models.vectors import Vector, dot, minus, plus_scaled, scaled, store_vector, vector_at
from pmbm_slam_ros.records import Array, Record

NO_PATH = -1

BERNOULLI = np.dtype(
    [
        ("track", np.int64),  # the same in every particle for landmarks born of the same path
        ("weight", np.float64),  # of the global hypotheses that hold it; 1 outside `pmbm`
        ("path", np.int64),  # its likeliest path in the last scan
        ("heard", np.float64),  # the chance that it gave any
        ("mass", np.float64, (KINDS,)),  # existence times the kind's probability; 0 without a Gaussian
        ("point", np.float64, (KINDS, 3)),
        ("covariance", np.float64, (KINDS, 3, 3)),
    ],
    align=True,
)


@inner_kernel
def total_mass(landmark: Record) -> float:
    return sum_over_kinds(landmark["mass"])


@inner_kernel
def scale_mass(landmark: Record, factor: float) -> None:
    for kind in range(KINDS):
        landmark["mass"][kind] *= factor


@inner_kernel
def clear(landmark: Record, track: int) -> None:
    landmark["track"], landmark["weight"], landmark["path"], landmark["heard"] = track, 1.0, NO_PATH, 0.0
    for kind in range(KINDS):
        landmark["mass"][kind] = 0.0


@inner_kernel
def point_at(landmark: Record, kind: int) -> Vector:
    return vector_at(landmark["point"][kind], 0)


@inner_kernel
def absorb(landmark: Record, kind: int, mass: float, point: Vector, covariance: Array) -> None:
    """Add a weighted Gaussian to one kind, keeping the mixture's mass, mean and covariance."""
    before, own = landmark["mass"][kind], landmark["covariance"][kind]
    landmark["mass"][kind] = before + mass
    if before == 0.0:
        store_vector(landmark["point"][kind], 0, point)
        for row in range(3):
            for column in range(3):
                own[row, column] = covariance[row, column]
        return
    share, gap = mass / (before + mass), minus(point, point_at(landmark, kind))
    store_vector(landmark["point"][kind], 0, plus_scaled(point_at(landmark, kind), gap, share))
    for row in range(3):
        for column in range(3):
            spread = (1.0 - share) * gap[row] * gap[column]
            own[row, column] += share * (covariance[row, column] - own[row, column] + spread)


@inner_kernel
def absorb_all(landmark: Record, other: Record, weight: float) -> None:
    for kind in range(KINDS):
        mass = weight * other["mass"][kind]
        if mass > 0.0:
            absorb(landmark, kind, mass, point_at(other, kind), other["covariance"][kind])


@inner_kernel
def corrected(landmark: Record, kind: int, path: Record, innovation: Record, scratch: Record) -> Vector:
    """The extended Kalman update of one kind. Returns the mean, and leaves the covariance in `small`.

    Each row of the gains is one of L⁻¹ H P, as in `kalman.fill_gains`, but the Jacobian is left as it is.
    """
    innovate(path, kind, 1.0, innovation)
    factor, gains, covariance = innovation["cholesky"], scratch["gains"], scratch["small"]
    point, before = point_at(landmark, kind), landmark["covariance"][kind]
    rows = vector_at(before[0], 0), vector_at(before[1], 0), vector_at(before[2], 0)
    for row in range(3):
        store_vector(covariance[row], 0, rows[row])
    for entry in range(PATH_SIZE):
        slope = vector_at(innovation["jacobian"][entry], POSE_SIZE)
        gain = dot(rows[0], slope), dot(rows[1], slope), dot(rows[2], slope)
        for earlier in range(entry):
            gain = plus_scaled(gain, vector_at(gains[earlier], 0), -factor[entry, earlier])
        gain = scaled(gain, 1.0 / factor[entry, entry] if uses(path, kind, entry) else 0.0)
        store_vector(gains[entry], 0, gain)
        point = plus_scaled(point, gain, innovation["residual"][entry])
        for row in range(3):
            store_vector(covariance[row], 0, plus_scaled(vector_at(covariance[row], 0), gain, -gain[row]))
    return point


@inner_kernel
def coincide(a: Record, a_kind: int, b: Record, b_kind: int, tolerance: float, scratch: Array) -> bool:
    """Whether two Gaussians are one point, within this share of the usual distance. `scratch` is 3×3."""
    for row in range(3):
        for column in range(3):
            scratch[row, column] = a["covariance"][a_kind, row, column] + b["covariance"][b_kind, row, column]
    return is_one_point(scaled(minus(point_at(a, a_kind), point_at(b, b_kind)), 1.0 / tolerance), scratch)
