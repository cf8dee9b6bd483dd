"""What the filter and the smoother need to know of a sensor."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.records import Array


class Sensor(NamedTuple):
    """`measure(sample, motion since, mean, offsets, error)` gives an array of one `MEASUREMENT`.

    `error` is the offset of the sensor's own block: a lasting error with the deviations `error_std`, which
    forgets itself over `error_seconds`. A sample beyond `gate`, a squared distance, is an outlier.
    """

    measure: Callable[[Any, MotionStep, Array, Offsets, int], Array]
    error_std: tuple[float, ...]
    error_seconds: float
    gate: float
    works_in_plane: bool
