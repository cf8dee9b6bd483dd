"""What a study runs on: a scenario or a recorded drive, and the parameters that the filters get."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import Parser, dotted_items, flatten, with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.examples import drive_path
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.io.map_file import starting_map
from pmbm_slam_ros.io.node_sections import WRAPPER
from pmbm_slam_ros.io.parameter_file import load_parameters
from pmbm_slam_ros.io.recording import is_recording, open_recording
from pmbm_slam_ros.io.yaml_file import read_yaml
from pmbm_slam_ros.records import RadioMap
from pmbm_slam_ros.simulation.receiver import receive
from pmbm_slam_ros.simulation.scenario import DEFAULT, Scenario, load_scenario
from pmbm_slam_ros.simulation.simulate import simulate


@dataclass(frozen=True, eq=False)
class Setup:
    """Complete in itself, so that a worker needs no file.

    With only a `recorded` drive, runs differ in the filter's seed alone. With a `scenario` too, that drive
    holds the ideal paths on which the scenario's receiver is put.
    """

    scenario: Scenario | None = None
    recorded: Drive | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    radio_map: RadioMap | None = None

    def drive(self, run: int) -> Drive:
        """The drive as the filters get it. The run's number seeds the scenario and adds to their seed."""
        drive = self._made(self.scenario, run)
        parameters = with_overrides(drive.parameters, self.overrides)
        return replace(drive, parameters=replace(parameters, seed=(parameters.seed + run) % 2**63))

    def honest_drive(self, run: int) -> Drive:
        """The same drive with its true noise stated, as the bound needs it."""
        if self.scenario is None:
            return self._made(None, run)
        stated = {key: value for key, value in self.scenario.stated.items() if key != "sensor.std"}
        receiver = replace(self.scenario.receiver, stated_noise_factor=1.0)
        return self._made(replace(self.scenario, receiver=receiver, stated=stated), run)

    def _made(self, scenario: Scenario | None, run: int) -> Drive:
        if self.recorded is not None:
            return self.recorded if scenario is None else receive(self.recorded, scenario, run)
        assert scenario is not None
        return simulate(scenario, run)


def load_setup(
    source: str | Path | None,
    params: Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    scenario_overrides: Mapping[str, Any] | None = None,
) -> Setup:
    """`source` is a drive or a bag if there is one at that path, and else a scenario."""
    path = drive_path(source or DEFAULT)
    if not (source and is_recording(path)):
        return scenario_setup(load_scenario(source, scenario_overrides), params, overrides)
    if scenario_overrides:
        raise InputError(
            f"{path} is a drive, so it has no scenario to change. To put a receiver on ideal paths, "
            "name their folder as `ideal_paths` in a scenario file."
        )
    recording = open_recording(path, params, overrides)
    recording.events()  # refuses a drive that lacks the odometry which its motion model needs
    return _checked(Setup(recorded=recording.drive()))


def scenario_setup(
    scenario: Scenario, params: Path | None = None, overrides: Mapping[str, Any] | None = None
) -> Setup:
    """The file's values are laid over the scenario's own, but for the start, which each run draws anew."""
    values = _given_values(params) if params else {}
    values.pop("initial.state", None)
    ideal = read_drive(scenario.ideal_paths) if scenario.ideal_paths else None
    return _checked(Setup(scenario, ideal, {**values, **(overrides or {})}))


def _given_values(path: Path) -> dict[str, Any]:
    """Only what the file sets, without the defaults of the rest."""
    values, parser = flatten(load_parameters(path)), Parser(Parameters)
    keys = (re.split(rf"(?i){WRAPPER}\s*\.", key)[-1] for key, _ in dotted_items(read_yaml(path) or {}))
    names = {parser.resolve(key)[0] for key in keys}
    return {name: value for name, value in values.items() if name in names}


def _checked(setup: Setup) -> Setup:
    first = setup.drive(0)
    if first.truth is None:
        raise InputError("A comparison needs the drive's truth.csv. Without it, use `pmbm-slam run`.")
    return replace(setup, radio_map=starting_map(first.parameters))
