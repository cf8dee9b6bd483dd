"""The filter's pass over one drive, kept as the smoother's measurements and first guess."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.filters.protocol import ORIGIN, Aid
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.records import Array, Estimate, StationUse
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.slam import Slam

Progress = Callable[[Iterable[Any]], Iterator[Any]]

_NOTICE_SECONDS = 3.0  # for which a fault may have lasted before the filter excludes it


@dataclass(frozen=True, eq=False)
class Filtered:
    """The lists have an entry per scan. `paths` and their `origins` are those of all scans, end to end."""

    parameters: Parameters
    calibration: Parameters
    estimates: list[Estimate]
    steps: list[MotionStep]
    sources: list[Source]
    aids: list[tuple[Aid, ...]]
    path_counts: list[int]
    paths: Array
    origins: Array
    drops: Counter[str]
    has_first_path_only: bool
    may_be_late: bool

    def is_excluded(self, aid: str, scans: Array) -> Array:
        """Whether the filter excluded this aid at these scans or soon after. If it did at most, all are."""
        estimates = [self.estimates[scan] for scan in scans.tolist()]
        stamps_ns = np.array([each.stamp_ns for each in estimates], np.int64)
        excluded = np.array(
            [aid in each.aids and each.aids[aid].use is StationUse.EXCLUDED for each in estimates], bool
        )
        if 2 * excluded.sum() > len(excluded):
            return np.ones_like(excluded)
        return is_near(stamps_ns, stamps_ns[excluded], _NOTICE_SECONDS, 0.0)


def run_filter(parameters: Parameters, events: Iterable[Any], progress: Progress = iter) -> Filtered:
    slam, scans, may_be_late = Slam(parameters), [], False
    for estimate in progress(slam.run(events)):
        scan, origins = slam.applied
        may_be_late |= scan.may_be_late
        scans.append((estimate, scan.step, scan.source, scan.aids, scan.paths.copy(), origins.copy()))
    if not scans:
        causes = ", ".join(f"{cause}: {count}" for cause, count in slam.drops.most_common())
        raise InputError(f"Every scan was dropped ({causes})." if causes else "The input holds no scan.")
    if slam.restarts or slam.drops["clock step"]:
        raise InputError(
            "The stamps jump back in time. Cut the recording there, and survey its parts together."
        )
    estimates, steps, sources, aids, paths, origins_by_scan = map(list, zip(*scans, strict=True))
    return Filtered(
        parameters,
        slam.calibration(),
        estimates,
        steps,
        sources,
        aids,
        list(map(len, paths)),
        joined(paths, PATH),
        joined(origins_by_scan, ORIGIN),
        slam.drops,
        slam.applied[0].has_first_path_only,
        may_be_late,
    )


def is_near(stamps_ns: Array, events_ns: Array, before: float, after: float) -> Array:
    """For each stamp, whether it lies at most so many seconds before or after one of the rising events."""
    lower = np.searchsorted(events_ns, stamps_ns - int(after * 1e9))
    return np.searchsorted(events_ns, stamps_ns + int(before * 1e9), "right") > lower


def joined(records: list[Array], dtype: np.dtype) -> Array:
    """`np.concatenate` would compare the fields of every part, and drop their alignment."""
    return np.frombuffer(bytearray(b"".join(each.tobytes() for each in records)), dtype)
