"""Gives the filters with a fixed state the stated calibration and the measured attitude."""

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import Aid, CalibratedLink, FixedStateFilter
from pmbm_slam_ros.models.geometry import PATH_SIZE, Link
from pmbm_slam_ros.models.motion import Gaussian, MotionStep, levelled, with_tilt
from pmbm_slam_ros.models.mounting import tilted
from pmbm_slam_ros.records import Array, Attitude

_EXACT = np.zeros(PATH_SIZE)


class StatedInstallation:
    """A `Filter` that learns nothing of the installation, and takes no satellite fix."""

    def __init__(self, parameters: Parameters, inner: FixedStateFilter) -> None:
        self._parameters, self.filter = parameters, inner
        self._tilt = 0.0, 0.0
        self.particles, self.landmarks = inner.particles, inner.landmarks
        self.admit, self.release = inner.admit, inner.release

    @property
    def evictions(self) -> int:
        return self.filter.evictions

    def predict(self, step: MotionStep) -> None:
        self.filter.predict(levelled(step, *self._tilt) if any(self._tilt) else step)

    def aid(self, aid: Aid) -> bool:
        if isinstance(aid.sample, Attitude) and not self._parameters.planar:
            self._tilt = float(aid.sample.roll), float(aid.sample.pitch)
        return True

    def update(self, link: Link, paths: Array) -> Array:
        return self.filter.update(self.calibrated(link).link, paths)

    def vehicle(self) -> Gaussian:
        return with_tilt(self.filter.vehicle(), self._tilt)

    def calibrated(self, link: Link) -> CalibratedLink:
        return CalibratedLink(tilted(link, *self._tilt) if any(self._tilt) else link, _EXACT)

    def calibration(self) -> Parameters:
        return self._parameters
