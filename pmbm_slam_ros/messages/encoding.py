"""Records to messages."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from pmbm_slam_ros.geodesy import to_geodetic
from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.messages.decoding import OWN_SERVICE, POSE_ENTRIES
from pmbm_slam_ros.records import (
    SPEED_OF_LIGHT,
    Array,
    Attitude,
    Estimate,
    Fix,
    Landmark,
    OdometryPose,
    OdometryTwist,
    RadioMap,
    Scan,
    Status,
    Wall,
)

Numbers = Sequence[float] | Array

# A zero variance, as of a tilt that is not estimated, makes the covariance singular for whoever fuses it.
_LEVEL_VARIANCE = 1e-6
_LEAST_VARIANCE = 1e-12
_LEVEL = (0.0, 0.0)
_FIX, _NO_FIX, _COVARIANCE_KNOWN = 0, -1, 3
MOST_PARTICLES = 200


def _flat(matrix: Array) -> Array:
    return np.array(matrix, dtype=np.float64).ravel()


class Encoder:
    """Builds messages with `make(type_name, **fields)`, which gives the fields left out their defaults."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self.make = make

    def time(self, stamp_ns: int) -> Any:
        sec, nanosec = divmod(int(stamp_ns), 1_000_000_000)
        return self.make("builtin_interfaces/msg/Time", sec=sec, nanosec=nanosec)

    def header(self, stamp_ns: int, frame: str) -> Any:
        return self.make("std_msgs/msg/Header", stamp=self.time(stamp_ns), frame_id=frame)

    def point(self, xyz: Numbers) -> Any:
        return self.make("geometry_msgs/msg/Point", x=float(xyz[0]), y=float(xyz[1]), z=float(xyz[2]))

    def vector(self, xyz: Numbers) -> Any:
        return self.make("geometry_msgs/msg/Vector3", x=float(xyz[0]), y=float(xyz[1]), z=float(xyz[2]))

    def quaternion(self, xyzw: Numbers) -> Any:
        x, y, z, w = map(float, xyzw)
        return self.make("geometry_msgs/msg/Quaternion", x=x, y=y, z=z, w=w)

    def placement(self, position: Numbers, xyzw: Numbers) -> Any:
        return self.make(
            "geometry_msgs/msg/Pose", position=self.point(position), orientation=self.quaternion(xyzw)
        )

    def vehicle_pose(self, state: Numbers, tilt: Numbers = _LEVEL) -> Any:
        """A Pose from x, y, z and heading, and from roll and pitch."""
        return self.placement(state, quaternions.from_rpy(tilt[0], tilt[1], state[3]))

    def channel_estimate(self, scan: Scan) -> Any:
        count = len(scan.paths)
        covariances = np.zeros((count, 25)) if scan.covariances is None else scan.covariances
        powers = np.zeros(count) if scan.powers is None else scan.powers
        paths = [
            self.make(
                "pmbm_slam_ros/msg/PathMeasurement",
                toa=float(path[0]),
                doa_azimuth=float(path[1]),
                doa_elevation=float(path[2]),
                dod_azimuth=float(path[3]),
                dod_elevation=float(path[4]),
                covariance=_flat(covariance),
                power=float(power),
            )
            for path, covariance, power in zip(scan.paths, covariances, powers, strict=True)
        ]
        header = self.header(scan.stamp_ns, scan.antenna)
        return self.make(
            "pmbm_slam_ros/msg/ChannelEstimate", header=header, station_id=scan.station, paths=paths
        )

    def odometry(self, pose: OdometryPose, twist: OdometryTwist, odom_frame: str, base_frame: str) -> Any:
        velocity = self.make(
            "geometry_msgs/msg/Twist",
            linear=self.vector((twist.speed, twist.lateral_speed, twist.vertical_speed)),
            angular=self.vector((0.0, 0.0, twist.yaw_rate)),
        )
        place = self.vehicle_pose((pose.x, pose.y, pose.z, pose.yaw), (pose.roll, pose.pitch))
        return self.make(
            "nav_msgs/msg/Odometry",
            header=self.header(pose.stamp_ns, odom_frame),
            child_frame_id=base_frame,
            pose=self.make("geometry_msgs/msg/PoseWithCovariance", pose=place),
            twist=self.make("geometry_msgs/msg/TwistWithCovariance", twist=velocity),
        )

    def imu(self, attitude: Attitude, frame: str) -> Any:
        """With an orientation alone, whose yaw means nothing."""
        absent = np.diag((-1.0, 0.0, 0.0))
        roll, pitch = np.nan_to_num((attitude.roll, attitude.pitch), nan=np.pi)  # bad, but with a quaternion
        return self.make(
            "sensor_msgs/msg/Imu",
            header=self.header(attitude.stamp_ns, frame),
            orientation=self.quaternion(quaternions.from_rpy(roll, pitch, 0.0)),
            orientation_covariance=_flat(np.diag((attitude.std**2, attitude.std**2, 1e6))),
            angular_velocity_covariance=_flat(absent),
            linear_acceleration_covariance=_flat(absent),
        )

    def gnss(self, fix: Fix, origin: Sequence[float], frame: str) -> Any:
        covariance = np.diag((fix.horizontal_std, fix.horizontal_std, fix.vertical_std)) ** 2
        return self._nav_sat_fix(
            self.header(fix.stamp_ns, frame), (fix.x, fix.y, fix.z), covariance, origin, _FIX
        )

    def fix(self, estimate: Estimate, origin: Sequence[float], frame: str) -> Any:
        """The estimate as a NavSatFix of the vehicle's `frame`. It says "no fix" while the filter is lost."""
        status = _NO_FIX if estimate.status is Status.LOST else _FIX
        covariance = estimate.covariance[:3, :3] + _LEAST_VARIANCE * np.eye(3)
        return self._nav_sat_fix(
            self.header(estimate.stamp_ns, frame), estimate.state[:3], covariance, origin, status, OWN_SERVICE
        )

    def _nav_sat_fix(
        self,
        header: Any,
        place: Numbers,
        covariance: Array,
        origin: Sequence[float],
        status: int,
        service: int = 0,
    ) -> Any:
        latitude, longitude, altitude = to_geodetic(place, origin).tolist()
        return self.make(
            "sensor_msgs/msg/NavSatFix",
            header=header,
            status=self.make("sensor_msgs/msg/NavSatStatus", status=status, service=service),
            latitude=latitude,
            longitude=longitude,
            altitude=altitude,
            position_covariance=_flat(covariance),
            position_covariance_type=_COVARIANCE_KNOWN,
        )

    def pose(self, estimate: Estimate, frame: str) -> Any:
        covariance = np.zeros((6, 6)) if estimate.pose_covariance is None else estimate.pose_covariance.copy()
        covariance[POSE_ENTRIES] = estimate.covariance[:4, :4]
        least = [_LEAST_VARIANCE] * 3 + [_LEVEL_VARIANCE] * 2 + [_LEAST_VARIANCE]
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), least))
        pose = self.make(
            "geometry_msgs/msg/PoseWithCovariance",
            pose=self.vehicle_pose(estimate.state, (estimate.roll, estimate.pitch)),
            covariance=_flat(covariance),
        )
        header = self.header(estimate.stamp_ns, frame)
        return self.make("geometry_msgs/msg/PoseWithCovarianceStamped", header=header, pose=pose)

    def clock_estimate(self, estimate: Estimate, frame: str) -> Any:
        return self.make(
            "pmbm_slam_ros/msg/ClockEstimate",
            header=self.header(estimate.stamp_ns, frame),
            bias=float(estimate.state[4]) / SPEED_OF_LIGHT,
            drift=float(estimate.clock_drift) / SPEED_OF_LIGHT,
            covariance=_flat(estimate.clock_covariance) / SPEED_OF_LIGHT**2,
        )

    def stamped_pose(self, stamp_ns: int, state: Numbers, frame: str, tilt: Numbers = _LEVEL) -> Any:
        """A PoseStamped, which has no covariance: the truth, or a point of a trajectory."""
        header = self.header(stamp_ns, frame)
        return self.make("geometry_msgs/msg/PoseStamped", header=header, pose=self.vehicle_pose(state, tilt))

    def path(self, stamped_poses: Iterable[Any], stamp_ns: int, frame: str) -> Any:
        """A Path through messages that `stamped_pose` made."""
        return self.make("nav_msgs/msg/Path", header=self.header(stamp_ns, frame), poses=list(stamped_poses))

    def pose_array(self, states: Array, stamp_ns: int, frame: str) -> Any:
        """At most `MOST_PARTICLES` of the states, evenly chosen."""
        chosen = np.linspace(0, len(states) - 1, min(len(states), MOST_PARTICLES)).astype(int)
        poses = [self.vehicle_pose(state) for state in states[chosen]]
        return self.make("geometry_msgs/msg/PoseArray", header=self.header(stamp_ns, frame), poses=poses)

    def transform(
        self, stamp_ns: int, state: Numbers, parent: str, child: str, tilt: Numbers = _LEVEL
    ) -> Any:
        """A TFMessage that puts `child` at x, y, z and heading in `parent`."""
        return self._transform(
            stamp_ns, state, quaternions.from_rpy(tilt[0], tilt[1], state[3]), parent, child
        )

    def matrix_transform(self, stamp_ns: int, pose: Array, parent: str, child: str) -> Any:
        return self._transform(stamp_ns, pose[:3, 3], quaternions.from_matrix(pose[:3, :3]), parent, child)

    def _transform(self, stamp_ns: int, place: Numbers, xyzw: Numbers, parent: str, child: str) -> Any:
        transform = self.make(
            "geometry_msgs/msg/Transform", translation=self.vector(place), rotation=self.quaternion(xyzw)
        )
        stamped = self.make(
            "geometry_msgs/msg/TransformStamped",
            header=self.header(stamp_ns, parent),
            child_frame_id=child,
            transform=transform,
        )
        return self.make("tf2_msgs/msg/TFMessage", transforms=[stamped])

    def radio_map(self, radio_map: RadioMap, stamp_ns: int) -> Any:
        return self.make(
            "pmbm_slam_ros/msg/RadioMap",
            header=self.header(stamp_ns, radio_map.frame),
            landmarks=[self._landmark(landmark) for landmark in radio_map.landmarks],
            walls=[self._wall(wall) for wall in radio_map.walls],
        )

    def _landmark(self, landmark: Landmark) -> Any:
        return self.make(
            "pmbm_slam_ros/msg/Landmark",
            id=int(landmark.id),
            type=int(landmark.type),
            station_id=landmark.station,
            existence=float(landmark.existence),
            type_probability=float(landmark.type_probability),
            position=self.point(landmark.position),
            covariance=_flat(landmark.covariance),
        )

    def _wall(self, wall: Wall) -> Any:
        return self.make(
            "pmbm_slam_ros/msg/Wall",
            landmark_id=int(wall.landmark_id),
            station_id=wall.station,
            point=self.point(wall.point),
            normal=self.vector(wall.normal),
            distance_std=float(wall.distance_std),
            outline=[self.point(corner) for corner in wall.outline],
        )
