"""The error of a twist that is held over a gap, or of wheels that slip: a Gauss-Markov process.

As white noise of the same density it would let the vehicle turn by half a radian between two scans, and
one path would pass for another.
"""

import math

import numpy as np

from pmbm_slam_ros.filters.joint.state import (
    NO_BLOCK,
    State,
    add_lasting_error,
    propagate_linear,
    remove_block,
    span_of,
)
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import MotionStep

_SECONDS = 1.0  # for which it lasts


def follow_motion_error(state: State, block: int, step: MotionStep) -> int:
    """Move the pose by the error that the `block` holds: forward, left and turn, in deviations.

    Returns the block, which is in the state only while the steps have such an error.
    """
    if not step.error_lasts:
        remove_block(state, block)
        return NO_BLOCK
    block = block or add_lasting_error(state, (1.0, 1.0, 1.0), _SECONDS)
    span, heading = span_of(state, block), state.mean[HEADING]
    cosine, sine = step.position_std * math.cos(heading), step.position_std * math.sin(heading)
    gains = np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0] * 3, [0.0, 0.0, step.heading_std]])
    gains *= math.sqrt(min(0.5 * step.seconds / _SECONDS, 1.0))
    state.mean[:BIAS] += gains @ state.mean[span]
    propagate_linear(state, X, make_measurement(np.zeros(BIAS), np.zeros(BIAS), {span.start: gains})[0])
    return block
