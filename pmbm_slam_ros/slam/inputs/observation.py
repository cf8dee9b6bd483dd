"""What the filter gets for one scan."""

from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.filters.protocol import Aid
from pmbm_slam_ros.models.geometry import PATH_SIZE, Link
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam.inputs.links import Source


class Observation(NamedTuple):
    """A checked scan, with the motion that led to it and the latest attitude and fix along that way."""

    step: MotionStep
    source: Source
    link: Link
    paths: Array
    aids: tuple[Aid, ...] = ()
    is_used: bool = True  # Otherwise its paths are no evidence, and no miss either.
    has_first_path_only: bool = False  # The radio reports one path a scan, so there is nothing to map.
    may_be_late: bool = False  # Nothing in the stamps rules a latency out.
    measured: Array = np.ones(PATH_SIZE, bool)  # which of a path's values the radio has given so far
