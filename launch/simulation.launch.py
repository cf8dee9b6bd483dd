"""The SLAM node, fed by the simulator with a scenario or a drive folder."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from pmbm_slam_ros.ros.launching import common_arguments, nodes, shipped


def start(context):
    arguments = context.launch_configurations
    parameters = shipped("simulation.yaml")
    if arguments["scenario"] and not arguments["params_file"]:
        from pmbm_slam_ros.config.parsing import flatten
        from pmbm_slam_ros.ros.playback import load_drive
        from pmbm_slam_ros.ros.raw_playback import holds_channels, load_raw_drive

        scenario = arguments["scenario"]
        drive = (
            load_raw_drive(scenario, seed=0).drive
            if holds_channels(scenario)
            else load_drive(scenario, seed=0)
        )
        parameters = flatten(drive.parameters)
    return nodes(context, parameters, player={name: arguments[name] for name in ("scenario", "rate")})


def generate_launch_description():
    return LaunchDescription(
        [
            *common_arguments("config/simulation.yaml, or the scenario's own", use_sim_time="", rviz="true"),
            DeclareLaunchArgument(
                "scenario",
                default_value="",
                description="A shipped scenario, a scenario file or a drive folder. Empty: as the file says.",
            ),
            DeclareLaunchArgument("rate", default_value="", description="Speed of play; 1 is real time."),
            OpaqueFunction(function=start),
        ]
    )
