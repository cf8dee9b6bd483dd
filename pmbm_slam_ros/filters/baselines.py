"""What one has without a map: odometry alone, and the direct path with odometry."""

from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.fixed_kalman import STATION_COLUMN, correct, fill_gains, linearize
from pmbm_slam_ros.filters.protocol import no_origins
from pmbm_slam_ros.models.geometry import PATH_SIZE, STATION, Link, place_receiver
from pmbm_slam_ros.models.likelihood import INNOVATION, innovate, path_likelihood, whiten_jacobian
from pmbm_slam_ros.models.motion import (
    VEHICLE_SIZE,
    Gaussian,
    MotionStep,
    make_motion_model,
    predict_gaussian,
)
from pmbm_slam_ros.models.world import World, core_gate, make_world
from pmbm_slam_ros.records import Array, Landmark, Record

_ALL_FREE = np.ones(VEHICLE_SIZE, np.uint8)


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
    """An extended Kalman filter on the one path that fits the station best."""

    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        super().__init__(parameters, start, next_id)
        self._world = make_world(parameters)
        self._innovation = np.zeros(1, INNOVATION)[0]
        self._gains = np.empty((PATH_SIZE, VEHICLE_SIZE))

    def update(self, link: Link, paths: Array) -> Array:
        chosen = _follow_direct_path(
            self._world, link, paths, self._mean, self._covariance, self._innovation, self._gains
        )
        origins = no_origins(len(paths))
        if chosen >= 0:
            origins[chosen] = link.station, STATION, link.station_position, True
        return origins


@kernel
def _follow_direct_path(
    world: World, link: Link, paths: Array, mean: Array, covariance: Array, innovation: Record, gains: Array
) -> int:
    """Returns the path that it used, or -1."""
    receiver = place_receiver(mean, link)
    linearize(STATION, receiver, link, link.station_position, covariance, STATION_COLUMN, innovation)
    # To this filter every reflection is clutter.
    scale = world.detection_probability / max(world.clutter_rate, len(paths) - 1.0)
    chosen, best = -1, 1.0 - world.detection_probability
    for index in range(len(paths)):
        weight = scale * path_likelihood(world, paths[index], STATION, innovation)
        if weight > best:
            chosen, best = index, weight
    if chosen >= 0:
        if innovate(paths[chosen], STATION, 1.0, innovation) > core_gate(world):
            return -1
        whiten_jacobian(paths[chosen], STATION, innovation)
        fill_gains(innovation, covariance, STATION_COLUMN, VEHICLE_SIZE, gains)
        correct(mean, covariance, _ALL_FREE, VEHICLE_SIZE, gains, innovation["residual"])
    return chosen
