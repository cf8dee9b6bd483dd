"""A new landmark from one path: where it is, how sure that is, and how likely the path is to be one."""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.curvature import thicken
from pmbm_slam_ros.models.geometry import (
    DELAY,
    DOA_AZIMUTH,
    DOA_ELEVATION,
    DOD_AZIMUTH,
    DOD_ELEVATION,
    PATH_SIZE,
    POSE_SIZE,
    Link,
    Receiver,
    modelled_size,
    path_jacobian,
    predict_path,
    scatters,
)
from pmbm_slam_ros.models.likelihood import (
    add_covariance,
    clear_covariance,
    entry_span,
    innovate,
    path_likelihood,
    whiten_jacobian,
)
from pmbm_slam_ros.models.vectors import (
    TWO_PI,
    Vector,
    direction_of,
    dot,
    length,
    minus,
    plus_scaled,
    store_vector,
    to_parent,
    vector_at,
)
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

# Given the state, the landmark is N(point, covariance). `gain` is the derivative of `point` by the path, and
# `by_pose` that by the pose. `vague` is the prior that holds what the path leaves open.
BIRTH = np.dtype(
    [
        ("point", np.float64, (3,)),
        ("covariance", np.float64, (3, 3)),
        ("gain", np.float64, (3, PATH_SIZE)),
        ("by_pose", np.float64, (3, POSE_SIZE)),
        ("vague", np.float64, (3, 3)),
    ],
    align=True,
)

_NEAREST = 0.2  # m: a landmark this close to the antenna or the station has no usable direction
_FIT_STEPS = 3


@inner_kernel
def invert_symmetric(matrix: Array) -> float:
    """Invert a symmetric 3×3 matrix in place, and return the determinant that it had."""
    a, b, c, d, e, f = matrix[0, 0], matrix[1, 0], matrix[2, 0], matrix[1, 1], matrix[2, 1], matrix[2, 2]
    determinant = a * (d * f - e * e) + b * (c * e - b * f) + c * (b * e - c * d)
    matrix[0, 0] = (d * f - e * e) / determinant
    matrix[1, 1] = (a * f - c * c) / determinant
    matrix[2, 2] = (a * d - b * b) / determinant
    matrix[0, 1] = matrix[1, 0] = (c * e - b * f) / determinant
    matrix[0, 2] = matrix[2, 0] = (b * e - c * d) / determinant
    matrix[1, 2] = matrix[2, 1] = (b * c - a * e) / determinant
    return determinant


@inner_kernel
def bounce_point(origin: Vector, direction: Vector, other_end: Vector, path_length: float) -> Vector:
    """The point on a ray through which the way from its origin to `other_end` has this length."""
    baseline = minus(other_end, origin)
    reach = 0.5 * (path_length**2 - dot(baseline, baseline)) / (path_length - dot(baseline, direction))
    return plus_scaled(origin, direction, reach)


@kernel
def fixes_point(path: Record) -> bool:
    """Whether one path places its landmark: it has a delay and an azimuth."""
    measured = path["measured"]
    return measured[DELAY] != 0 and (measured[DOA_AZIMUTH] != 0 or measured[DOD_AZIMUTH] != 0)


@inner_kernel
def height_std(rise: float) -> float:
    """How far a landmark may be from the height of a station that is `rise` above the antenna.

    Walls stand upright, so their images are at that height, and little else that is heard is far from it.
    """
    return 0.5 * abs(rise) + 0.5


@inner_kernel
def invert_path(kind: int, receiver: Receiver, link: Link, value: Array, measured: Array) -> Vector:
    """The landmark that gives this delay and arrival, or failing that this departure. NaN if none does.

    An elevation that is not measured is taken as level.
    """
    antenna, station, nowhere = receiver.position, link.station_position, (math.nan, math.nan, math.nan)
    path_length = value[DELAY] - receiver.bias
    possible = path_length > length(minus(station, antenna))
    if not measured[DELAY] or path_length < _NEAREST:
        return nowhere
    if measured[DOA_AZIMUTH]:
        arrival = to_parent(receiver.frame, direction_of(value[DOA_AZIMUTH], value[DOA_ELEVATION]))
        if not scatters(kind):
            return plus_scaled(antenna, arrival, path_length)
        return bounce_point(antenna, arrival, station, path_length) if possible else nowhere
    if not (possible and measured[DOD_AZIMUTH] and modelled_size(kind) == PATH_SIZE):
        return nowhere
    departure = to_parent(link.station_frame, direction_of(value[DOD_AZIMUTH], value[DOD_ELEVATION]))
    bounce = bounce_point(station, departure, antenna, path_length)
    ray = minus(bounce, antenna)
    return bounce if scatters(kind) else plus_scaled(antenna, ray, path_length / length(ray))


@inner_kernel
def _fit_step(path: Record, kind: int, guess: Vector, innovation: Record, birth: Record) -> None:
    """One Gauss-Newton step on the point, under the vague prior about `guess`."""
    clear_covariance(innovation)
    innovate(path, kind, 1.0, innovation)
    whiten_jacobian(path, kind, innovation)
    jacobian, covariance, point = innovation["jacobian"], birth["covariance"], birth["point"]
    offset = minus(guess, vector_at(point, 0))
    for row in range(3):
        for column in range(3):
            total = 1.0 / birth["vague"][row, row] if row == column else 0.0
            for entry in range(PATH_SIZE):
                total += jacobian[entry, POSE_SIZE + row] * jacobian[entry, POSE_SIZE + column]
            covariance[row, column] = total
    invert_symmetric(covariance)
    for row in range(3):
        for inner in range(3):
            point[row] += covariance[row, inner] * offset[inner] / birth["vague"][inner, inner]
        gain = birth["gain"][row]
        for entry in range(PATH_SIZE - 1, -1, -1):
            whitened = dot(vector_at(covariance[row], 0), vector_at(jacobian[entry], POSE_SIZE))
            point[row] += whitened * innovation["residual"][entry]
            for later in range(entry + 1, PATH_SIZE):
                whitened -= gain[later] * innovation["cholesky"][later, entry]
            gain[entry] = whitened / innovation["cholesky"][entry, entry]


