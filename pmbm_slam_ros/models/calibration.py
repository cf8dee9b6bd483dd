"""What can be learned of the installation: for each quantity, its parameters and its prior."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import BIAS, DELAY, Link, Z
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array

Owner = TypeVar("Owner")  # a station, an antenna or a section of the parameters


class Entry(NamedTuple):
    """One number of a quantity. The `sentence` tells a change of it by its `size` and one of two `sides`.

    `usual_std` is the prior where no deviation is stated.
    """

    name: str
    usual_std: float
    unit: str
    sentence: str
    sides: tuple[str, str]  # for a positive and a negative change
    in_plane: bool = True


class Quantity(NamedTuple):
    """`value` and `deviation` are parameters in this `group`, or of each of its stations or antennas.

    `unknown_std` stands for an infinite deviation. `walk_std` is how far it wanders per √s.
    """

    group: str
    value: str
    deviation: str
    entries: tuple[Entry, ...]
    unknown_std: float
    walk_std: float = 0.0

    @property
    def usual_std(self) -> tuple[float, ...]:
        return tuple(entry.usual_std for entry in self.entries)


def aim(group: str, roll_std: float, pitch_std: float, yaw_std: float) -> Quantity:
    entries = (
        Entry("roll", roll_std, "°", "is rolled {size} {side} of its stated roll", ("right", "left"), False),
        Entry("pitch", pitch_std, "°", "points {size} {side} its stated pitch", ("below", "above"), False),
        Entry("yaw", yaw_std, "°", "points {size} {side} of its stated yaw", ("left", "right")),
    )
    return Quantity(group, "rpy", "rpy_std", entries, math.pi)


def latency(group: str, std: float) -> Quantity:
    entry = Entry("latency", std, " ms", "stamps its samples {size} {side} than stated", ("later", "earlier"))
    return Quantity(group, "latency", "latency_std", (entry,), 1.0)


def _position(group: str, height_std: float, unknown_std: float) -> Quantity:
    entries = (
        Entry("x", 0.0, " m", "is {size} {side} its stated x", ("beyond", "short of")),
        Entry("y", 0.0, " m", "is {size} {side} its stated y", ("beyond", "short of")),
        Entry("z", height_std, " m", "is {size} {side} its stated height", ("above", "below"), False),
    )
    return Quantity(group, "position", "position_std", entries, unknown_std)


# A mast is plumbed better than it is turned. Networks allow a clock to be 450 m off.
STATION_AIM = aim("base_stations", 0.015, 0.025, 0.05)
_CLOCK = Entry("clock", 260.0, " m", "makes paths {size} {side} than stated", ("longer", "shorter"))
STATION_CLOCK = Quantity("base_stations", "clock_offset_m", "clock_offset_std", (_CLOCK,), 1e4, 0.02)
STATION_POSITION = _position("base_stations", 0.0, 100.0)
ANTENNA_AIM = aim("antennas", 0.012, 0.012, 0.035)
ANTENNA_POSITION = _position("antennas", 0.4, 3.0)
LATENCY = latency("sensor", 0.06)
_RANGES = (
    Entry("range offset", 0.3, " m", "makes every range {size} {side} than stated", ("longer", "shorter")),
    Entry("range scale", 0.05, " %", "makes ranges {size} {side} than stated", ("longer", "shorter")),
)
RANGE_ERROR = Quantity("sensor", "range_error", "range_error_std", _RANGES, 10.0)
_TURNS = Entry("turn scale", 0.3, " %", "has turns {size} {side} than measured", ("larger", "smaller"))
TURN_SCALE_ERROR = Quantity("motion", "turn_scale_error", "turn_scale_error_std", (_TURNS,), 1.0)

OF_A_STATION = (STATION_AIM, STATION_CLOCK, STATION_POSITION)
OF_AN_ANTENNA = (ANTENNA_AIM, ANTENNA_POSITION)

DRIFT_STD = 3500.0  # m/s: a free-running crystal is within 20 ppm
LEVEL_TILT_STD = 0.025  # rad of roll and pitch on level ground: the springs'
TILT_STD = (0.04, 0.1)  # a road's camber and grade
TILT_WALK_STD = 0.03  # rad/√s: changing grades, springs and bumps
_RANGING_OFFSET_STD = 0.3  # m: what an anchor's cables and antenna add to a two-way range
_LASTING_SHARE = 0.4  # of a range's deviation, by which an anchor errs for good
_SIGMAS = 3.0  # beyond which the vehicle's calibration is sure to be other than stated


class Prior(NamedTuple):
    """If it `may_be_exact`, no deviation was stated, and the value is either exact or off by about `std`."""

    mean: Array
    std: Array
    may_be_exact: bool


class Key(NamedTuple):
    """A quantity of the station or the antenna that has this place in the parameters, or of the vehicle."""

    quantity: Quantity
    owner: int = 0


def keys_of(link: Link) -> list[Key]:
    """All that calibrates a link, in the order of `path_model.Offsets`."""
    station = [Key(quantity, link.station) for quantity in OF_A_STATION]
    return station + [Key(quantity, link.antenna) for quantity in OF_AN_ANTENNA] + [Key(RANGE_ERROR)]


def measures_ranges(parameters: Parameters) -> bool:
    """Whether the clock bias is known and stays so, as in two-way ranging."""
    return parameters.initial.std[BIAS] == 0.0 and parameters.motion.std[BIAS] == 0.0


def measures_differences(parameters: Parameters) -> bool:
    """Whether the scans of a stamp share a clock bias that is new at each stamp."""
    return math.isinf(parameters.motion.std[BIAS])


def needs_no_clock(parameters: Parameters) -> bool:
    """Whether no clock bias is carried from stamp to stamp."""
    return measures_ranges(parameters) or measures_differences(parameters)


def usual_tilt_std(parameters: Parameters) -> tuple[float, float]:
    """The ground is taken to be level unless the height is stated to wander."""
    if parameters.planar:
        return 0.0, 0.0
    return TILT_STD if parameters.motion.std[Z] else (LEVEL_TILT_STD, LEVEL_TILT_STD)


def _usual_std(parameters: Parameters, quantity: Quantity) -> tuple[Any, bool]:
    """The deviation where none is stated, and whether the value may as well be exact."""
    has_ranges, has_odometry = measures_ranges(parameters), parameters.motion.model == "odometry"
    if quantity is STATION_CLOCK and needs_no_clock(parameters) and not has_odometry:
        # Without odometry a larger offset passes for a shift, and learning that makes real ranges worse.
        return min(_LASTING_SHARE * parameters.sensor.std[DELAY] * SPEED_OF_LIGHT, 1.0), False
    if quantity is STATION_CLOCK and has_ranges:
        return _RANGING_OFFSET_STD, True
    is_idle = quantity is RANGE_ERROR and not has_ranges
    is_idle |= quantity in (LATENCY, TURN_SCALE_ERROR) and not (
        has_odometry and parameters.tuning.world != "paper"
    )
    return np.multiply(quantity.usual_std, not is_idle), True


def prior_of(parameters: Parameters, owner: Any, quantity: Quantity) -> Prior:
    stated = getattr(owner, quantity.deviation)
    std, may_be_exact = _usual_std(parameters, quantity) if stated is None else (stated, False)
    mean = np.array(getattr(owner, quantity.value), dtype=float, ndmin=1)
    kept = np.array([entry.in_plane or not parameters.planar for entry in quantity.entries])
    return Prior(mean * kept, np.minimum(std, quantity.unknown_std) * kept, may_be_exact)


def with_learned(owner: Owner, quantity: Quantity, mean: Array, std: Array) -> Owner:
    """The owner with a quantity as it was learned. An exact entry stays as stated.

    So does a sensor's, unless it is surely otherwise, since its errors trade off against each other.
    """
    stated = getattr(owner, quantity.value)
    least = (
        0.0 if quantity.group in ("base_stations", "antennas") or quantity is RANGE_ERROR else _SIGMAS * std
    )
    mean = np.where((std > 0.0) & (np.abs(mean - stated) > least), mean, stated)
    if quantity.value == "rpy":
        mean = np.where(np.abs(mean) > math.tau, mean % math.tau, mean)
    values = (tuple(each.tolist()) if len(each) > 1 else float(each[0]) for each in (mean, std))
    return replace(owner, **dict(zip((quantity.value, quantity.deviation), values, strict=True)))  # type: ignore[type-var]
