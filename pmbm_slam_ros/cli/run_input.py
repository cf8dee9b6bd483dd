"""What the INPUT of `pmbm-slam run` names."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pmbm_slam_ros.examples import drive_path
from pmbm_slam_ros.io.drive_folder import drive_parameters
from pmbm_slam_ros.io.recording import FolderRecording, Recording, folder_of, open_recording

if TYPE_CHECKING:
    from pmbm_slam_ros.simulation.world import World


class Input(NamedTuple):
    """`files` are those that no output may replace. Only a simulated drive has a `world` to draw."""

    name: str
    recording: Recording
    files: list[Path]
    world: "World | None" = None


def open_input(arguments: argparse.Namespace, overrides: dict[str, Any]) -> Input:
    """A path that exists wins over the name of an example or a scenario."""
    path, files = drive_path(arguments.input), [arguments.params] if arguments.params else []
    if not path.exists():
        # Imported here so that a run on recorded data does not wait for the simulator.
        from pmbm_slam_ros.simulation.scenario import load_scenario, shipped_scenarios
        from pmbm_slam_ros.simulation.simulate import simulate
        from pmbm_slam_ros.simulation.world import build_world

        if arguments.input in shipped_scenarios():
            scenario = load_scenario(arguments.input)
            drive = simulate(scenario, 0)
            parameters = drive_parameters(path, arguments.params or drive.parameters, overrides)
            recording = FolderRecording(replace(drive, parameters=parameters))
            return Input(f"the simulated scenario {path}", recording, files, build_world(scenario, 0))
    opened = open_recording(path, arguments.params, overrides, arguments.scan_topic, arguments.odom_topic)
    companions = [folder_of(path) / name for name in ("params.yaml", "landmarks.csv")]
    return Input(arguments.input, opened, [path, *companions, *files])
