"""Which of a path's five values the radio has given so far, and what the filter can do with those."""

import logging

import numpy as np

from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.models.calibration import needs_no_clock
from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH, DOD_AZIMUTH, PATH_SIZE
from pmbm_slam_ros.records import Array

_LOG = logging.getLogger(__name__)


class MeasuredValues:
    def __init__(self, parameters: Parameters) -> None:
        self._filter, self.seen = parameters.filter, np.zeros(PATH_SIZE, bool)
        self._needs_no_clock = needs_no_clock(parameters)
        self._scans = self._scans_of_several = 0

    @property
    def is_first_path_only(self) -> bool:
        """Whether nine scans in ten have had one path.

        A radio that has a delay, a clock to find and an angle is one for multipath, even in a shadow.
        """
        delay, arrival, departure = self.seen[[DELAY, DOA_AZIMUTH, DOD_AZIMUTH]].tolist()
        maps = delay and (arrival and departure if self._needs_no_clock else arrival or departure)
        return 10 * self._scans_of_several < self._scans and not maps

    def add(self, paths: Array) -> None:
        """Warns at the first scan with paths, if the filter cannot map from their like."""
        self._scans, self._scans_of_several = (
            self._scans + (len(paths) > 0),
            self._scans_of_several + (len(paths) > 1),
        )
        if self.seen.all() or not len(paths):
            return
        is_first = not self.seen.any()
        self.seen = self.seen | paths["measured"].any(axis=0)  # a new array, since past scans hold the old
        if is_first and self._filter not in BASELINES and (lack := self._lack()):
            _LOG.warning("The %s filter cannot map, and follows only the direct path: %s", self._filter, lack)

    def _lack(self) -> str:
        delay, arrival, departure = self.seen[[DELAY, DOA_AZIMUTH, DOD_AZIMUTH]]
        if self._filter == "joint":
            return "" if delay or arrival else "the paths have neither a delay nor an azimuth of arrival"
        if not delay:
            return "the paths have no delay"
        return "" if arrival or departure else "the paths have no azimuth. The joint filter needs none"
