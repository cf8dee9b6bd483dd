"""What can be learned of the installation: for each quantity, its parameters and its prior."""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models.geometry import BIAS, Z
from pmbm_slam_ros.records import Array

Mount = TypeVar("Mount", Station, Antenna)


class Quantity(NamedTuple):
    """`value` and `deviation` name fields of a station or an antenna.

    `usual_std` is the prior where no deviation is stated, and `unknown_std` stands for an infinite one.
    `walk_std` is how far it wanders per square root of a second. `in_plane` marks what a planar world has.
    """

    value: str
    deviation: str
    usual_std: tuple[float, ...]
    unknown_std: float
    walk_std: float
    in_plane: tuple[int, ...]


# A mast is plumbed better than it is turned. Networks allow a clock to be 450 m off.
STATION_AIM = Quantity("rpy", "rpy_std", (0.015, 0.025, 0.05), math.pi, 0.0, (0, 0, 1))
STATION_CLOCK = Quantity("clock_offset_m", "clock_offset_std", (260.0,), 1e4, 0.02, (1,))
STATION_POSITION = Quantity("position", "position_std", (0.0, 0.0, 0.0), 100.0, 0.0, (1, 1, 0))
ANTENNA_AIM = Quantity("rpy", "rpy_std", (0.012, 0.012, 0.035), math.pi, 0.0, (0, 0, 1))
ANTENNA_POSITION = Quantity("position", "position_std", (0.0, 0.0, 0.4), 3.0, 0.0, (1, 1, 0))

OF_A_STATION = (STATION_AIM, STATION_CLOCK, STATION_POSITION)
OF_AN_ANTENNA = (ANTENNA_AIM, ANTENNA_POSITION)

DRIFT_STD = 3500.0  # m/s: a free-running crystal is within 20 ppm
LEVEL_TILT_STD = 0.025  # rad of roll and pitch on level ground: the springs'
TILT_STD = (0.04, 0.1)  # a road's camber and grade
TILT_WALK_STD = 0.03  # rad/√s: changing grades, springs and bumps
_RANGING_OFFSET_STD = 0.3  # m: what an anchor's cables and antenna add to a two-way range


class Prior(NamedTuple):
    """If it `may_be_exact`, no deviation was stated, and the value is either exact or off by about `std`."""

    mean: Array
    std: Array
    may_be_exact: bool


def measures_ranges(parameters: Parameters) -> bool:
    """Whether the clock bias is known and stays so, as in two-way ranging."""
    return parameters.initial.std[BIAS] == 0.0 and parameters.motion.std[BIAS] == 0.0


def usual_tilt_std(parameters: Parameters) -> tuple[float, float]:
    """The ground is taken to be level unless the height is stated to wander."""
    if parameters.planar:
        return 0.0, 0.0
    return TILT_STD if parameters.motion.std[Z] else (LEVEL_TILT_STD, LEVEL_TILT_STD)


def prior_of(parameters: Parameters, mount: Station | Antenna, quantity: Quantity) -> Prior:
    stated = getattr(mount, quantity.deviation)
    std = np.array(quantity.usual_std if stated is None else stated, dtype=float, ndmin=1)
    if stated is None and quantity is STATION_CLOCK and measures_ranges(parameters):
        # Without odometry offsets pass for a shift, and learning them makes real ranges worse.
        std[:] = _RANGING_OFFSET_STD * (parameters.motion.model == "odometry")
    mean = np.array(getattr(mount, quantity.value), dtype=float, ndmin=1)
    kept = quantity.in_plane if parameters.planar else 1
    return Prior(mean * kept, np.minimum(std, quantity.unknown_std) * kept, stated is None)


def with_learned(mount: Mount, quantity: Quantity, mean: Array, std: Array) -> Mount:
    """The station or the antenna with a quantity as it was learned. An exact entry stays as stated."""
    mean = np.where(std > 0.0, mean, getattr(mount, quantity.value))
    if quantity.value == "rpy":
        mean = np.where(np.abs(mean) > math.tau, mean % math.tau, mean)
    values = (tuple(each.tolist()) if len(each) > 1 else float(each[0]) for each in (mean, std))
    return replace(mount, **dict(zip((quantity.value, quantity.deviation), values, strict=True)))  # type: ignore[arg-type]
