"""The radio's latency τ, beyond the stated one. The state is the pose at which a scan was measured.

Odometry that is taken between stamps then errs by τ times the change in its rates, which shows in the
heading as a turn begins or ends. A change of speed is no evidence, since slipping wheels make one too.
The pose at the stamp lies τ times the rates ahead.
"""

import cmath

import numpy as np

from pmbm_slam_ros.filters.joint.state import State, propagate_linear
from pmbm_slam_ros.models.geometry import BIAS, HEADING
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.records import Array

_CLEAR_TURN, _MOST_NOISE = 2.0, 0.02  # times the most that noise makes, and rad/s
_BIAS_PER_NOISE = 0.7  # s per rad/s: the yaw rate's noise passes for a latency of about this much


def _in_map(heading: float, velocity: complex, yaw_rate: float) -> Array:
    velocity *= cmath.rect(1.0, heading)
    return np.array([velocity.real, velocity.imag, 0.0, yaw_rate])


def lag_behind(state: State, entry: int, stated: float, before: Rates, now: Rates) -> None:
    """After a prediction by the odometry between two stamps. The whole latency is the state's `entry`."""
    if before.are_settled and before[:2] != now[:2]:
        slope = _in_map(state.mean[HEADING], before.velocity - now.velocity, before.yaw_rate - now.yaw_rate)
        state.mean[:BIAS] += slope * (state.mean[entry] - stated)
        if max(before.turning, now.turning) > _CLEAR_TURN and now.yaw_rate_std < _MOST_NOISE:
            propagate_linear(state, HEADING, make_measurement([0.0], [0.0], {entry: [[slope[HEADING]]]})[0])


def at_stamp(with_latency: Gaussian, stated: float, rates: Rates) -> Gaussian:
    """The vehicle, from a Gaussian over that and last the whole latency."""
    mean, covariance = with_latency
    advance = np.eye(len(mean) - 1, len(mean))
    advance[:BIAS, -1] = _in_map(mean[HEADING], rates.velocity, rates.yaw_rate)
    latency, slope = mean[-1] - stated, advance[:, -1]
    doubt = min(abs(latency), _BIAS_PER_NOISE * rates.yaw_rate_std) * slope
    return Gaussian(mean[:-1] + latency * slope, advance @ covariance @ advance.T + doubt[:, None] * doubt)
