"""From a vehicle's messages to the estimator's events, all in its base frame: live and from bags alike."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.geodesy import USUAL_FIX_STD, checked_to_map
from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.messages.decoding import OWN_SERVICE, frame_name, scan_from, stamp_ns
from pmbm_slam_ros.messages.frames import inverse, pose_matrix
from pmbm_slam_ros.messages.imu import ImuDecoder
from pmbm_slam_ros.messages.odometry_choice import (
    ODOMETRY,
    OTHER_ODOMETRY,
    STRAIGHT_TWIST,
    TF,
    TWIST,
    OdometryChoice,
    Source,
)
from pmbm_slam_ros.messages.raw_channels import RAW_TOPICS, RawDecoder
from pmbm_slam_ros.messages.vehicle import Vehicle, antenna_id
from pmbm_slam_ros.records import Array, Attitude, Event, Fix, Odometry, OdometryPose, OdometryTwist, Scan
from pmbm_slam_ros.slam.inputs.drops import Drops

SCAN_TYPE = "pmbm_slam_ros/msg/ChannelEstimate"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
TWIST_TYPES = ("geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/TwistWithCovarianceStamped")
TF_TYPE = "tf2_msgs/msg/TFMessage"
IMU_TYPE = "sensor_msgs/msg/Imu"
FIX_TYPE = "sensor_msgs/msg/NavSatFix"

_LOG = logging.getLogger(__name__)
_UNKNOWN_HEIGHT_STD = 1000.0
_NO_FIX = -1


class BasePose(NamedTuple):
    """The base in the odometry's `frame`, which the map is tied to."""

    stamp_ns: int
    frame: str
    pose: Array
    is_from_tf: bool


def moved_frame(type_name: str, message: Any) -> str:
    """The frame whose motion an Odometry or a stamped twist tells. Some drivers put `odom` in a twist."""
    frame = frame_name(message.child_frame_id if type_name == ODOMETRY_TYPE else message.header.frame_id)
    return "" if frame.endswith("odom") else frame


def turns(message: Any) -> bool:
    """Whether a stamped twist has a turn rate. A satellite receiver's speeds east and north never do."""
    rate = getattr(message.twist, "twist", message.twist).angular
    return any(0.0 < abs(part) < math.inf for part in (rate.x, rate.y, rate.z))


def _is_empty(pose: Any) -> bool:
    place, turn = pose.position, pose.orientation
    return not any((place.x, place.y, place.z, turn.x, turn.y, turn.z))


def _pose_sample(stamp: int, pose: Array) -> OdometryPose:
    (x, y, z), (roll, pitch, yaw) = pose[:3, 3].tolist(), quaternions.rpy_of(pose)
    return OdometryPose(stamp, x, y, yaw, z, roll + 0.0, pitch + 0.0)


def _leveller(first_pose: Array, mounting: Array) -> Array:
    """Odometry from a tilted sensor often takes that sensor's first pose as its frame, which then leans.

    That is believed if it leaves the base with less than half the tilt.
    """
    as_given, if_leaning = 1.0 - first_pose[2, 2], 1.0 - (mounting @ first_pose)[2, 2]
    return mounting if if_leaning < as_given / 4 - 1e-12 else np.eye(4)


