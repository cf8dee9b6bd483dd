"""The raw channels that `simulator_node` plays in place of paths."""

from dataclasses import replace
from pathlib import Path

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.io.channels.raw_drive import RawDrive, is_raw, open_raw_drive
from pmbm_slam_ros.simulation.scenario import load_scenario, shipped_scenarios
from pmbm_slam_ros.simulation.sounder import simulate_channels


def holds_channels(scenario: str, scan_topic: str = "") -> bool:
    """Whether this names a drive folder or a bag of raw channels."""
    path = Path(scenario).expanduser()
    return scenario not in ("", *shipped_scenarios()) and path.exists() and is_raw(path, scan_topic or None)


def load_raw_drive(scenario: str, seed: int, parameters: Parameters | None = None) -> RawDrive:
    """A folder of channels as it is, with `parameters` in place of its own; anything else is simulated."""
    if not holds_channels(scenario):
        return simulate_channels(load_scenario(scenario or None), seed)
    raw = open_raw_drive(Path(scenario).expanduser(), None, {})
    return raw._replace(drive=replace(raw.drive, parameters=parameters or raw.drive.parameters))
