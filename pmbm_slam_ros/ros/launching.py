"""What the three launch files share."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix, get_package_share_directory
from launch.actions import DeclareLaunchArgument, LogInfo, Shutdown
from launch_ros.actions import Node

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.yaml_file import read_yaml
from pmbm_slam_ros.ros.launch_parameters import first_value, sections_of, uses_sim_time, write_temporary

PACKAGE = "pmbm_slam_ros"


def shipped(name: str) -> Path:
    return Path(get_package_share_directory(PACKAGE), "config", name)


def common_arguments(params_file: str, use_sim_time: str, rviz: str) -> list[Any]:
    """`params_file` says which file serves by default. The other two are the defaults themselves."""
    return [
        DeclareLaunchArgument("params_file", default_value="", description=f"Replaces {params_file}."),
        DeclareLaunchArgument(
            "filter", default_value="", description="joint, mpmb, pmb, pmbm or phd. Empty: as the file says."
        ),
        DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics."),
        DeclareLaunchArgument(
            "use_sim_time", default_value=use_sim_time, description="Follow /clock. Empty: as the file says."
        ),
        DeclareLaunchArgument(
            "raw_channels",
            default_value="",
            description="Start estimator_node. Empty: if a recording needs it.",
        ),
        DeclareLaunchArgument("rviz", default_value=rviz, description="Start RViz."),
    ]


def nodes(
    context: Any, default: Path | Mapping[str, Any], player: Mapping[str, Any] | None = None
) -> list[Any]:
    """The SLAM node, with `default` unless `params_file` is given; RViz, and the `player`, if any."""
    arguments = context.launch_configurations
    source = Path(arguments["params_file"]).expanduser() if arguments["params_file"] else default
    overrides = {"filter": arguments["filter"]} if arguments["filter"] else {}
    if arguments["use_sim_time"]:
        overrides["use_sim_time"] = _flag(arguments, "use_sim_time")
    content = read_yaml(source) if isinstance(source, Path) else source
    sections = sections_of(content, overrides)
    sim_time = uses_sim_time(sections, arguments.get("global_params", ()))
    # Left unsaid otherwise, since a node's own file would override what a parent launch has set.
    clock = {"use_sim_time": True} if sim_time else {}

    def node(executable: str, own: Mapping[str, Any]) -> Any:
        return Node(
            package=PACKAGE,
            executable=executable,
            namespace=arguments["namespace"] or None,
            parameters=[write_temporary(sections_of(content, {**clock, **overrides, **own}))],
            output="screen",
            on_exit=lambda event, _: Shutdown(reason=f"{executable} failed") if event.returncode else None,
        )

    actions = [LogInfo(msg=f"Parameters: {source if isinstance(source, Path) else 'those of the scenario'}")]
    actions.append(node("slam_node", {}))
    if _wants_estimator(arguments, player):
        actions.append(node("estimator_node", {}))
        player = player and {**player, "raw_channels": True}
    if player is not None:
        own = {name: value for name, value in player.items() if value != ""}
        actions.append(node("simulator_node", {**own, **({"publish_clock": True} if sim_time else {})}))
    if _flag(arguments, "rviz"):
        actions.append(
            _rviz(arguments["namespace"], str(first_value(sections, "map_frame", "map")), sim_time)
        )
    return actions


def _wants_estimator(arguments: Mapping[str, str], player: Mapping[str, Any] | None) -> bool:
    if arguments["raw_channels"] or not player:
        return bool(arguments["raw_channels"]) and _flag(arguments, "raw_channels")
    from pmbm_slam_ros.ros.raw_playback import holds_channels

    return holds_channels(player["scenario"], player.get("scan_topic", ""))


def _rviz(namespace: str, map_frame: str, sim_time: bool) -> Any:
    try:
        get_package_prefix("rviz2")
    except PackageNotFoundError:
        return LogInfo(msg="rviz2 is not installed, so there is no viewer.")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace or None,
        arguments=["-d", str(shipped("slam.rviz")), "-f", map_frame.lstrip("/")],
        parameters=[{"use_sim_time": True}] if sim_time else None,
    )


def _flag(arguments: Mapping[str, str], name: str) -> bool:
    text = arguments[name].lower()
    if text not in ("true", "1", "false", "0"):
        raise InputError(f"The launch argument {name} must be true or false, not {arguments[name]!r}.")
    return text in ("true", "1")
