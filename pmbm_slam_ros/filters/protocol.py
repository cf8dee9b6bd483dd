"""What every filter does, and what it reports about a scan."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.records import Array, Landmark

NO_LANDMARK = -1

# Where a path came from. `id` is `NO_LANDMARK` unless that is the station (whose id is its index) or a
# reported landmark; `type` is a `LandmarkType`; `steers` says that the path corrected the vehicle.
ORIGIN = np.dtype(
    [("id", np.int64), ("type", np.int64), ("position", np.float64, (3,)), ("steers", np.bool_)], align=True
)


def no_origins(paths: int) -> Array:
    origins = np.zeros(paths, ORIGIN)
    origins["id"] = NO_LANDMARK
    return origins


class Filter(Protocol):
    """Made as `Class(parameters, start, next_id)`, which compiles nothing; see `make_filter`."""

    def predict(self, step: MotionStep) -> None: ...

    def update(self, link: Link, paths: Array) -> Array:
        """Apply a scan of `PATH`s and give each an `ORIGIN`. `predict` comes first, if over no time."""

    def vehicle(self) -> Gaussian:
        """A copy of the eight entries' mean and covariance."""

    def particles(self) -> Array | None:
        """(n, 5) poses, from a particle filter."""

    def landmarks(self) -> list[Landmark]:
        """The active landmarks that are worth reporting, without the stations."""

    def admit(self, landmarks: Sequence[Landmark]) -> None:
        """Take in stored landmarks, ids kept. In `localization` mode they are used but never changed."""

    def release(self) -> list[Landmark]:
        """Hand over the landmarks that have left the active state since the last call, for the store."""
