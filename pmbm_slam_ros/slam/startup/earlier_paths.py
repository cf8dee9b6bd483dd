"""The direct paths along the way that led here, as functions of many guesses of the pose now."""

import math
from collections.abc import Sequence

import numpy as np

from pmbm_slam_ros.compiling import kernel
from pmbm_slam_ros.models.geometry import (
    BIAS,
    DELAY,
    DOA_AZIMUTH,
    DOD_AZIMUTH,
    HEADING,
    JACOBIAN_SHAPE,
    STATION,
    Link,
    X,
    Y,
    Z,
    path_jacobian,
    place_receiver,
    predict_path,
)
from pmbm_slam_ros.records import Array

ENTRIES = (DELAY, DOA_AZIMUTH, DOD_AZIMUTH)
_OFF_STATION = 1e-6  # m: a guess right under a station has no bearing


@kernel
def _linearize_direct(
    link: Link, earlier: tuple[float, float, float], poses: Array, scratch: Array, out: Array
) -> None:
    """For each pose now, the direct path as it was from the `earlier` x, y and heading in that pose's frame.

    Each row of `out` gets the Jacobian of one of the `ENTRIES` by the pose now, and last its value.
    """
    then, path, jacobian = scratch[0], scratch[1], scratch[2:]
    for index in range(len(poses)):
        pose = poses[index]
        cosine, sine = math.cos(pose[HEADING]), math.sin(pose[HEADING])
        east, north = cosine * earlier[0] - sine * earlier[1], sine * earlier[0] + cosine * earlier[1]
        then[X], then[Y], then[Z] = pose[X] + east + _OFF_STATION, pose[Y] + north, pose[Z]
        then[HEADING], then[BIAS] = pose[HEADING] + earlier[2], 0.0
        receiver = place_receiver(then, link)
        predict_path(STATION, receiver, link, link.station_position, path)
        path_jacobian(STATION, receiver, link, link.station_position, jacobian)
        for row, entry in enumerate(ENTRIES):
            for column in range(BIAS):
                out[index, row, column] = jacobian[entry, column]
            out[index, row, HEADING] += east * jacobian[entry, Y] - north * jacobian[entry, X]
            out[index, row, BIAS] = path[entry]


def direct_paths(links: Sequence[Link], earlier: Array, poses: Array) -> tuple[Array, Array]:
    """By pose and then by link and its `earlier` pose: the `ENTRIES`, and their Jacobian."""
    out = np.empty((len(links), len(poses), len(ENTRIES), BIAS + 1))
    scratch = np.zeros((2 + JACOBIAN_SHAPE[0], JACOBIAN_SHAPE[1]))
    for link, then, own in zip(links, earlier.tolist(), out, strict=True):
        _linearize_direct(link, tuple(then), poses, scratch, own)
    out = out.swapaxes(0, 1)
    return out[..., BIAS], out[..., :BIAS]
