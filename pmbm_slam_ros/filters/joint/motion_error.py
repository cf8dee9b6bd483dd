"""The error of a twist that is held over a gap, or of wheels that slip: a Gauss-Markov process.

As white noise of the same density it would let the vehicle turn by half a radian between two scans, and
one path would pass for another.
"""

import math

import numpy as np

from pmbm_slam_ros.filters.joint.state import State, add_lasting_error, propagate_linear, span_of
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import MotionStep

_SECONDS = 1.0  # for which it lasts


def add_motion_error(state: State) -> int:
    """A block for the error forward, left and in turn, in deviations."""
    return add_lasting_error(state, (1.0, 1.0, 1.0), _SECONDS)


def follow_motion_error(state: State, block: int, step: MotionStep) -> None:
    """Move the pose by that error, in place of the step's white noise."""
    span, heading = span_of(state, block), state.mean[HEADING]
    cosine, sine = step.position_std * math.cos(heading), step.position_std * math.sin(heading)
    gains = np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0] * 3, [0.0, 0.0, step.heading_std]])
    gains *= math.sqrt(min(0.5 * step.seconds / _SECONDS, 1.0))
    state.mean[:BIAS] += gains @ state.mean[span]
    propagate_linear(state, X, make_measurement(np.zeros(BIAS), np.zeros(BIAS), {span.start: gains})[0])