class InputDecoder:
    """Takes the `vehicle`'s antennas as they are now. `on_base_pose` hears of each `BasePose`."""

    def __init__(self, vehicle: Vehicle, on_base_pose: Callable[[BasePose], None] | None = None) -> None:
        self.parameters, self.drops = vehicle.parameters(), Drops()
        self._vehicle, self._on_base_pose = vehicle, on_base_pose
        self._choice = OdometryChoice(round(self.parameters.inputs.odometry_timeout * 1e9), self.drops)
        self._first_messages: dict[Source, Any] = {}
        self._unplaced: set[str] = set()
        self._levellers: dict[Source, Array] = {}
        self._imu, self._twist_rank = ImuDecoder(self.drops), STRAIGHT_TWIST
        raw = RawDecoder(self.parameters, self.drops)
        self._decoders: dict[str, Callable[[Any], Any]] = {
            SCAN_TYPE: lambda message: [self._placed(scan_from(message))],
            **dict.fromkeys(RAW_TOPICS, lambda message: [self._placed(scan) for scan in raw.decode(message)]),
            ODOMETRY_TYPE: self._odometry,
            TF_TYPE: self._transforms,
            IMU_TYPE: self._attitude,
            FIX_TYPE: self._fix,
            **dict.fromkeys(TWIST_TYPES, self._stamped_twist),
        }

    def decode(self, type_name: str, message: Any) -> list[Event]:
        """A TFMessage is taken as one of `/tf`. Those of `/tf_static` belong to the vehicle's tree."""
        events = self._decoders[type_name](message)
        for event in events:
            if isinstance(event, OdometryPose | OdometryTwist):
                self._imu.note_odometry(event)
        return events

    @property
    def followed(self) -> Source | None:
        """The source of the odometry."""
        return self._choice.followed

    def finish(self) -> list[Odometry]:
        """What is still held at the end of a recording."""
        firsts = [(source, first) for source, first in self._first_messages.items() if first is not None]
        return [one for source, first in firsts for one in self._pose(source, first)] + self._choice.finish()

    def _placed(self, scan: Scan) -> Scan:
        if not self.parameters.antennas and scan.antenna:
            self._mounting(scan.antenna, "antenna")
        name = antenna_id(scan.antenna, self.parameters)
        return scan if name == scan.antenna else replace(scan, antenna=name)

    def _odometry(self, message: Any) -> list[Odometry]:
        """While the pose stays empty, as from a driver that knows only speeds, the twist is read."""
        frame, wanted = frame_name(message.header.frame_id), frame_name(self.parameters.odom_frame)
        rank = ODOMETRY if wanted in ("", frame) else OTHER_ODOMETRY
        source = Source(rank, frame, moved_frame(ODOMETRY_TYPE, message))
        if frame == frame_name(self.parameters.map_frame) and not wanted:
            text = f"The odometry is in the map's frame {frame!r}, so it cannot be tied to the map on /tf"
            self.drops.add("odometry in the map frame", f"{text}. Rename one of the two")
        has_pose = source in self._levellers or not _is_empty(message.pose.pose)
        if not has_pose and source not in self._first_messages and self.parameters.odom_input == "pose":
            self._first_messages[source] = message
            return []
        first, self._first_messages[source] = self._first_messages.get(source), None
        read = self._pose if has_pose else self._twist
        return [sample for each in (first, message) if each is not None for sample in read(source, each)]

    def _pose(self, source: Source, message: Any) -> list[Odometry]:
        stamp, given = stamp_ns(message.header.stamp), message.pose.pose
        mounting = self._mounting(source.child, "odometry")
        pose = pose_matrix(given.position, given.orientation) @ inverse(mounting)
        if source not in self._levellers and np.isfinite(pose).all():
            self._levellers[source] = _leveller(pose, mounting)
        if self.parameters.odom_input == "twist":
            samples = self._twist(source, message)
        else:
            samples = self._choice.add(
                source, _pose_sample(stamp, self._levellers.get(source, mounting) @ pose)
            )
        if self._on_base_pose and self._choice.followed in (None, source):
            self._on_base_pose(BasePose(stamp, source.frame, pose, False))
        return samples

    def _stamped_twist(self, message: Any) -> list[Odometry]:
        self._twist_rank = TWIST if turns(message) else self._twist_rank
        return self._twist(Source(self._twist_rank, "", moved_frame(TWIST_TYPES[0], message)), message)

    def _twist(self, source: Source, message: Any) -> list[Odometry]:
        """v = R v' + t × ω and ω = R ω', for a sensor at (R, t) on the base."""
        twist, mounting = (
            getattr(message.twist, "twist", message.twist),
            self._mounting(source.child, "odometry"),
        )
        velocity, rate = ((each.x, each.y, each.z) for each in (twist.linear, twist.angular))
        if (mounting != np.eye(4)).any():
            rate = mounting[:3, :3] @ rate
            velocity = mounting[:3, :3] @ velocity + np.cross(mounting[:3, 3], rate)
        forward, left, up = map(float, velocity)
        sample = OdometryTwist(stamp_ns(message.header.stamp), forward, float(rate[2]), left, up)
        return self._choice.add(source, sample)

    def _transforms(self, message: Any) -> list[Odometry]:
        tree = self._vehicle.tree
        moved = tree.add_moving(message)
        found = tree.odometry(self._vehicle.base, moved) if moved else None
        if found is None:
            return []
        stamp, frame, pose = found
        if self._on_base_pose:
            self._on_base_pose(BasePose(stamp, frame, pose, True))
        return self._choice.add(Source(TF, frame, self._vehicle.base), _pose_sample(stamp, pose))

    def _attitude(self, message: Any) -> list[Attitude]:
        return self._imu.decode(message, self._mounting(frame_name(message.header.frame_id), "IMU"))

    def _fix(self, message: Any) -> list[Event]:
        origin = self.parameters.map_origin
        if message.status.service & OWN_SERVICE:
            self.drops.add(
                "own fix", "Passed over a fix that this package has published. Remap `fix` or `gnss`"
            )
            return []
        if message.status.status == _NO_FIX:
            self.drops.add("receiver without a fix", "Passed over a fix whose status says that it is none")
            return []
        if message.status.status < 0:
            text = f"Dropped a fix with the status {message.status.status}. Its driver must fill that in"
            self.drops.add("fix of unknown status", text)
            return []
        has_height = math.isfinite(message.altitude) or origin is None
        place = message.latitude, message.longitude, message.altitude if has_height else origin[2]  # type: ignore[index]
        try:
            x, y, z = checked_to_map(place, origin, "it").tolist()
        except InputError as error:
            self.drops.add(
                "bad fix" if origin else "fix without map_origin", f"Dropped a fix: {error}".rstrip(".")
            )
            return []
        east, north, up = (message.position_covariance[entry] for entry in (0, 4, 8))
        variances = (max(east, north), up) if message.position_covariance_type else (0.0, 0.0)
        horizontal, vertical = (
            math.sqrt(variance) if variance > 0.0 else usual
            for variance, usual in zip(variances, USUAL_FIX_STD, strict=True)
        )
        forward, left, height = self._mounting(frame_name(message.header.frame_id), "fix")[:3, 3].tolist()
        stds = horizontal, vertical if has_height else _UNKNOWN_HEIGHT_STD
        return [Fix(stamp_ns(message.header.stamp), x, y, z, *stds, (forward, left, height))]

    def _mounting(self, frame: str, sensor: str) -> Array:
        mounting = self._vehicle.mounting(frame)
        if mounting is None:
            base = self._vehicle.base
            text = f"Took the {sensor} in {frame!r:.80} to be at {base!r}: /tf_static does not join the two"
            if sensor == "odometry":
                self.drops.add("odometry of another frame", text)
            elif sensor not in self._unplaced:
                self._unplaced.add(sensor)
                _LOG.warning("%s", text)
        return np.eye(4) if mounting is None else mounting
