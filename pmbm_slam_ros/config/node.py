"""The parameters that only the ROS nodes read. They stand at the top level of a parameter file."""

from dataclasses import dataclass

from pmbm_slam_ros.config.schema import parameter


@dataclass(frozen=True)
class NodeParameters:
    autostart: bool = parameter(True, "Whether the node configures and activates itself.")
    odom_input: str = parameter(
        "pose", "What is read of an Odometry message, live or in a bag.", choices=("pose", "twist")
    )
    odom_frame: str = parameter("", "The odometry frame. Empty: as the Odometry message says.")
    base_frame: str = parameter("", "The vehicle's frame. Empty: as the Odometry message says.")
    publish_tf: bool = parameter(True, "Whether to publish the transform from the map on `/tf`.")
    transform_tolerance: float = parameter(0.1, "How far that transform is dated ahead, s.", low=0, high=10)


@dataclass(frozen=True)
class SimulatorParameters:
    scenario: str = parameter(
        "", "A shipped scenario, a scenario file, a drive folder or a bag. Empty: the lap."
    )
    rate: float = parameter(1.0, "How many times faster than real time it plays.", low=1e-3, high=1000)
    publish_clock: bool = parameter(False, "Whether to keep the recording's stamps and publish `/clock`.")
    scan_topic: str = parameter("", "Which scans to play from a bag that has several such topics.")
    odom_topic: str = parameter("", "Which odometry to play from a bag that has several such topics.")
    raw_channels: bool = parameter(False, "Whether to play a scenario as raw channels, for `estimator_node`.")
