"""What one has without a map: odometry alone, and the direct path with odometry."""

import math
from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel, kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.direct_path import allow_for_bend, prefer_earliest, way_out_of_shadow
from pmbm_slam_ros.filters.fixed_kalman import STATION_COLUMN, correct, fill_gains, linearize
from pmbm_slam_ros.filters.protocol import no_origins
from pmbm_slam_ros.filters.tracks import ODOMETER, SURE
from pmbm_slam_ros.models.curvature import range_curvature
from pmbm_slam_ros.models.detection import predict_visibility, visibility_after_miss
from pmbm_slam_ros.models.geometry import DELAY, PATH_SIZE, STATION, Link, place_receiver
from pmbm_slam_ros.models.likelihood import INNOVATION, innovate, path_likelihood, whiten_jacobian
from pmbm_slam_ros.models.merging import merge_paths
from pmbm_slam_ros.models.motion import (
    VEHICLE_SIZE,
    Gaussian,
    MotionStep,
    make_motion_model,
    predict_gaussian,
)
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.world import World, core_gate, hides_landmarks, make_world
from pmbm_slam_ros.records import Array, Landmark, Record

_ALL_FREE = np.ones(VEHICLE_SIZE, np.uint8)
# The odometer runs from the station's last scan.
_STATION = np.dtype([*ODOMETER, ("visibility", np.float64), ("way", np.float64)], align=True)
_SCRATCH = np.dtype(
    [("innovation", INNOVATION), ("path", PATH), ("gains", np.float64, (PATH_SIZE, VEHICLE_SIZE))], align=True
)


class DeadReckoning:
    """The motion model alone."""

    evictions = 0

    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        self._model = make_motion_model(parameters)
        self._mean, self._covariance = start.mean.copy(), start.covariance.copy()
        self._transition = np.empty((VEHICLE_SIZE, VEHICLE_SIZE))

    def predict(self, step: MotionStep) -> None:
        predict_gaussian(self._model, step, self._mean, self._covariance, VEHICLE_SIZE, self._transition)

    def update(self, link: Link, paths: Array) -> Array:
        return no_origins(len(paths))

    def vehicle(self) -> Gaussian:
        return Gaussian(self._mean.copy(), self._covariance.copy())

    def particles(self) -> Array | None:
        return None

    def landmarks(self) -> list[Landmark]:
        return []

    def admit(self, landmarks: Sequence[Landmark]) -> None:
        """There is no map to take them into."""

    def release(self) -> list[Landmark]:
        return []


class DirectPathFilter(DeadReckoning):
    """An extended Kalman filter on the direct path, while it is sure which path that is."""

    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        super().__init__(parameters, start, next_id)
        self._world = make_world(parameters)
        self._stations = np.zeros(len(parameters.base_stations), _STATION)
        self._stations["visibility"] = 0.5
        self._scratch = np.zeros(1, _SCRATCH)[0]

    def predict(self, step: MotionStep) -> None:
        x, y = self._mean[:2].tolist()
        super().predict(step)
        self._stations["metres"] += math.hypot(self._mean[0] - x, self._mean[1] - y)
        self._stations["seconds"] += step.seconds

    def update(self, link: Link, paths: Array) -> Array:
        vehicle, station = Gaussian(self._mean, self._covariance), self._stations[link.station]
        chosen = _follow_direct_path(
            self._world, link, paths, vehicle, station, np.empty(len(paths)), self._scratch
        )
        origins = no_origins(len(paths))
        if chosen >= 0:
            origins[chosen] = link.station, STATION, link.station_position, True
        return origins


@inner_kernel
def _choose_path(world: World, paths: Array, station: Record, weights: Array) -> int:
    """From the paths' likelihoods: update the station's visibility, and return its path if that is sure."""
    metres, seconds, visibility = station["metres"], station["seconds"], 1.0
    if hides_landmarks(world):
        visibility = predict_visibility(world, station["visibility"], metres, seconds)
    station["way"] = way_out_of_shadow(station["way"], visibility, metres, seconds)
    station["metres"] = station["seconds"] = 0.0
    prefer_earliest(paths, weights, weights[:0])
    heard, odds, best = visibility * world.detection_probability, 0.0, 0
    for j in range(len(paths)):
        # To this filter every reflection is clutter.
        odds += heard / (1.0 - heard) * weights[j] / max(world.clutter_rate, len(paths) - 1.0)
        best = j if weights[j] > weights[best] else best
    station["visibility"] = (odds + visibility_after_miss(visibility, world.detection_probability)) / (
        1.0 + odds
    )
    return best if odds > SURE * (1.0 + odds) else -1


@kernel
def _follow_direct_path(
    world: World,
    link: Link,
    paths: Array,
    vehicle: Gaussian,
    station: Record,
    weights: Array,
    scratch: Record,
) -> int:
    """Returns the path that it used, or -1."""
    (mean, covariance), innovation, path = vehicle, scratch["innovation"], scratch["path"]
    receiver = place_receiver(mean, link)
    linearize(STATION, receiver, link, link.station_position, covariance, STATION_COLUMN, innovation)
    innovation["covariance"][DELAY, DELAY] += range_curvature(
        link.station_position, receiver.position, covariance
    )
    for j in range(len(paths)):
        weights[j] = path_likelihood(world, paths[j], STATION, innovation)
    chosen = _choose_path(world, paths, station, weights)
    if chosen >= 0:
        merge_paths(paths, weights, path)
        allow_for_bend(path, station["way"])
        if innovate(path, STATION, 1.0, innovation) > core_gate(world):
            return -1
        whiten_jacobian(path, STATION, innovation)
        fill_gains(innovation, covariance, STATION_COLUMN, VEHICLE_SIZE, scratch["gains"])
        correct(mean, covariance, _ALL_FREE, VEHICLE_SIZE, scratch["gains"], innovation["residual"])
    return chosen
