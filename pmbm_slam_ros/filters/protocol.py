"""What every filter does, and what it reports about a scan."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pmbm_slam_ros.compiling import Call
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Station
from pmbm_slam_ros.models.calibration import Quantity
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


class Fit(NamedTuple):
    """A `scan`'s log-likelihood given all before, over that of clutter. It is NaN if no path could be used.

    `direct_path` is log(1 + Σⱼ Lⱼ), where Lⱼ is path j's likelihood as the direct one, over that of clutter.
    """

    scan: float
    direct_path: float


class Misplacement(NamedTuple):
    """The odds that a station stands `shift` from its stated place.

    It has then dragged the vehicle's x and y, whose second moment about the estimate is larger by `drag`.
    """

    log_odds: float
    station: str
    shift: Array
    drag: Array


class FixedStateFilter(Protocol):
    """Made as `Class(parameters, start, next_id)`, which compiles nothing; see `make_filter`."""

    @property
    def evictions(self) -> int:
        """How many tracks have been given up to make room for new ones."""

    def predict(self, step: MotionStep) -> None: ...

    def update(self, link: Link, paths: Array) -> Array:
        """Apply a scan of `PATH`s and give each an `ORIGIN`. `predict` comes first, if over no time."""

    def vehicle(self) -> Gaussian:
        """A copy of the mean and covariance: of nine entries, and from a `Filter` of the tilt too."""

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

    def calibration(self) -> Parameters:
        """The parameters, with what has been learned of stations and antennas, and its deviations."""

    def long_calls(self, link: Link, paths: Array, rare_too: bool) -> list[Call]:
        """The kernels that are worth compiling in another process. The calls are not made."""

    def warm_up(self, link: Link, paths: Array) -> None:
        """Call the kernels that few scans need. The filter is of no use afterwards."""


class RevisableFilter(Filter, Protocol):
    """A filter that can be one hypothesis among several."""

    measured: Array  # which of a path's values the radio gives, set before `predict`

    @property
    def fit(self) -> Fit:
        """Of the latest scan."""

    def update_by_first_path(self, link: Link, paths: Array) -> Array:
        """In place of `update`, for a radio that reports one path a scan."""

    def scores(self) -> dict[Quantity, float]:
        """For each error of a sensor that is taken to be as stated, the log-odds that it is not."""

    def widen(self, quantity: Quantity, may_be_exact: bool = False) -> None:
        """Learn one of those from now on."""

    def motion_noise(self) -> float:
        """The largest deviation of the process noise that is applied, over the stated one."""

    def at_stamp(self) -> Gaussian:
        """After `vehicle`, which is of the instant of measurement: the same at the stamp, a latency later."""

    def misplacements(self) -> list[Misplacement]:
        """The score tests of the stations' stated places, the worst first."""

    def copy(self) -> "RevisableFilter": ...

    def restate(self, name: str, station: Station) -> None:
        """Forget what was learned of a station and from it, and take it to be as given from now on."""

    def skip(self, link: Link) -> None:
        """In place of `update`: the station was heard, but its paths are not to be used."""
