"""A random stream for each part of a drive, so that more clutter, say, leaves a seed's route as it was."""

from enum import IntEnum

import numpy as np

from pmbm_slam_ros.errors import InputError


class Stream(IntEnum):
    WORLD = 0
    MOTION = 1
    ODOMETRY = 2
    CLOCK = 3
    START = 4
    MISSES = 5
    NOISE = 6
    CLUTTER = 7
    BEAMS = 8
    ORDER = 9
    FLAWS = 10
    IMU = 11
    FIXES = 12


def generator(seed: int, stream: Stream, *part: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    return np.random.default_rng([int(stream), seed, *part])
