"""The paper's cubature integrals over the vehicle and one landmark, or one path.

The rule has 2n points at the mean ± √n times each column of a covariance's root.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.filters.fixed_kalman import TOUCHED, lower_root
from pmbm_slam_ros.models.birth import BIRTH, initialize_landmark, invert_path
from pmbm_slam_ros.models.curvature import thicken
from pmbm_slam_ros.models.geometry import (
    DOA_AZIMUTH,
    DOA_ELEVATION,
    PATH_SIZE,
    POSE_SIZE,
    STATION,
    Link,
    place_receiver,
    predict_path,
)
from pmbm_slam_ros.models.likelihood import INNOVATION, difference
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian
from pmbm_slam_ros.models.vectors import store_vector, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

_POINTS = 2 * TOUCHED
_VAGUE_ARRIVAL = 0.1  # rad; an angle that is not measured counts as 1

# Room to work in. `vehicle_root` is set by the caller, whenever the vehicle's covariance has changed.
SCRATCH_FIELDS = [
    ("innovation", INNOVATION),
    ("birth", BIRTH),
    ("vehicle_root", np.float64, (VEHICLE_SIZE, VEHICLE_SIZE)),
    ("root", np.float64, (3, 3)),
    ("pose", np.float64, (POSE_SIZE,)),
    ("moved", np.float64, (PATH_SIZE,)),
    ("values", np.float64, (_POINTS, PATH_SIZE)),
]


@inner_kernel
def _place_point(vehicle: Array, other: Array, index: int, scratch: Record) -> None:
    """Put cubature point `index` in `pose` and the first three entries of `moved`."""
    axis, reach = index // 2, math.sqrt(TOUCHED) * (1.0 - 2.0 * (index % 2))
    for entry in range(POSE_SIZE):
        step = scratch["vehicle_root"][entry, axis] if axis < POSE_SIZE else 0.0
        scratch["pose"][entry] = vehicle[entry] + reach * step
    for entry in range(3):
        step = 0.0 if axis < POSE_SIZE else scratch["root"][entry, axis - POSE_SIZE]
        scratch["moved"][entry] = other[entry] + reach * step


@kernel
def predict_by_cubature(
    kind: int, link: Link, vehicle: Array, point: Array, covariance: Array, scratch: Record
) -> None:
    """Step iv): the path's mean and spread.

    The innovation's `jacobian` becomes the path's covariance with the whitened pose and point, so that the
    roots turn it into the cross-covariances.
    """
    innovation, values = scratch["innovation"], scratch["values"]
    predicted = innovation["predicted"]
    lower_root(covariance, scratch["root"])
    for index in range(_POINTS):
        _place_point(vehicle, point, index, scratch)
        at = link.station_position if kind == STATION else vector_at(scratch["moved"], 0)
        predict_path(kind, place_receiver(scratch["pose"], link), link, at, values[index])
    for entry in range(PATH_SIZE):
        # Angles are averaged as differences from one of them, which holds across ±π.
        origin, total = values[0, entry], 0.0
        for index in range(_POINTS):
            values[index, entry] = difference(entry, values[index, entry], origin)
            total += values[index, entry] / _POINTS
        predicted[entry] = origin + total
        for index in range(_POINTS):
            values[index, entry] -= total
        for axis in range(TOUCHED):
            slope = values[2 * axis, entry] - values[2 * axis + 1, entry]
            innovation["jacobian"][entry, axis] = slope / (2.0 * math.sqrt(TOUCHED))
        for other in range(entry + 1):
            total = 0.0
            for index in range(_POINTS):
                total += values[index, entry] * values[index, other]
            innovation["covariance"][entry, other] = total / _POINTS


@inner_kernel
def _invert_by_cubature(
    kind: int, link: Link, vehicle: Array, path: Record, scratch: Record, mean: Array, covariance: Array
) -> bool:
    """The moments of the birth point over the pose, the delay and the arrival. False if a point has none."""
    values = scratch["values"]
    lower_root(path["noise"], scratch["root"])
    if not path["measured"][DOA_ELEVATION]:
        scratch["root"][DOA_ELEVATION, DOA_ELEVATION] = 0.0
    for index in range(_POINTS):
        _place_point(vehicle, path["value"], index, scratch)
        receiver = place_receiver(scratch["pose"], link)
        store_vector(values[index], 0, invert_path(kind, receiver, link, scratch["moved"], path["measured"]))
        if math.isnan(values[index, 0]):
            return False
    for row in range(3):
        mean[row] = 0.0
        for index in range(_POINTS):
            mean[row] += values[index, row] / _POINTS
        for column in range(row + 1):
            total = 0.0
            for index in range(_POINTS):
                total += (values[index, row] - mean[row]) * (values[index, column] - mean[column])
            covariance[row, column] = covariance[column, row] = total / _POINTS
    return True


@kernel
def bear_by_cubature(
    world: World, kind: int, link: Link, vehicle: Gaussian, path: Record, scratch: Record, density: Gaussian
) -> None:
    """Step ii)'s density. Where the arrival is missing or too vague to place the points, it is Laplace's."""
    receiver, birth, (mean, covariance) = place_receiver(vehicle.mean, link), scratch["birth"], density
    up = 0.0 if world.planar else path["noise"][DOA_ELEVATION, DOA_ELEVATION]
    is_sharp = max(path["noise"][DOA_AZIMUTH, DOA_AZIMUTH], up) < _VAGUE_ARRIVAL**2
    if is_sharp and _invert_by_cubature(kind, link, vehicle.mean, path, scratch, mean, covariance):
        thicken(vector_at(mean, 0), receiver.position, covariance)
        return
    initialize_landmark(world, kind, receiver, link, path, vehicle.covariance, scratch["innovation"], birth)
    for row in range(3):
        mean[row] = birth["point"][row]
        for column in range(3):
            covariance[row, column] = birth["covariance"][row, column]
            for a in range(POSE_SIZE):
                for b in range(POSE_SIZE):
                    covariance[row, column] += (
                        birth["by_pose"][row, a] * vehicle.covariance[a, b] * birth["by_pose"][column, b]
                    )
