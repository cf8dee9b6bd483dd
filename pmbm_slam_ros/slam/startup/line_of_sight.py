"""What the direct path should measure at an uncertain pose, and which paths are too far from that."""

import math

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.models.geometry import (
    DOA_AZIMUTH,
    HEADING,
    PATH_SIZE,
    STATION,
    Link,
    place_receiver,
    predict_path,
)
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array

GATE = 3.5  # deviations


class LineOfSight:
    """`blur` is the variance that the pose's uncertainty adds to each angle."""

    def __init__(self, vehicle: Gaussian, link: Link) -> None:
        self.expected = np.zeros(PATH_SIZE)
        receiver = place_receiver(vehicle.mean, link)
        predict_path(STATION, receiver, link, link.station_position, self.expected)
        distance = max(math.dist(receiver.position, link.station_position), 1.0)
        self.position_variance = float(vehicle.covariance.diagonal()[:HEADING].sum())
        self.blur = self.position_variance / distance**2 + float(vehicle.covariance[HEADING, HEADING])

    def astray(self, paths: Array, angles: Array) -> Array:
        """Which of the four measured angles of each path are outside the gate around `angles`."""
        turns = wrapped(paths["value"][:, DOA_AZIMUTH:] - angles)
        variances = paths["noise"].diagonal(axis1=1, axis2=2)[:, DOA_AZIMUTH:] + self.blur
        return paths["measured"][:, DOA_AZIMUTH:].astype(bool) & (turns**2 > GATE**2 * variances)
