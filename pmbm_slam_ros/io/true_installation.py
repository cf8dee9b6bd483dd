"""`true_installation.yaml`: where a drive's stations and antennas really are. It serves scoring only."""

from pathlib import Path
from typing import Any

import yaml

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.outputs import replacing
from pmbm_slam_ros.io.yaml_file import read_yaml

_ONLY_ANTENNA = "antenna"


def read_true_installation(path: Path) -> Parameters:
    """A vehicle's only antenna may stand under `antenna`, without an id."""
    content = read_yaml(path)
    if isinstance(content, dict) and _ONLY_ANTENNA in content:
        content["antennas"] = {_ONLY_ANTENNA: content.pop(_ONLY_ANTENNA)}
    try:
        return parse_parameters(content)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_true_installation(installation: Parameters, path: Path) -> None:
    def pose(mount: Any) -> dict[str, Any]:
        return {"position": list(map(float, mount.position)), "rpy": list(map(float, mount.rpy))}

    content: dict[str, Any] = {
        "base_stations": {
            name: {**pose(station), "clock_offset_m": float(station.clock_offset_m)}
            for name, station in installation.base_stations.items()
        },
        "antennas": {name: pose(antenna) for name, antenna in installation.antennas.items()},
    }
    with replacing(path) as stream:
        yaml.safe_dump(content, stream, default_flow_style=None, sort_keys=False)
