"""The filter's path model, applied to many paths at once."""

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.models.birth import invert_path
from pmbm_slam_ros.models.geometry import (
    BIAS,
    PATH_SIZE,
    POSE_SIZE,
    STATION,
    Link,
    Receiver,
    path_jacobian,
    predict_path,
)
from pmbm_slam_ros.models.likelihood import (
    add_covariance,
    clear_covariance,
    innovate,
    path_likelihood,
    whiten_jacobian,
)
from pmbm_slam_ros.models.measurement import whiten
from pmbm_slam_ros.models.motion import ROLL
from pmbm_slam_ros.models.path_model import Offsets, Placement, linearize_path, measure_path, place
from pmbm_slam_ros.models.vectors import dot, store_vector, vector_at
from pmbm_slam_ros.models.world import World
from pmbm_slam_ros.records import Array, Record

# Both ends of a scan in the map, the vehicle's travel from one stamp to the next, and its pose's covariance.
ENDS = np.dtype(
    [
        *((name, float, (3,)) for name in ("antenna", "lever", "station")),
        *((name, float, (3, 3)) for name in ("antenna_frame", "station_frame")),
        ("bias", float),
        ("stride", float),
        ("covariance", float, (POSE_SIZE, POSE_SIZE)),
    ]
)
# A path, by its index and its scan's, as coming from a point of some kind.
SIGHTING = np.dtype([("path", np.int64), ("scan", np.int64), ("kind", np.int64), ("point", float, (3,))])
COLUMNS = 25  # of a path over all its blocks, with the landmark's three last

_ZERO, _AXES = (0.0, 0.0, 0.0), ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
_GATE = 25.0  # squared Mahalanobis distance


@inner_kernel
def _placed(scan: Record, values: Array) -> Placement:
    """Every block is among the variables, so nothing is taken from the link."""
    offsets = Offsets(
        scan["vehicle"],
        scan["vehicle"] + BIAS,
        scan["vehicle"] + ROLL,
        scan["station_aim"],
        scan["station_clock"],
        scan["station_position"],
        scan["antenna_aim"],
        scan["antenna_position"],
        scan["range_error"],
    )
    return place(Link(0, _ZERO, _AXES, _ZERO, _AXES, (4.0, 4.0), 0.0, 0, (0.0, 0.0)), offsets, values)


@kernel
def place_ends(scans: Array, values: Array, ends: Array) -> None:
    for index in range(len(scans)):
        placement, end = _placed(scans[index], values), ends[index]
        receiver, link = placement.receiver, placement.link
        end["bias"] = receiver.bias
        store_vector(end["antenna"], 0, receiver.position)
        store_vector(end["lever"], 0, receiver.lever)
        store_vector(end["station"], 0, link.station_position)
        for axis in range(3):
            store_vector(end["antenna_frame"][axis], 0, receiver.frame[axis])
            store_vector(end["station_frame"][axis], 0, link.station_frame[axis])


@inner_kernel
def _unpacked(end: Record) -> tuple[Receiver, Link]:
    a, s = end["antenna_frame"], end["station_frame"]
    antenna_frame = vector_at(a[0], 0), vector_at(a[1], 0), vector_at(a[2], 0)
    station_frame = vector_at(s[0], 0), vector_at(s[1], 0), vector_at(s[2], 0)
    receiver = Receiver(vector_at(end["antenna"], 0), antenna_frame, vector_at(end["lever"], 0), end["bias"])
    return receiver, Link(
        0, vector_at(end["station"], 0), station_frame, _ZERO, _AXES, (4.0, 4.0), 0.0, 0, (0.0, 0.0)
    )


@kernel
def linearize(
    sightings: Array, paths: Array, scans: Array, values: Array, innovation: Record, measurements: Array
) -> None:
    """Fill zeroed `measurements` with each path's whitened rows over all its blocks."""
    for index in range(len(sightings)):
        sighting, measurement = sightings[index], measurements[index]
        placement, kind = _placed(scans[sighting["scan"]], values), sighting["kind"]
        point = placement.link.station_position if kind == STATION else vector_at(sighting["point"], 0)
        linearize_path(kind, placement, point, 0, innovation, measurement)
        measure_path(paths[sighting["path"]], kind, innovation, measurement)
        whiten(measurement)
        for row in range(measurement["rows"], PATH_SIZE):
            for column in range(COLUMNS):
                measurement["jacobian"][row, column] = 0.0


@inner_kernel
def _predict(sighting: Record, end: Record, innovation: Record) -> None:
    (receiver, link), kind = _unpacked(end), sighting["kind"]
    point = link.station_position if kind == STATION else vector_at(sighting["point"], 0)
    predict_path(kind, receiver, link, point, innovation["predicted"])
    path_jacobian(kind, receiver, link, point, innovation["jacobian"])
    clear_covariance(innovation)


@kernel
def linearize_points(
    sightings: Array, paths: Array, ends: Array, innovation: Record, residuals: Array, normals: Array
) -> None:
    """With the route held: whitened residuals r, and (n, 3, 4) `normals` Jᵀ [J r] over the point."""
    for index in range(len(sightings)):
        sighting, jacobian = sightings[index], innovation["jacobian"]
        _predict(sighting, ends[sighting["scan"]], innovation)
        innovate(paths[sighting["path"]], sighting["kind"], 1.0, innovation)
        whiten_jacobian(paths[sighting["path"]], sighting["kind"], innovation)
        for entry in range(PATH_SIZE):
            residuals[index, entry] = innovation["residual"][entry]
            for row in range(3):
                slope = jacobian[entry, POSE_SIZE + row]
                normals[index, row, 3] += slope * residuals[index, entry]
                for column in range(3):
                    normals[index, row, column] += slope * jacobian[entry, POSE_SIZE + column]


@kernel
def invert_paths(sightings: Array, paths: Array, ends: Array) -> None:
    """Move each sighting's point to where its path alone puts it, if it does."""
    for index in range(len(sightings)):
        sighting, path = sightings[index], paths[sightings[index]["path"]]
        receiver, link = _unpacked(ends[sighting["scan"]])
        point = invert_path(sighting["kind"], receiver, link, path["value"], path["measured"])
        if dot(point, point) < np.inf:
            store_vector(sighting["point"], 0, point)


@kernel
def choose_paths(
    world: World,
    sightings: Array,
    covariances: Array,
    paths: Array,
    starts: Array,
    ends: Array,
    innovation: Record,
    likelihoods: Array,
) -> None:
    """Give each sighting the path of its scan that fits best, if one lies in the gate."""
    for index in range(len(sightings)):
        sighting, scan = sightings[index], sightings[index]["scan"]
        _predict(sighting, ends[scan], innovation)
        add_covariance(innovation, 0, POSE_SIZE, ends[scan]["covariance"])
        add_covariance(innovation, POSE_SIZE, 3, covariances[index])
        for path in range(starts[scan], starts[scan + 1]):
            likelihood = path_likelihood(world, paths[path], sighting["kind"], innovation)
            if likelihood > likelihoods[index]:
                if innovate(paths[path], sighting["kind"], 1.0, innovation) < _GATE:
                    sighting["path"], likelihoods[index] = path, likelihood
