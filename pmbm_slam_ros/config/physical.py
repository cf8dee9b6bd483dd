"""The parameters that describe the physical set-up."""

import math
from dataclasses import dataclass
from typing import Any

from pmbm_slam_ros.config.schema import parameter
from pmbm_slam_ros.errors import InputError

Floats = tuple[float, ...]


def _deviation(of: str, unset: str, length: int | None) -> Any:
    meaning = f"Standard deviation of {of}. 0: exact; .inf: unknown; unset: {unset}."
    return parameter(None, meaning, low=0, length=length, allows_infinity=True)


@dataclass(frozen=True)
class Station:
    position: Floats = parameter((0.0, 0.0, 0.0), "Position in the map, m.", low=-1e8, high=1e8, length=3)
    rpy: Floats = parameter((0.0, 0.0, 0.0), "Roll, pitch, yaw in the map, rad.", low=-7, high=7, length=3)
    rpy_std: Floats | None = _deviation("`rpy`", "found out", 3)
    position_std: Floats | None = _deviation("`position`", "exact", 3)
    clock_offset_m: float = parameter(0.0, "What it adds to every path's length, m.", low=-1e7, high=1e7)
    clock_offset_std: float | None = _deviation("`clock_offset_m`", "found out", None)
    geodetic: Floats | None = parameter(
        None, "In place of `position`: latitude, longitude and altitude, as in `map_origin`.", length=3
    )
    field_of_view: Floats | None = parameter(
        None,
        "Raw channels: full width in azimuth and in elevation about its x axis, rad, where its array "
        "alone cannot tell. Unset: a flat array across x sends forward.",
        low=0.01,
        high=6.3,
        length=2,
    )
    clock_stamp: float | None = parameter(
        None,
        "When `clock_offset_m` was learned, s on the scans' clock. Its deviation grows with the time since.",
        low=-1e12,
        high=1e12,
    )
    azimuth_deg: float | None = parameter(
        None,
        "In place of the yaw in `rpy`: the compass bearing of its x axis, degrees clockwise from true north. "
        "Needs `map_origin`.",
        low=-360,
        high=360,
    )
    downtilt_deg: float | None = parameter(
        None, "In place of the pitch in `rpy`: how far its x axis points down, degrees.", low=-180, high=180
    )


@dataclass(frozen=True)
class Antenna:
    position: Floats = parameter((0.0, 0.0, 0.0), "Position in base_link, m.", low=-100, high=100, length=3)
    rpy: Floats = parameter((0.0, 0.0, 0.0), "Roll, pitch, yaw in base_link, rad.", low=-7, high=7, length=3)
    field_of_view: Floats = parameter(
        (2 * math.pi, math.pi),
        "Full width in azimuth and in elevation about the antenna's x axis, rad.",
        low=0.01,
        high=6.3,
        length=2,
    )
    rpy_std: Floats | None = _deviation("`rpy`", "found out", 3)
    position_std: Floats | None = _deviation("`position`", "the height is found out", 3)
    use_tf: bool = parameter(True, "Whether `/tf_static` places it. Never if `position` or `rpy` is given.")


@dataclass(frozen=True)
class Initial:
    state: Floats | None = parameter(
        None,
        "x, y, z, heading and clock bias (m) at the first scan. Without it the paths give the start.",
        low=-1e12,
        high=1e12,
        length=5,
    )
    std: Floats = parameter(
        (0.3, 0.3, 0.0, 0.0052, 0.3),
        "Standard deviations of `state`. 0: known exactly; .inf: unknown.",
        low=0,
        length=5,
        allows_infinity=True,
    )
    height: float | None = parameter(
        None, "z of base_link, m, for a start without `state`.", low=-1e5, high=1e5
    )
    speed: float = parameter(
        0.0, "`constant_turn`, `constant_velocity`: speed at the start, m/s.", low=-200, high=200
    )
    speed_std: float = parameter(
        0.0, "Its standard deviation. For `constant_velocity`, 0 means a few m/s.", low=0, high=200
    )
    turn_rate: float = parameter(0.0, "`constant_turn`: turn rate at the start, rad/s.", low=-10, high=10)
    turn_rate_std: float = parameter(0.0, "`constant_turn`: its standard deviation.", low=0, high=10)


