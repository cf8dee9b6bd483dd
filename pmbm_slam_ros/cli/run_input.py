"""What the INPUT of `pmbm-slam run` names."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pmbm_slam_ros.cli.options import TOPICS
from pmbm_slam_ros.config.values import suggestion
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.examples import drive_path, example_drives
from pmbm_slam_ros.io.drive_folder import drive_parameters
from pmbm_slam_ros.io.parameter_file import parse_overrides
from pmbm_slam_ros.io.recording import FolderRecording, Recording, folder_of, is_recording, open_recording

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
    changes = parse_overrides(arguments.scenario_overrides)
    if not is_recording(path):
        return _simulated(arguments, overrides, changes, [path, *files])
    if changes:
        raise InputError(f"{path} is a drive, so it has no scenario to change with -s.")
    topics = {name: getattr(arguments, name, None) for name in TOPICS}
    opened = open_recording(path, arguments.params, overrides, **topics)
    companions = [folder_of(path) / name for name in ("params.yaml", "landmarks.csv")]
    return Input(arguments.input, opened, [path, *companions, *files])


def _simulated(
    arguments: argparse.Namespace, overrides: dict[str, Any], changes: dict[str, Any], files: list[Path]
) -> Input:
    # Imported here so that a run on recorded data does not wait for the simulator.
    from pmbm_slam_ros.simulation.scenario import load_scenario, shipped_scenarios
    from pmbm_slam_ros.simulation.simulate import simulate
    from pmbm_slam_ros.simulation.world import build_world

    path, names = Path(arguments.input), [*example_drives(), *shipped_scenarios()]
    if not path.exists() and arguments.input not in names:
        raise InputError(f"{path} does not exist.{suggestion(arguments.input, names, 0.75)}")
    scenario = load_scenario(arguments.input, changes)
    drive = simulate(scenario, 0)
    parameters = drive_parameters(path, arguments.params or drive.parameters, overrides)
    recording = FolderRecording(replace(drive, parameters=parameters))
    files = [file for file in files if file.exists()]
    if scenario.ideal_paths:
        return Input(f"the ideal paths of {path}", recording, [*files, Path(scenario.ideal_paths)])
    return Input(f"the simulated scenario {path}", recording, files, build_world(scenario, 0))
