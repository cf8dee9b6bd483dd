"""An image of a station that one path leaves on a ring or a ray, as a sum of Gaussians along it.

A component's state is the path that the image gave to the antenna's first place, with what was not measured
filled in: length, azimuth and elevation, in the map's axes. In these a ring is straight. Before them stands
the error that the pose puts into a delay, which persists from scan to scan and must not be averaged away.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.birth import height_std
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOA_AZIMUTH,
    DOA_ELEVATION,
    PATH_SIZE,
    POSE_SIZE,
    VIRTUAL_ANCHOR,
    Link,
    Receiver,
    Z,
    path_jacobian,
    predict_path,
)
from pmbm_slam_ros.models.likelihood import add_covariance, clear_covariance, innovate, whiten_jacobian
from pmbm_slam_ros.models.vectors import (
    Rotation,
    Vector,
    angles_of,
    direction_of,
    length,
    minus,
    plus_scaled,
    scaled,
    store_vector,
    to_local,
    to_parent,
    vector_at,
)
from pmbm_slam_ros.records import Array, Record

COMPONENTS = 16
_ERROR, _LENGTH, _SIZE = 0, 1, 4
_RAY_RATIO = 1.5  # between the detours of neighbours on a ray, which begin at 1 m

COMPONENT = np.dtype(
    [
        ("weight", np.float64),
        ("origin", np.float64, (3,)),
        ("mean", np.float64, (_SIZE,)),
        ("covariance", np.float64, (_SIZE, _SIZE)),
    ],
    align=True,
)


@kernel
def locate(component: Record) -> tuple[Vector, Rotation]:
    """The component's point, and its derivatives by length, azimuth and elevation."""
    reach, azimuth, elevation = vector_at(component["mean"], _LENGTH)
    ray, up = direction_of(azimuth, elevation), direction_of(azimuth, elevation + 0.5 * math.pi)
    by_state = ray, (-reach * ray[1], reach * ray[0], 0.0), scaled(up, reach)
    return plus_scaled(vector_at(component["origin"], 0), ray, reach), by_state


@kernel
def seed_sum(planar: bool, receiver: Receiver, link: Link, path: Record, components: Array) -> None:
    """Spread the components over the path's missing azimuth or, if it has that, over its missing delay.

    Walls stand upright, so a missing elevation is taken to be near that of the station's height.
    """
    value, measured, noise = path["value"], path["measured"], path["noise"]
    baseline = minus(link.station_position, receiver.position)
    for index, component in enumerate(components):
        reach, along = value[DELAY] - receiver.bias, noise[DELAY, DELAY]
        if not measured[DELAY]:
            detour = _RAY_RATIO**index
            reach, along = length(baseline) + detour, (0.5 * (_RAY_RATIO - 1.0) * detour) ** 2
        bearing, across = value[DOA_AZIMUTH], noise[DOA_AZIMUTH, DOA_AZIMUTH]
        if not measured[DOA_AZIMUTH]:
            bearing, across = math.tau * index / len(components), (math.pi / len(components)) ** 2
        azimuth, elevation = angles_of(to_parent(receiver.frame, direction_of(bearing, value[DOA_ELEVATION])))
        upward = noise[DOA_ELEVATION, DOA_ELEVATION]
        if not measured[DOA_ELEVATION]:
            elevation = math.asin(baseline[Z] / max(reach, length(baseline)))
            upward = 0.0 if planar else (height_std(baseline[Z]) / reach) ** 2
        component["weight"] = 1.0 / len(components)
        store_vector(component["origin"], 0, receiver.position)
        for row in range(_SIZE):
            component["mean"][row] = (0.0, reach, azimuth, elevation)[row]
            for column in range(_SIZE):
                component["covariance"][row, column] = (0.0, along, across, upward)[row] * (row == column)


@inner_kernel
def _renew_error(component: Record, variance: float, growth: float) -> None:
    """A Kalman filter's error, of variance P, keeps P / (P + Q) of itself over a step that adds Q."""
    kept, covariance = variance / (variance + growth + 1e-300), component["covariance"]
    if covariance[_ERROR, _ERROR] == 0.0:  # the first path's length is wrong by minus that error
        covariance[_ERROR, _LENGTH] = covariance[_LENGTH, _ERROR] = -variance
        covariance[_ERROR, _ERROR] = variance
        covariance[_LENGTH, _LENGTH] += variance
    component["mean"][_ERROR] *= kept
    for other in range(_SIZE):
        covariance[_ERROR, other] *= kept
        covariance[other, _ERROR] *= kept
    covariance[_ERROR, _ERROR] += (1.0 - kept**2) * variance


