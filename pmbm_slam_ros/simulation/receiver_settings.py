"""The sections of a scenario that say how well the vehicle measures."""

from dataclasses import dataclass, field

from pmbm_slam_ros.config.physical import Floats
from pmbm_slam_ros.config.schema import parameter
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import SPEED_OF_LIGHT

VALUES = ("toa", "doa_az", "doa_el", "dod_az", "dod_el")
_PLANES = ("xy", "yz", "xz")


@dataclass(frozen=True)
class Radio:
    carrier: float = parameter(28e9, "Carrier frequency, Hz.", low=1e8, high=1e13)
    bandwidth: float = parameter(200e6, "Bandwidth, Hz.", low=1e3, high=1e12)
    subcarriers: int = parameter(64, "Pilot subcarriers.", low=2, high=100_000)
    symbols: int = parameter(16, "Pilot symbols, each with its own pair of random beams.", low=1, high=1024)
    power_dbm: float = parameter(5.0, "Transmitted power, dBm.", low=-100, high=100)
    noise_dbm_per_hz: float = parameter(-174.0, "Noise density, noise figure included.", low=-250, high=0)
    station_rows: int = parameter(8, "Elements along the first axis of the station's plane.", low=1, high=64)
    station_columns: int = parameter(8, "Elements along its second axis.", low=1, high=64)
    station_plane: str = parameter("xy", "Plane of that array in the station's frame.", choices=_PLANES)
    vehicle_rows: int = parameter(4, "Elements along the first axis of the vehicle's plane.", low=1, high=64)
    vehicle_columns: int = parameter(4, "Elements along its second axis.", low=1, high=64)
    vehicle_plane: str = parameter("xy", "Plane of that array in the antenna's frame.", choices=_PLANES)


@dataclass(frozen=True)
class ReceiverClock:
    bias: float = parameter(40.0, "Bias at the start, m.", low=-1e9, high=1e9)
    wander_std: float = parameter(
        0.3, "Random walk of the bias, m per square root of a second.", low=0, high=1000
    )
    drift: float = parameter(0.0, "Steady drift, m/s.", low=-1e5, high=1e5)
    jump_at: Floats = parameter((), "Times at which the bias jumps, s.", low=0)
    jump_by: Floats = parameter((), "Size of each jump, m.", low=-1e9, high=1e9)


@dataclass(frozen=True)
class Odometer:
    distance_std: float = parameter(0.05, "Noise, m per square root of a second.", low=0, high=100)
    heading_std: float = parameter(0.005, "Noise, rad per square root of a second.", low=0, high=10)
    scale_error: float = parameter(0.02, "Relative error of the speed.", low=-0.5, high=0.5)
    yaw_rate_offset: float = parameter(0.005, "Added to the yaw rate, rad/s.", low=-0.5, high=0.5)


@dataclass(frozen=True)
class Imu:
    rate: float = parameter(0.0, "Attitudes a second, at most one a scan. 0: no IMU.", low=0, high=1e4)
    std: float = parameter(0.002, "Noise of roll and pitch, rad.", low=0, high=1)
    offset_std: float = parameter(0.005, "Their constant offset, drawn for each seed, rad.", low=0, high=1)


@dataclass(frozen=True)
class Satellites:
    rate: float = parameter(0.0, "Satellite fixes a second, at most one a scan. 0: none.", low=0, high=1e4)
    horizontal_std: float = parameter(0.3, "Noise of x and y, m.", low=1e-3, high=1000)
    vertical_std: float = parameter(0.6, "Noise of z, m.", low=1e-3, high=1000)
    gaps: Floats = parameter(
        (), "Pairs of times, from and until, with no fix, s.", low=0, allows_infinity=True
    )
    outlier_share: float = parameter(0.05, "Share of the fixes that are far off, unannounced.", low=0, high=1)
    outlier_std: float = parameter(8.0, "How far, m.", low=0, high=1e4)


@dataclass(frozen=True)
class Receiver:
    noise: str = parameter(
        "constant",
        "Noise from `std`, or from the Fisher information of `radio`.",
        choices=("constant", "radio"),
    )
    std: Floats = parameter(
        (0.1 / SPEED_OF_LIGHT, 0.01, 0.01, 0.01, 0.01),
        "Constant noise of TOA (s) and the four angles (rad).",
        low=1e-15,
        high=3,
        length=5,
    )
    stated_noise_factor: float = parameter(
        1.0, "The filter is told this multiple of the true standard deviations.", low=0.01, high=100
    )
    student_t_dof: float | None = parameter(
        None, "Heavy tails: errors follow Student's t with these degrees of freedom.", low=1, high=1000
    )
    measures: str = parameter(
        ",".join(VALUES), "The values that the radio measures. The filter is told that the rest are absent."
    )
    doa_azimuth: bool = parameter(True, "This angle is measured.")
    doa_elevation: bool = parameter(True, "This angle is measured.")
    dod_azimuth: bool = parameter(True, "This angle is measured.")
    dod_elevation: bool = parameter(True, "This angle is measured.")
    detection_probability: float = parameter(0.95, "Chance that a path is reported.", low=0.01, high=1)
    clutter_rate: float = parameter(0.0, "Mean number of false paths per scan.", low=0, high=1000)
    clock: ReceiverClock = field(default_factory=ReceiverClock)
    odometry: Odometer = field(default_factory=Odometer)
    imu: Imu = field(default_factory=Imu)
    fixes: Satellites = field(default_factory=Satellites)


def named_values(receiver: Receiver) -> tuple[bool, ...]:
    """For each of a path's five values, whether `measures` has it."""
    names = set(receiver.measures.lower().replace(",", " ").split())
    if not {"toa"} <= names <= set(VALUES):
        raise InputError(
            f"`receiver.measures` is {receiver.measures!r:.80}, but must be toa, with any of "
            f"{', '.join(VALUES[1:])} after commas."
        )
    return tuple(value in names for value in VALUES)
