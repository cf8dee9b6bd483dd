"""The `joint` filter as Python sees it."""

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.joint.guides import make_trial
from pmbm_slam_ros.filters.joint.state import MAX_SIZE, make_state
from pmbm_slam_ros.filters.joint.step import predict, update
from pmbm_slam_ros.filters.tracked import TrackedFilter
from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.motion import VEHICLE_SIZE, Gaussian, MotionStep
from pmbm_slam_ros.records import Array, Landmark, Record


class JointFilter(TrackedFilter):
    def __init__(self, parameters: Parameters, start: Gaussian, next_id: Array) -> None:
        self._state = state = make_state()
        super().__init__(parameters, next_id, state.head, state.tracks)
        state.mean[:VEHICLE_SIZE] = start.mean
        state.covariance[:VEHICLE_SIZE, :VEHICLE_SIZE] = start.covariance
        self._trial = make_trial()

    def predict(self, step: MotionStep) -> None:
        predict(self._world, self._model, step, self._state, self._transition)

    def vehicle(self) -> Gaussian:
        return self._block(0, VEHICLE_SIZE)

    def _update(self, link: Link, paths: Array, origins: Array) -> int:
        return update(
            self._world,
            link,
            paths,
            np.empty_like(paths),
            self._state,
            self._evidence,
            self._trial,
            self._next_id,
            origins,
        )

    def _block(self, first: int, size: int) -> Gaussian:
        span = slice(first, first + size)
        return Gaussian(self._state.mean[span].copy(), self._state.covariance[span, span].copy())

    def _density(self, track: Record, kind: int) -> Gaussian:
        return self._block(track["column"][kind], 3)

    def _add_density(self, track: Record, landmark: Landmark, density: Gaussian) -> bool:
        state, column = self._state, int(self._head["size"])
        if column + 3 > MAX_SIZE:
            return False
        slot = slice(column, column + 3)
        state.covariance[slot, :column] = state.covariance[:column, slot] = 0.0
        state.mean[slot], state.covariance[slot, slot] = density
        state.free[slot] = not track["fixed"]
        track["column"][landmark.type], self._head["size"] = column, column + 3
        places = landmark.seen_from if len(landmark.seen_from) else state.mean[None, :2]
        track["followed"], track["heard_between"] = np.inf, (places.min(axis=0), places.max(axis=0))
        return True
