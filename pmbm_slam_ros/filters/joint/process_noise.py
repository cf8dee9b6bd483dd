"""The true process noise: of odometry forward, left and in heading, or of a velocity along x, y and z.

A block of the state sums each of the three noises over a short window, in stated deviations. What the paths
make of those sums is evidence for one of a few levels of variance, above and below the stated one.
The levels may change at any time, so without evidence the noise returns to about what was stated.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.score_test import likelihood_of, log_likelihood_ratio
from pmbm_slam_ros.filters.joint.state import State, clear_entries
from pmbm_slam_ros.filters.tracks import ODOMETER, stamp
from pmbm_slam_ros.models.geometry import HEADING, X, Y
from pmbm_slam_ros.models.motion import CONSTANT_VELOCITY, VELOCITY
from pmbm_slam_ros.records import Array, Record

AXES = 3
_STATED = 2  # its index
_LEVELS = (64.0, 8.0, 1.0, 1.0 / 4.0, 1.0 / 16.0, 1.0 / 64.0)  # of the stated variance
_GRID = (len(_LEVELS),) * AXES
_WINDOW_SECONDS, _WINDOW_METRES = 1.0, 2.0  # it must span some way: a standing vehicle's odometry is flawless

PROCESS_NOISE = np.dtype(
    [
        ("stated_std", np.float64, (AXES,)),  # per √s
        ("memory", np.float64),  # s for which it stays at one level
        ("began", ODOMETER),  # the window
        ("applied", np.float64, (AXES,)),  # each sum's prior variance
        ("prior", np.float64, _GRID),  # of the three levels
        ("chance", np.float64, _GRID),  # the same, given the earlier windows ...
        ("posterior", np.float64, _GRID),  # ... and this one too
        ("likelihood", np.float64, (AXES, len(_LEVELS))),
        ("factor", np.float64, (AXES,)),  # the variance to apply, over the stated one
    ],
    align=True,
)


def begin_learning(noise: Record, stated_std: Array, log_odds: float) -> None:
    """`log_odds` favour the stated noise, and levels that are alike: who overstates one overstates all.

    A level above the stated one is rarer still, or its mere chance would widen every step.
    """
    levels = np.indices(_GRID) - _STATED
    excess = np.maximum(-levels.min(axis=0), 0)
    prior = np.exp(-log_odds * (2.0 * levels.any(axis=0) + np.ptp(levels.clip(0), axis=0) + 2.0 * excess))
    noise["stated_std"] = stated_std
    noise["prior"] = noise["chance"] = prior / prior.sum()


@inner_kernel
def _weigh_window(state: State, noise: Record, sums: int, seconds: float) -> None:
    for axis in range(AXES):
        slope, curvature = likelihood_of(state, sums + axis, noise["applied"][axis])
        stated = log_likelihood_ratio(slope, curvature, seconds)
        for index, level in enumerate(_LEVELS):
            ratio = log_likelihood_ratio(slope, curvature, seconds * level)
            noise["likelihood"][axis, index] = math.exp(min(ratio - stated, 50.0))


@inner_kernel
def learn_process_noise(state: State, noise: Record, sums: int, now: Record, tuning: Record) -> None:
    """Before a prediction: set `factor`. The block of the sums begins at `sums`."""
    seconds, metres = now["seconds"] - noise["began"]["seconds"], now["metres"] - noise["began"]["metres"]
    _weigh_window(state, noise, sums, seconds)
    posterior, factor, total = noise["posterior"], noise["factor"], 0.0
    for cell in np.ndindex(_GRID):
        posterior[cell] = noise["chance"][cell]
        for axis in range(AXES):
            posterior[cell] *= noise["likelihood"][axis, cell[axis]]
        total += posterior[cell]
    for axis in range(AXES):
        factor[axis] = 0.0
        for cell in np.ndindex(_GRID):
            level = _LEVELS[cell[axis]]
            factor[axis] += posterior[cell] / total * min(tuning["odometry_margin"] * level, max(level, 1.0))
    if seconds >= _WINDOW_SECONDS and metres >= _WINDOW_METRES:
        kept = math.exp(-seconds / noise["memory"])
        for cell in np.ndindex(_GRID):
            noise["chance"][cell] = kept * posterior[cell] / total + (1.0 - kept) * noise["prior"][cell]
        for axis in range(AXES):
            noise["applied"][axis] = 0.0
        clear_entries(state, sums, AXES)
        stamp(noise["began"], now)


@inner_kernel
def add_process_noise(state: State, noise: Record, sums: int, kind: int, seconds: float) -> None:
    """A step's noise, to the vehicle and to the sums alike. Over a gap it is no less than stated."""
    cosine, sine, std = math.cos(state.mean[HEADING]), math.sin(state.mean[HEADING]), noise["stated_std"]
    for axis, (x, y, turn) in enumerate(((cosine, sine, 0.0), (-sine, cosine, 0.0), (0.0, 0.0, 1.0))):
        variance = seconds * max(noise["factor"][axis], 1.0 if seconds > _WINDOW_SECONDS else 0.0)
        entries, gains = (X, Y, HEADING, sums + axis), (x * std[0], y * std[1], turn * std[2], 1.0)
        if kind == CONSTANT_VELOCITY:
            entries = X + axis, VELOCITY + axis, HEADING, sums + axis
            gains = 0.5 * seconds * std[axis], std[axis], 0.0, 1.0
        noise["applied"][axis] += variance
        for row in range(len(entries)):
            for column in range(len(entries)):
                state.covariance[entries[row], entries[column]] += variance * gains[row] * gains[column]