@inner_kernel
def _intensity(world: World, receiver: Receiver, point: Vector, innovation: Record) -> float:
    """Undetected landmarks per m³ (per m² in a plane), times their chance of being heard.

    The paper's is uniform in space. A street's is uniform in delay and arrival, which needs no scale of
    the scene: near the vehicle, where small things are heard, there are more.
    """
    arrival = minus(point, receiver.position)
    reach, level = length(arrival), length((arrival[0], arrival[1], 0.0))
    stretch = max(dot(vector_at(innovation["jacobian"][DELAY], POSE_SIZE), arrival) / reach, 0.01)
    intensity = (
        world.birth_rate * stretch / (entry_span(world, DELAY) * entry_span(world, DOA_AZIMUTH) * level)
    )
    if not world.planar:
        intensity /= entry_span(world, DOA_ELEVATION) * reach
    return intensity + world.birth_intensity * world.detection_probability


@inner_kernel
def fit_landmark(
    world: World, kind: int, receiver: Receiver, link: Link, path: Record, innovation: Record, birth: Record
) -> bool:
    """Fit `birth` to the whole path by Gauss-Newton. False if no landmark of this kind can give the path."""
    guess = invert_path(kind, receiver, link, path["value"], path["measured"])
    reach = length(minus(guess, receiver.position))
    if not reach > _NEAREST or length(minus(guess, link.station_position)) < _NEAREST:
        return False
    if scatters(kind) and reach > world.birth_range:
        return False

    for row in range(3):
        for column in range(3):
            birth["vague"][row, column] = (0.5 * reach + 1.0) ** 2 if row == column else 0.0
    if world.planar:
        birth["vague"][2, 2] = 1e-12
    elif not (path["measured"][DOA_ELEVATION] or path["measured"][DOD_ELEVATION]):
        rise = link.station_position[2] - receiver.position[2]
        guess = guess[0], guess[1], receiver.position[2] + rise * (0.5 if scatters(kind) else 1.0)
        birth["vague"][2, 2] = min(height_std(rise) ** 2, birth["vague"][2, 2])
    store_vector(birth["point"], 0, guess)
    point = guess
    for _ in range(_FIT_STEPS):
        before = point
        predict_path(kind, receiver, link, point, innovation["predicted"])
        path_jacobian(kind, receiver, link, point, innovation["jacobian"])
        _fit_step(path, kind, guess, innovation, birth)
        point = vector_at(birth["point"], 0)
        nearer = min(length(minus(point, receiver.position)), length(minus(point, link.station_position)))
        if not length(minus(point, before)) > 0.02 * nearer:
            break
    thicken(point, receiver.position, birth["covariance"])
    return True


@inner_kernel
def birth_weight(
    world: World, kind: int, receiver: Receiver, path: Record, innovation: Record, birth: Record
) -> float:
    """e = ∫ p_D λ(x) g(path | x) dx by Laplace's method, on the scale of `path_likelihood`.

    `innovation` holds the prediction at the fitted point, with its covariance H P Hᵀ.
    """
    add_covariance(innovation, POSE_SIZE, 3, birth["vague"])
    likelihood = path_likelihood(world, path, kind, innovation)
    if likelihood == 0.0:
        return 0.0
    vague = birth["vague"]
    volume = TWO_PI * vague[0, 0] * (1.0 if world.planar else math.sqrt(TWO_PI * vague[2, 2]))
    return _intensity(world, receiver, vector_at(birth["point"], 0), innovation) * volume * likelihood


@inner_kernel
def through_gain(birth: Record, jacobian: Array, columns: int, by_state: Array) -> None:
    """The point's derivative by the state, from the path's: -gain × jacobian. The two may be one array."""
    gain = birth["gain"]
    for column in range(columns):
        x = y = z = 0.0
        for entry in range(PATH_SIZE):
            slope = jacobian[entry, column]
            x, y, z = x - gain[0, entry] * slope, y - gain[1, entry] * slope, z - gain[2, entry] * slope
        by_state[0, column], by_state[1, column], by_state[2, column] = x, y, z


@kernel
def initialize_landmark(
    world: World,
    kind: int,
    receiver: Receiver,
    link: Link,
    path: Record,
    pose_covariance: Array,
    innovation: Record,
    birth: Record,
) -> float:
    """Fill `birth` and return its weight, where the pose is all the state. At 0 `birth` means nothing."""
    if not fit_landmark(world, kind, receiver, link, path, innovation, birth):
        return 0.0
    point = vector_at(birth["point"], 0)
    predict_path(kind, receiver, link, point, innovation["predicted"])
    path_jacobian(kind, receiver, link, point, innovation["jacobian"])
    through_gain(birth, innovation["jacobian"], POSE_SIZE, birth["by_pose"])
    clear_covariance(innovation)
    add_covariance(innovation, 0, POSE_SIZE, pose_covariance)
    return birth_weight(world, kind, receiver, path, innovation, birth)
