"""The SLAM node on a vehicle."""

from launch import LaunchDescription
from launch.actions import OpaqueFunction

from pmbm_slam_ros.ros.launching import common_arguments, nodes, shipped


def generate_launch_description():
    return LaunchDescription(
        [
            *common_arguments("config/slam.yaml", use_sim_time="", rviz="false"),
            OpaqueFunction(function=lambda context: nodes(context, shipped("slam.yaml"))),
        ]
    )
