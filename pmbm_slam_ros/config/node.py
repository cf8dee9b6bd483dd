"""The parameters that only the ROS node reads. They stand at the top level of a parameter file."""

from dataclasses import dataclass

from pmbm_slam_ros.config.schema import parameter


@dataclass(frozen=True)
class NodeParameters:
    odom_frame: str = parameter("", "The odometry frame. Empty: as the Odometry message says.")
    base_frame: str = parameter("", "The vehicle's frame. Empty: as the Odometry message says.")
    publish_tf: bool = parameter(True, "Whether to publish the transform from the map on `/tf`.")
    transform_tolerance: float = parameter(0.1, "How far that transform is dated ahead, s.", low=0, high=10)
