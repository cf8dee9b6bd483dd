"""The `mpmb` filter as Python sees it."""

import numpy as np

from pmbm_slam_ros.association.assignment import make_assigner
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.marginals import Scan
from pmbm_slam_ros.filters.mpmb.state import MAX_TRACKS, make_state
from pmbm_slam_ros.filters.mpmb.step import predict, update
from pmbm_slam_ros.filters.tracked import TrackedFilter
from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.records import Array, Landmark, Record


class MarginalizedFilter(TrackedFilter):
    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        self._state = make_state(start)
        super().__init__(parameters, next_id, self._state.totals, self._state.tracks)
        self._assigner, self._chosen = make_assigner(MAX_TRACKS, 0), np.empty(0, np.int64)

    def predict(self, step: MotionStep) -> None:
        predict(self._model, step, self._state, self._transition)

    def vehicle(self) -> Gaussian:
        return Gaussian(self._state.vehicle.mean.copy(), self._state.vehicle.covariance.copy())

    def _update(self, link: Link, paths: Array, origins: Array) -> int:
        if len(paths) > len(self._chosen):
            self._assigner = make_assigner(MAX_TRACKS, len(paths))
            self._chosen = np.empty(len(paths), np.int64)
        scan, assignment = Scan(self._world, link, paths), (self._assigner, self._chosen)
        return update(scan, self._state, self._evidence, assignment, self._next_id, origins)

    def _density(self, track: Record, kind: int) -> Gaussian:
        return Gaussian(track["mean"][kind].copy(), track["covariance"][kind].copy())

    def _add_density(self, track: Record, landmark: Landmark, density: Gaussian) -> bool:
        track["mean"][landmark.type], track["covariance"][landmark.type] = density
        return True
