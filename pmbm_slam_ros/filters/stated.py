"""Gives the filters with a fixed state the stated calibration and the measured attitude."""

import numpy as np

from pmbm_slam_ros.compiling import Call
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import Aid, CalibratedLink, FixedStateFilter
from pmbm_slam_ros.models.geometry import DOA_ELEVATION, PATH_SIZE, Link
from pmbm_slam_ros.models.motion import Gaussian, MotionStep, levelled, with_tilt
from pmbm_slam_ros.models.mounting import tilted
from pmbm_slam_ros.records import Array, Attitude


class StatedInstallation:
    """A `Filter` that learns nothing of the installation, and takes no satellite fix."""

    def __init__(self, parameters: Parameters, inner: FixedStateFilter) -> None:
        self._parameters, self.filter = parameters, inner
        self._tilt, self._variances = (0.0, 0.0), np.zeros(PATH_SIZE)
        self.particles, self.landmarks = inner.particles, inner.landmarks
        self.admit, self.release = inner.admit, inner.release

    @property
    def evictions(self) -> int:
        return self.filter.evictions

    def predict(self, step: MotionStep) -> None:
        self.filter.predict(levelled(step, *self._tilt))

    def aid(self, aid: Aid) -> bool:
        if isinstance(aid.sample, Attitude) and not self._parameters.planar:
            self._tilt = float(aid.sample.roll), float(aid.sample.pitch)
            self._variances[DOA_ELEVATION] = aid.sample.std**2
        return True

    def update(self, link: Link, paths: Array) -> Array:
        link, paths = tilted(link, *self._tilt), paths.copy()
        if self._variances.any():
            paths["noise"] += np.diag(self._variances) * paths["measured"][:, None]
        return self.filter.update(link, paths)

    def vehicle(self) -> Gaussian:
        return with_tilt(self.filter.vehicle(), self._tilt)

    def calibrated(self, link: Link) -> CalibratedLink:
        return CalibratedLink(tilted(link, *self._tilt), self._variances.copy())

    def calibration(self) -> Parameters:
        return self._parameters

    def long_calls(self, link: Link, paths: Array, rare_too: bool) -> list[Call]:
        return []

    def warm_up(self, link: Link, paths: Array) -> None:
        """Any scan calls all the kernels."""
