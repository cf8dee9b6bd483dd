"""A satellite fix: z = the antenna's place when it was taken + offset + σ (lasting error + noise).

The last two have equal variances. Vectors in the plane are complex numbers.
"""

import cmath
import math

import numpy as np

from pmbm_slam_ros.models.calibration import LATENCY, Entry, Quantity, latency
from pmbm_slam_ros.models.geometry import HEADING, X, Y, Z
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import PITCH, ROLL, MotionStep, arc
from pmbm_slam_ros.models.mounting import rotation_from_rpy
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.models.sensors.sensor import Layout, Sensor
from pmbm_slam_ros.records import Array, Fix

_ANTENNA, _SHIFT = "has its antenna {size} {side} its stated place", "puts the vehicle {size} too far {side}"
_LEVER = (
    Entry("lever arm x", 1.0, " m", _ANTENNA, ("ahead of", "behind")),
    Entry("lever arm y", 0.5, " m", _ANTENNA, ("left of", "right of")),
    Entry(
        "lever arm z", 0.0, " m", _ANTENNA, ("above", "below"), False
    ),  # It passes for the height's offset.
)
_OFFSET = (
    Entry("offset x", 2.0, " m", _SHIFT, ("east", "west")),
    Entry("offset y", 2.0, " m", _SHIFT, ("north", "south")),
)
_HEIGHT = Entry("height offset", 50.0, " m", "gives heights {size} too {side}", ("high", "low"), False)

LEVER_ARM = Quantity("gnss", "lever_arm", "lever_arm_std", _LEVER, 5.0)
DELAY = latency("gnss", 0.2)
OFFSET = Quantity("gnss", "offset", "offset_std", _OFFSET, 1e3, walk_std=0.02)
HEIGHT_OFFSET = Quantity("gnss", "height_offset", "height_offset_std", (_HEIGHT,), 1e3)

_HALF = math.sqrt(0.5)


def _vector(plan: complex, up: float = 0.0) -> Array:
    return np.array([plan.real, plan.imag, up])


def measure(sample: Fix, since: MotionStep, rates: Rates, mean: Array, layout: Layout) -> Array:
    own, error, vehicle = layout.quantities, layout.error, mean[layout.vehicle :]
    lag = mean[own[DELAY]] - (mean[own[LATENCY]] - layout.stated_latency)
    heading, slope = vehicle[HEADING] - since.turn, -math.tan(vehicle[PITCH])
    back = complex(since.forward, since.left) - rates.velocity * complex(*arc(-lag, -lag * rates.yaw_rate))
    climb = slope * (back.real - since.forward * since.is_levelled) + since.up
    back *= cmath.rect(1.0, heading)
    heading -= lag * rates.yaw_rate
    body = np.transpose(rotation_from_rpy((vehicle[ROLL], vehicle[PITCH], heading)))
    lever = body @ (sample.lever + mean[own[LEVER_ARM] : own[LEVER_ARM] + 3])
    offset = mean[own[OFFSET]], mean[own[OFFSET] + 1], mean[own[HEIGHT_OFFSET]]
    std = np.array([sample.horizontal_std, sample.horizontal_std, sample.vertical_std])
    predicted = vehicle[:HEADING] - _vector(back, climb) + lever + offset + std * mean[error : error + 3]

    arm = complex(lever[X], lever[Y])
    velocity = rates.velocity * cmath.rect(1.0, heading) + 1j * rates.yaw_rate * arm
    by_time, unit = _vector(velocity, slope * rates.velocity.real)[:, None], np.eye(3)
    jacobians = {
        layout.vehicle: np.column_stack([unit, _vector(1j * (arm - back))]),
        own[LEVER_ARM]: body,
        own[DELAY]: -by_time,
        own[LATENCY]: by_time,
        own[OFFSET]: unit[:, :Z],
        own[HEIGHT_OFFSET]: unit[:, Z:],
        error: np.diag(std),
    }
    by_rates = rates.speed_std * (abs(lag) if rates.are_settled else max(abs(lag), *DELAY.usual_std))
    noise = np.hypot(_HALF * std, math.hypot(since.position_std, by_rates))
    return make_measurement((sample.x, sample.y, sample.z) - predicted, noise, jacobians)


SENSOR = Sensor(
    "gnss",
    measure,
    (LEVER_ARM, DELAY, OFFSET, HEIGHT_OFFSET),
    # The atmosphere and the satellites' places change slowly, so many fixes are hardly better than one.
    error_std=(_HALF,) * 3,
    error_seconds=30.0,
    gate=16.3,
    works_in_plane=True,
    advice="the satellite fixes do not fit the paths. Check map_origin, their datum and their covariance",
)