@dataclass(frozen=True)
class Motion:
    model: str = parameter(
        "odometry",
        "How the vehicle moves between scans.",
        choices=("odometry", "constant_turn", "random_walk", "constant_velocity"),
    )
    std: Floats = parameter(
        (0.283, 0.283, 0.0, 0.0014, 0.283),
        "Process noise of x, y, z, heading and clock bias in the map frame, per square root of a second. "
        "Under `constant_velocity` the first three are the velocity's. With that or odometry, `joint` learns "
        "the true noise. .inf for the clock: the scans of a stamp share a bias that is new at each stamp.",
        low=0,
        length=5,
        allows_infinity=True,
    )
    speed_std: float = parameter(0.0, "`constant_turn`: process noise of the speed.", low=0, high=100)
    turn_rate_std: float = parameter(0.0, "`constant_turn`: process noise of the turn rate.", low=0, high=10)
    scale_error_std: float = parameter(
        0.02, "`odometry`: prior on the relative error of distances. 0: not learned.", low=0, high=0.5
    )
    yaw_rate_offset_std: float = parameter(
        0.005, "`odometry`: prior on the yaw rate's offset, rad/s. 0: not learned.", low=0, high=0.5
    )
    turn_scale_error: float = parameter(
        0.0, "`odometry`: the share by which the vehicle turns more than measured.", low=-3, high=3
    )
    turn_scale_error_std: float | None = _deviation("`turn_scale_error`", "found out", None)

    def __post_init__(self) -> None:
        if max(self.std[:4]) > 1000.0 or 1000.0 < self.std[4] < math.inf:
            raise InputError("Parameter 'motion.std' must be at most 1000. Only the clock's may be .inf.")


@dataclass(frozen=True)
class Clock:
    drift_std: float | None = parameter(
        None, "Prior on the clock's drift, m/s. 0: none. Unset: `joint` finds it out.", low=0, high=1e5
    )


@dataclass(frozen=True)
class Sensor:
    std: Floats = parameter(
        (3.3e-10, 0.01, 0.01, 0.01, 0.01),
        "Noise of TOA (s) and the four angles (rad), for paths that bring no covariance.",
        low=1e-15,
        length=5,
        allows_infinity=True,
    )
    detection_probability: float = parameter(
        0.95, "Chance that a path in view is reported.", low=0.01, high=1
    )
    clutter_rate: float = parameter(1.0, "False paths per scan.", low=0, high=1000)
    max_range: float = parameter(400.0, "Path length over which false paths spread, m.", low=1, high=1e5)
    scatterer_range: float = parameter(50.0, "Farthest scatterer that the vehicle sees, m.", low=0, high=1e5)
    latency: float = parameter(0.0, "How much later a scan is stamped than measured, s.", low=-10, high=10)
    relative_delays: bool = parameter(False, "Whether each scan counts its delays from its own first path.")
    latency_std: float | None = _deviation("`latency`", "found out", None)
    range_error: Floats = parameter(
        (0.0, 0.0), "What is added to every range: m, and a share of the range.", low=-1e4, high=1e4, length=2
    )
    range_error_std: Floats | None = _deviation("`range_error`", "found out for two-way ranges", 2)


@dataclass(frozen=True)
class Gnss:
    lever_arm: Floats = parameter(
        (0.0, 0.0, 0.0), "The antenna's place in base_link, beyond TF's, m.", low=-100, high=100, length=3
    )
    lever_arm_std: Floats | None = _deviation("`lever_arm`", "found out", 3)
    latency: float = parameter(0.0, "How much later a fix is stamped than measured, s.", low=-10, high=10)
    latency_std: float | None = _deviation("`latency`", "found out", None)
    offset: Floats = parameter(
        (0.0, 0.0), "What the fixes add to x and y, as from a datum, m.", low=-1e4, high=1e4, length=2
    )
    offset_std: Floats | None = _deviation("`offset`", "found out, unless no station's place is sure", 2)
    height_offset: float = parameter(0.0, "What they add to z, as from the geoid, m.", low=-1e4, high=1e4)
    height_offset_std: float | None = _deviation("`height_offset`", "found out", None)


@dataclass(frozen=True)
class Imu:
    rpy: Floats = parameter(
        (0.0, 0.0, 0.0), "The mounting's small error, beyond TF's, rad.", low=-1, high=1, length=3
    )
    rpy_std: Floats | None = _deviation("`rpy`", "found out", 3)


@dataclass(frozen=True)
class MapFiles:
    load_path: str = parameter("", "A `map.json` to start from.")
    save_path: str = parameter("", "Where the map is saved.")
    save_period: float = parameter(60.0, "Time between the node's saves, s. 0: on request and exit.", low=0)
