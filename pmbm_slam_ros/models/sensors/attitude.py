"""Roll and pitch from an IMU or from 3-D odometry: z = tilt + the sensor's own offset + noise."""

import math

import numpy as np

from pmbm_slam_ros.models.calibration import TILT_WALK_STD
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.models.sensors.sensor import Sensor
from pmbm_slam_ros.records import Array, Attitude

_USUAL_STD = 0.003  # rad: a MEMS unit in a moving car
_BOTH = np.eye(2)


def measure(sample: Attitude, since: MotionStep, mean: Array, offsets: Offsets, error: int) -> Array:
    predicted = mean[offsets.tilt : offsets.tilt + 2] + mean[error : error + 2]
    std = math.sqrt((sample.std or _USUAL_STD) ** 2 + TILT_WALK_STD**2 * abs(since.seconds))
    residual = np.array([sample.roll, sample.pitch]) - predicted
    return make_measurement(residual, (std, std), {offsets.tilt: _BOTH, error: _BOTH})


# A kerb or a ramp tilts a car at once, so only what no road does is an outlier.
SENSOR = Sensor(measure, error_std=(0.01, 0.01), error_seconds=3600.0, gate=1e4, works_in_plane=False)
