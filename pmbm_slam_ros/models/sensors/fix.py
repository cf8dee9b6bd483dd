"""A satellite fix: z = position when it was taken + σ (lasting error + noise), of equal variance."""

import math

import numpy as np

from pmbm_slam_ros.models.geometry import HEADING
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.models.sensors.sensor import Sensor
from pmbm_slam_ros.records import Array, Fix

_HALF = math.sqrt(0.5)


def measure(sample: Fix, since: MotionStep, mean: Array, offsets: Offsets, error: int) -> Array:
    pose, std = mean[offsets.pose :], np.array([*[sample.horizontal_std] * 2, sample.vertical_std])
    cosine, sine = math.cos(pose[HEADING] - since.turn), math.sin(pose[HEADING] - since.turn)
    east, north = cosine * since.forward - sine * since.left, sine * since.forward + cosine * since.left
    predicted = pose[:HEADING] - (east, north, since.up) + std * mean[error : error + 3]
    by_pose = [[1.0, 0.0, 0.0, north], [0.0, 1.0, 0.0, -east], [0.0, 0.0, 1.0, 0.0]]
    residual, noise = (sample.x, sample.y, sample.z) - predicted, np.hypot(_HALF * std, since.position_std)
    return make_measurement(residual, noise, {offsets.pose: by_pose, error: np.diag(std)})


# The atmosphere and the satellites' places change slowly, so many fixes are hardly better than one.
SENSOR = Sensor(measure, error_std=(_HALF,) * 3, error_seconds=30.0, gate=16.3, works_in_plane=True)
