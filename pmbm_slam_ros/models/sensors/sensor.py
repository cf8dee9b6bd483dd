"""What the filter and the smoother need to know of a sensor."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from pmbm_slam_ros.models.calibration import Quantity
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.models.rates import Rates
from pmbm_slam_ros.records import Array


class Layout(NamedTuple):
    """Where the vehicle, the sensor's lasting error and each quantity begin in a state.

    The radio's latency is among the quantities. Its `stated_latency` has been taken off the scans' stamps.
    """

    vehicle: int
    error: int
    quantities: Mapping[Quantity, int]
    stated_latency: float


class Sensor(NamedTuple):
    """`measure(sample, motion since, rates, mean, layout)` gives an array of one `MEASUREMENT`.

    It has `quantities` to calibrate, and a lasting error with the deviations `error_std`, which forgets
    itself over `error_seconds`. A sample beyond `gate`, a squared distance, is an outlier. `advice` is for a
    user whose sensor does not fit.
    """

    name: str
    measure: Callable[[Any, MotionStep, Rates, Array, Layout], Array]
    quantities: tuple[Quantity, ...]
    error_std: tuple[float, ...]
    error_seconds: float
    gate: float
    works_in_plane: bool
    advice: str
