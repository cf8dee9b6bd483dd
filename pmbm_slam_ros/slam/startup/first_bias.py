"""The clock bias at a known pose, for a receiver that measures too few angles for a search."""

import numpy as np

from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH, DOD_AZIMUTH
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.slam.beliefs import agree, with_entries
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.line_of_sight import GATE, LineOfSight


class FirstBias:
    """Takes the shortest path along the line of sight as the direct one, once two scans on end agree."""

    def __init__(self) -> None:
        self._last: Gaussian | None = None

    def find(self, vehicle: Gaussian, scan: Observation) -> Gaussian | None:
        """`vehicle` with its bias filled in."""
        found = _from_direct_path(vehicle, scan)
        if found is None:
            return None
        last, self._last = self._last, found
        if last is None:
            return None
        # The two differ by the clock's wander alone; the vehicle's motion is no part of the comparison.
        before = with_entries(found, [BIAS], last.mean[[BIAS]], last.covariance[BIAS, BIAS] + np.eye(1))
        return found if agree(found, before) else None


def _from_direct_path(vehicle: Gaussian, scan: Observation) -> Gaussian | None:
    sight, paths = LineOfSight(vehicle, scan.link), scan.paths
    gaps, measured = paths["value"][:, DELAY] - sight.expected[DELAY], paths["measured"].astype(bool)
    astray = sight.astray(paths, sight.expected[DOA_AZIMUTH:]).any(axis=1)
    fits = np.flatnonzero(measured[:, DELAY] & measured[:, [DOA_AZIMUTH, DOD_AZIMUTH]].any(axis=1) & ~astray)
    if not len(fits):
        return None
    direct = fits[np.argmin(gaps[fits])]
    bias = vehicle.mean[[BIAS]] + gaps[direct]
    # Widened, since the filter is about to see the same path.
    variance = GATE**2 * (sight.position_variance + paths["noise"][direct, DELAY, DELAY])
    return with_entries(vehicle, [BIAS], bias, variance * np.eye(1))
