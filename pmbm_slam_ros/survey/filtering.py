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
from pmbm_slam_ros.records import Array, Estimate
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.slam import Slam

Progress = Callable[[Iterable[Any]], Iterator[Any]]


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


def run_filter(parameters: Parameters, events: Iterable[Any], progress: Progress = iter) -> Filtered:
    slam, scans = Slam(parameters), []
    for estimate in progress(slam.run(events)):
        scan, origins = slam.applied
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
    )


def joined(records: list[Array], dtype: np.dtype) -> Array:
    """`np.concatenate` would compare the fields of every part, and drop their alignment."""
    return np.frombuffer(bytearray(b"".join(each.tobytes() for each in records)), dtype)
