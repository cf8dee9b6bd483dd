"""What every filter does, and what it reports about a scan."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.records import Array, Attitude, Fix, Landmark

NO_LANDMARK = -1

# Where a path came from. `id` is `NO_LANDMARK` unless that is the station (whose id is its index) or a
# reported landmark; `type` is a `LandmarkType`; `updates_vehicle` if the path corrected the pose.
ORIGIN = np.dtype(
    [("id", np.int64), ("type", np.int64), ("position", np.float64, (3,)), ("updates_vehicle", np.bool_)],
    align=True,
)


def no_origins(paths: int) -> Array:
    origins = np.zeros(paths, ORIGIN)
    origins["id"] = NO_LANDMARK
    return origins


class Aid(NamedTuple):
    """Another sensor's sample, with the motion `since` it was taken."""

    sample: Attitude | Fix
    since: MotionStep


class CalibratedLink(NamedTuple):
    """A link as a filter now believes it, with the vehicle's tilt folded into the mounting.

    `variances` is what the doubt about that adds to each of a path's five entries.
    """

    link: Link
    variances: Array


class Misplacement(NamedTuple):
    """A station seems to stand `metres` from its stated position, and to have moved the vehicle by `drag`."""

    station: str
    metres: float
    drag: float
    drag_std: float


class FixedStateFilter(Protocol):
    """Made as `Class(parameters, start, next_id)`, which compiles nothing; see `make_filter`."""

    @property
    def evictions(self) -> int:
        """How many tracks have been given up to make room for new ones."""

    def predict(self, step: MotionStep) -> None: ...

    def update(self, link: Link, paths: Array) -> Array:
        """Apply a scan of `PATH`s and give each an `ORIGIN`. `predict` comes first, if over no time."""

    def vehicle(self) -> Gaussian:
        """A copy of the mean and covariance: of eight entries, and from a `Filter` of the tilt too."""

    def particles(self) -> Array | None:
        """(n, 5) poses, from a particle filter."""

    def landmarks(self) -> list[Landmark]:
        """The active landmarks that are worth reporting, without the stations."""

    def admit(self, landmarks: Sequence[Landmark]) -> None:
        """Take in stored landmarks, ids kept. In `localization` mode they are used but never changed."""

    def release(self) -> list[Landmark]:
        """Hand over the landmarks that have left the active state since the last call, for the store."""


class Filter(FixedStateFilter, Protocol):
    """A filter that knows of the installation and of other sensors."""

    def aid(self, aid: Aid) -> bool:
        """Apply a sample, between `predict` and `update`. False if it was rejected as an outlier."""

    def calibrated(self, link: Link) -> CalibratedLink: ...

    def misplacement(self) -> Misplacement | None:
        """The likeliest, if the paths speak against the positions and other unknowns have hidden that."""

    def calibration(self) -> Parameters:
        """The parameters, with what has been learned of stations and antennas, and its deviations."""

    def warm_up(self, link: Link, paths: Array) -> None:
        """Call the kernels that few scans need. The filter is of no use afterwards."""
