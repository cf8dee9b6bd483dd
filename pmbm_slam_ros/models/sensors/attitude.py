"""Roll and pitch from an IMU or from 3-D odometry: z = R(-yaw) tilt + mounting + lasting error + noise."""

import math

import numpy as np

from pmbm_slam_ros.models.calibration import TILT_WALK_STD, aim
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import ROLL, MotionStep
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.models.sensors.sensor import Layout, Sensor
from pmbm_slam_ros.records import Array, Attitude

MOUNTING = aim("imu", 0.03, 0.03, 0.1)
_USUAL_STD = 0.003  # rad: a MEMS unit in a moving car
_BOTH = np.eye(2)


def measure(sample: Attitude, since: MotionStep, rates: Rates, mean: Array, layout: Layout) -> Array:
    tilt, mounting, error = layout.vehicle + ROLL, layout.quantities[MOUNTING], layout.error
    cosine, sine = math.cos(mean[mounting + 2]), math.sin(mean[mounting + 2])
    turn = np.array([[cosine, sine], [-sine, cosine]])
    roll, pitch = turned = turn @ mean[tilt : tilt + 2]
    predicted = turned + mean[mounting : mounting + 2] + mean[error : error + 2]
    std = math.sqrt((sample.std or _USUAL_STD) ** 2 + TILT_WALK_STD**2 * abs(since.seconds))
    jacobians = {tilt: turn, mounting: np.c_[_BOTH, [pitch, -roll]], error: _BOTH}
    return make_measurement((sample.roll, sample.pitch) - predicted, (std, std), jacobians)


SENSOR = Sensor(
    "imu",
    measure,
    (MOUNTING,),
    error_std=(0.01, 0.01),
    error_seconds=3600.0,
    gate=1e4,  # A kerb or a ramp tilts a car at once, so only what no road does is an outlier.
    works_in_plane=False,
    advice="the IMU's roll and pitch do not fit the paths. Check its mounting in TF, and its convention",
)