@inner_kernel
def _linearize(receiver: Receiver, link: Link, point: Vector, innovation: Record) -> None:
    predict_path(VIRTUAL_ANCHOR, receiver, link, point, innovation["predicted"])
    path_jacobian(VIRTUAL_ANCHOR, receiver, link, point, innovation["jacobian"])
    clear_covariance(innovation)


@kernel
def predict_component(
    receiver: Receiver,
    link: Link,
    pose_covariance: Array,
    growth: float,
    component: Record,
    innovation: Record,
) -> Vector:
    """Step a component over process noise that adds `growth` to a delay's variance, and return its point.

    `innovation` gets its path, with the Jacobian by the component's state in the last four columns.
    """
    point, by_state = locate(component)
    _linearize(receiver, link, point, innovation)
    add_covariance(innovation, 0, POSE_SIZE, pose_covariance)
    _renew_error(component, innovation["covariance"][DELAY, DELAY], growth)
    innovation["predicted"][DELAY] += component["mean"][_ERROR]
    for row in range(PATH_SIZE):
        innovation["covariance"][row, DELAY], slopes = 0.0, innovation["jacobian"][row]
        store_vector(slopes, POSE_SIZE, to_local(by_state, vector_at(slopes, POSE_SIZE)))
    add_covariance(innovation, BIAS, _SIZE, component["covariance"])
    return point


@kernel
def update_component(path: Record, share: float, component: Record, innovation: Record) -> None:
    """After `predict_component`: the Kalman update by a path that is its own with the chance `share`."""
    innovate(path, VIRTUAL_ANCHOR, 1.0, innovation)
    whiten_jacobian(path, VIRTUAL_ANCHOR, innovation)
    covariance, gains, shift = component["covariance"], innovation["covariance"], innovation["predicted"]
    for entry in range(_SIZE):
        shift[entry] = 0.0
        for row in range(PATH_SIZE):
            gains[entry, row] = 0.0
            for other in range(_SIZE):
                gains[entry, row] += covariance[entry, other] * innovation["jacobian"][row, BIAS + other]
            shift[entry] += gains[entry, row] * innovation["residual"][row]
    for entry in range(_SIZE):
        component["mean"][entry] += share * shift[entry]
        for other in range(_SIZE):
            covariance[entry, other] += share * (1.0 - share) * shift[entry] * shift[other]
            for row in range(PATH_SIZE):
                covariance[entry, other] -= share * gains[entry, row] * gains[other, row]


@kernel
def moments(components: Array, covariance: Array) -> Vector:
    """The mean of the sum's point. Its `covariance` is filled in."""
    mean = (0.0, 0.0, 0.0)
    for component in components:
        if component["weight"] > 0.0:
            mean = plus_scaled(mean, locate(component)[0], component["weight"])
    for row in range(3):
        store_vector(covariance[row], 0, (0.0, 0.0, 0.0))
    for component in components:
        point, by_state = locate(component)
        for row in range(3 if component["weight"] > 0.0 else 0):
            terms = scaled(minus(point, mean), point[row] - mean[row])
            for entry in range(3):
                spread = to_parent(by_state, vector_at(component["covariance"][_LENGTH + entry], _LENGTH))
                terms = plus_scaled(terms, spread, by_state[entry][row])
            store_vector(
                covariance[row], 0, plus_scaled(vector_at(covariance[row], 0), terms, component["weight"])
            )
    return mean


@inner_kernel
def complete_path(
    planar: bool,
    receiver: Receiver,
    link: Link,
    point: Vector,
    covariance: Array,
    innovation: Record,
    path: Record,
) -> None:
    """Give a path the delay and the arrival that it lacks, as those of a point with this covariance."""
    _linearize(receiver, link, point, innovation)
    add_covariance(innovation, POSE_SIZE, 3, covariance)
    for entry in range(DOA_ELEVATION if planar else DOA_ELEVATION + 1):
        if not path["measured"][entry]:
            path["measured"][entry], path["value"][entry] = 1, innovation["predicted"][entry]
            path["noise"][entry, entry] = innovation["covariance"][entry, entry]
