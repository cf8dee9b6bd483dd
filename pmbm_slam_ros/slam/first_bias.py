"""The clock bias at a known pose, for a receiver that measures too few angles for a search."""

import math

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    HEADING,
    PATH_SIZE,
    STATION,
    place_receiver,
    predict_path,
)
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.slam.beliefs import agree, with_entries
from pmbm_slam_ros.slam.search import Sighting

_GATE = 3.5  # deviations


class FirstBias:
    """Takes the shortest path along the line of sight as the direct one, once two scans on end agree."""

    def __init__(self) -> None:
        self._last: Gaussian | None = None

    def find(self, vehicle: Gaussian, scan: Sighting) -> Gaussian | None:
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


def _from_direct_path(vehicle: Gaussian, scan: Sighting) -> Gaussian | None:
    link, paths, expected = scan.link, scan.paths, np.zeros(PATH_SIZE)
    receiver = place_receiver(vehicle.mean, link)
    predict_path(STATION, receiver, link, link.station_position, expected)
    distance = math.dist(receiver.position, link.station_position)
    position_variance = float(vehicle.covariance.diagonal()[:HEADING].sum())
    blur = position_variance / max(distance, 1.0) ** 2 + vehicle.covariance[HEADING, HEADING]

    gaps, variances = paths["value"] - expected, paths["noise"].diagonal(axis1=1, axis2=2)
    measured = paths["measured"].astype(bool)
    turns = wrapped(gaps)
    astray = (measured & (turns**2 > _GATE**2 * (variances + blur)))[:, DOA_AZIMUTH:].any(axis=1)
    fits = np.flatnonzero(measured[:, DELAY] & measured[:, [DOA_AZIMUTH, DOD_AZIMUTH]].any(axis=1) & ~astray)
    if not len(fits):
        return None
    direct = fits[np.argmin(gaps[fits, DELAY])]
    bias = vehicle.mean[[BIAS]] + gaps[direct, DELAY]
    # Widened, since the filter is about to see the same path.
    variance = _GATE**2 * (position_variance + variances[direct, DELAY])
    return with_entries(vehicle, [BIAS], bias, variance * np.eye(1))
