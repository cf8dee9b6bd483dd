"""The SLAM node, fed from a bag on simulated time."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.locating import is_bag
from pmbm_slam_ros.ros.launching import common_arguments, nodes, shipped


def start(context):
    arguments = context.launch_configurations
    bag = Path(arguments["bag"]).expanduser().resolve()
    if not bag.exists() or not is_bag(bag):
        raise InputError(f"{bag} is not a rosbag: a folder with .db3 or .mcap files, or one such file.")
    own = (bag if bag.is_dir() else bag.parent) / "params.yaml"
    player = {
        "scenario": str(bag),
        **{name: arguments[name] for name in ("rate", "scan_topic", "odom_topic")},
    }
    return nodes(context, own if own.is_file() else shipped("slam.yaml"), player)


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The rosbag to play."),
            *common_arguments("the bag's params.yaml, or config/slam.yaml", use_sim_time="true", rviz="true"),
            DeclareLaunchArgument("rate", default_value="", description="Speed of play; 1 is real time."),
            DeclareLaunchArgument("scan_topic", default_value="", description="If the bag has several."),
            DeclareLaunchArgument("odom_topic", default_value="", description="If the bag has several."),
            OpaqueFunction(function=start),
        ]
    )
