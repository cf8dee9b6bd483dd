"""All that a report is made from."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.report.history import History
from pmbm_slam_ros.evaluation.track import Track, state_errors
from pmbm_slam_ros.evaluation.verdicts import Verdicts
from pmbm_slam_ros.records import Array, RadioMap
from pmbm_slam_ros.slam.inputs.drops import Drops


@dataclass(frozen=True, eq=False)
class Contents:
    """Of one drive. `explanations` are those of the `drops`, and `findings` are a survey's."""

    title: str
    drive: Drive
    track: Track
    history: History
    explanations: Mapping[str, str]
    scores: dict[str, Any]
    verdicts: Verdicts
    radio_map: RadioMap
    calibration: Parameters
    drops: Counter[str]
    findings: Sequence[str] = ()

    @cached_property
    def errors(self) -> Array:
        """The horizontal error at each scan, or NaN."""
        if self.drive.truth is None:
            return np.full(len(self.track.stamps_ns), np.nan)
        return np.hypot(*state_errors(self.track, self.drive.truth)[:, :2].T)

    def worst_errors(self) -> Array:
        """The largest in each slot."""
        return np.fmax.reduceat(self.errors, [slot.first_scan for slot in self.history.slots])


@contextmanager
def drop_explanations() -> Iterator[dict[str, str]]:
    """Yields what the log says of each cause of drops, as it comes."""
    heard: dict[str, str] = {}

    def listen(record: logging.LogRecord) -> bool:
        match record.args:
            case (str(explanation), str(cause), *_):
                heard[cause] = explanation
        return True

    log = logging.getLogger(Drops.__module__)
    log.addFilter(listen)
    try:
        yield heard
    finally:
        log.removeFilter(listen)
