"""What goes into the estimator and what comes out. Stamps are integer nanoseconds, all else is SI."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum, IntEnum
from typing import Any

import numpy as np

Array = np.ndarray
Record = Any  # one element of a structured array

SPEED_OF_LIGHT = 299_792_458.0
_PROTECTION_SIGMAS = 3.72  # √(-2 ln 0.001), along the longest axis


@dataclass(frozen=True, eq=False)
class Scan:
    """One station's paths at one antenna at one instant.

    `paths` is (n, 5): TOA in s, DOA azimuth and elevation, DOD azimuth and elevation; NaN is a value not
    measured. `covariances` is (n, 5, 5), where a zero variance takes `sensor.std`. `powers` is (n,), linear.
    """

    stamp_ns: int
    paths: Array
    covariances: Array | None = None
    powers: Array | None = None
    station: str = ""
    antenna: str = ""


@dataclass(frozen=True)
class OdometryTwist:
    """Speeds forward, left and up, and the yaw rate, held until the next sample."""

    stamp_ns: int
    speed: float
    yaw_rate: float
    lateral_speed: float = 0.0
    vertical_speed: float = 0.0


@dataclass(frozen=True)
class OdometryPose:
    """The pose in the odometry frame. Its increments are used, and its roll and pitch unless they stay 0."""

    stamp_ns: int
    x: float
    y: float
    yaw: float
    z: float = 0.0
    roll: float = 0.0
    pitch: float = 0.0


Odometry = OdometryTwist | OdometryPose


@dataclass(frozen=True)
class Attitude:
    """Roll and pitch of base_link (REP 103: pitch is nose down). A `std` of 0 takes a default."""

    stamp_ns: int
    roll: float
    pitch: float
    std: float = 0.0


@dataclass(frozen=True)
class Fix:
    """A fix in the map, of a satellite antenna at `lever` in base_link. `horizontal_std` is per axis."""

    stamp_ns: int
    x: float
    y: float
    z: float
    horizontal_std: float
    vertical_std: float
    lever: tuple[float, float, float] = (0.0, 0.0, 0.0)


Event = Scan | Odometry | Attitude | Fix


class Status(Enum):
    WAITING = "waiting"
    STARTING = "starting"
    TRACKING = "tracking"
    DEAD_RECKONING = "dead reckoning"
    LOST = "lost"


class StationUse(Enum):
    IN_USE = "in use"
    OUT_OF_SIGHT = "out of sight"
    EXCLUDED = "excluded"


@dataclass(frozen=True)
class StationState:
    """What becomes of a station's direct path. `cause` says why it is excluded, or what was wrong with it."""

    use: StationUse
    cause: str = ""

    def __str__(self) -> str:
        return f"{self.use.value} ({self.cause})" if self.cause else self.use.value


class LandmarkType(IntEnum):
    BASE_STATION = 0
    VIRTUAL_ANCHOR = 1
    SCATTERER = 2
    MULTI_BOUNCE = 3
    MOVING = 4


@dataclass(frozen=True, eq=False)
class Estimate:
    """The vehicle after one scan.

    `state` is x, y, z, heading and clock bias in m, with the (5, 5) `covariance`; both are NaN until the
    start is found. `clock_covariance` is that of bias (m) and `clock_drift` (m/s). `step_seconds` is the
    computing time that the scan took. `pose_covariance` is (6, 6), over x, y, z, roll, pitch and heading.
    `cause` is the likely reason for a `status` other than tracking, if one is known. `stations` has those
    that were heard last, by name. `aids` has `gnss`, `imu` and `odometry`, as far as they have been heard.
    """

    stamp_ns: int
    status: Status
    state: Array
    covariance: Array
    clock_drift: float
    clock_covariance: Array
    step_seconds: float
    roll: float = 0.0
    pitch: float = 0.0
    pose_covariance: Array | None = None
    cause: str = ""
    stations: Mapping[str, StationState] = field(default_factory=dict)
    aids: Mapping[str, StationState] = field(default_factory=dict)

    @property
    def has_pose(self) -> bool:
        return bool(np.isfinite(self.state[0]))

    @property
    def protection_level(self) -> float:
        """The horizontal error that is exceeded once in 1000, in m. Infinite if no pose is offered."""
        if self.status not in (Status.TRACKING, Status.DEAD_RECKONING):
            return math.inf
        (xx, xy), (_, yy) = self.covariance[:2, :2].tolist()
        return _PROTECTION_SIGMAS * math.sqrt(0.5 * (xx + yy) + math.hypot(0.5 * (xx - yy), xy))


@dataclass(frozen=True, eq=False)
class Landmark:
    """A source of paths, as its most probable type. `seen_from` is (n, 2): places where it was heard.

    It is `confirmed` once it has held still while the vehicle moved, and tentative until then.
    """

    id: int
    type: LandmarkType
    station: str
    existence: float
    type_probability: float
    position: Array
    covariance: Array
    seen_from: Array = field(default_factory=lambda: np.empty((0, 2)))
    confirmed: bool = True


@dataclass(frozen=True, eq=False)
class Wall:
    """An unbroken stretch of a plane. `outline` is (n, 3): the corners of the patch that has reflected.

    Of the virtual anchors that share it, `landmark_id` and `station` name the one whose plane it has.
    """

    landmark_id: int
    station: str
    point: Array
    normal: Array
    distance_std: float
    outline: Array


@dataclass(frozen=True, eq=False)
class RadioMap:
    """Landmarks and walls in `frame`. The stations that they belong to are among the landmarks."""

    frame: str
    landmarks: tuple[Landmark, ...]
    walls: tuple[Wall, ...]


@dataclass(frozen=True, eq=False)
class Ray:
    """A path in use, for drawing: the (n, 3) `points` run from the station to the antenna."""

    landmark_id: int
    type: LandmarkType
    points: Array
    steers: bool
