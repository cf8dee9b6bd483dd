"""A drive folder: `paths.csv` and `params.yaml`, with other sensors and ground truth where there are any."""

import logging
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive, TrueLandmark, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.examples import drive_path
from pmbm_slam_ros.io import drive_tables
from pmbm_slam_ros.io.bags.locating import is_bag
from pmbm_slam_ros.io.channels.estimating import estimated
from pmbm_slam_ros.io.channels.files import ChannelFolder, has_channels
from pmbm_slam_ros.io.outputs import reporting_write_errors
from pmbm_slam_ros.io.parameter_file import load_parameters, write_parameters
from pmbm_slam_ros.io.paths_table import read_paths, write_scans
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.io.true_installation import read_true_installation, write_true_installation
from pmbm_slam_ros.records import Scan

DRIVE_FILES = (
    "paths.csv",
    "odometry.csv",
    "imu.csv",
    "fixes.csv",
    "params.yaml",
    "truth.csv",
    "landmarks.csv",
    "true_installation.yaml",
)

ParameterSource = PathLike | Mapping[str, Any] | Parameters | None

_SUFFIXES = {"csv": ("csv", "tsv", "txt", "csv.txt", "csv.csv"), "yaml": ("yaml", "yml", "yaml.txt")}

logger = logging.getLogger(__name__)


def read_drive(
    path: PathLike, params: ParameterSource = None, overrides: Mapping[str, Any] | None = None
) -> Drive:
    """Reads a drive folder, a table of paths with the files beside it, or an example drive by its name.

    `params` stands in for the folder's `params.yaml`, and `overrides` replaces single values by dotted name.
    """
    folder, paths_file = locate_drive(drive_path(os.fspath(path)))
    parameters = drive_parameters(folder, params, overrides)
    if paths_file is None:
        return read_beside_scans(folder, parameters, [*estimated(ChannelFolder(folder), parameters, folder)])
    scans, parameters = read_paths(paths_file, parameters)
    return read_beside_scans(folder, parameters, scans)


def read_beside_scans(folder: Path, parameters: Parameters, scans: Sequence[Scan]) -> Drive:
    odometry_file = find_file(folder, "odometry.csv")
    odometry = (
        drive_tables.read_odometry(odometry_file, parameters.odom_input == "twist") if odometry_file else []
    )
    imu_file, fixes_file = find_file(folder, "imu.csv"), find_file(folder, "fixes.csv")
    truth, landmarks, installation = read_ground_truth(folder)
    return Drive(
        parameters,
        scans,
        odometry,
        truth,
        landmarks,
        attitudes=drive_tables.read_attitudes(imu_file) if imu_file else [],
        fixes=drive_tables.read_fixes(fixes_file, parameters.map_origin) if fixes_file else [],
        true_installation=installation,
    )


def write_drive(drive: Drive, folder: PathLike, comment: str = "") -> None:
    """Into a folder that holds no drive yet. No digit is lost. The `comment` heads `params.yaml`."""
    folder = Path(folder)
    with reporting_write_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
    write_scans(drive.scans, folder / "paths.csv")
    write_beside_scans(drive, folder, comment)


def write_beside_scans(drive: Drive, folder: Path, comment: str = "") -> None:
    for name, samples in (("odometry", drive.odometry), ("imu", drive.attitudes), ("fixes", drive.fixes)):
        if samples:
            drive_tables.write_samples(samples, folder / f"{name}.csv")
    write_companions(drive, folder, comment)


def write_companions(drive: Drive, folder: Path, comment: str = "") -> None:
    """The files that a drive has as a folder and as a bag alike: its parameters and its ground truth."""
    write_parameters(drive.parameters, folder / "params.yaml", comment)
    if drive.truth is not None:
        drive_tables.write_truth(drive.truth, folder / "truth.csv")
    if drive.landmarks is not None:
        drive_tables.write_true_landmarks(drive.landmarks, folder / "landmarks.csv")
    if drive.true_installation is not None:
        write_true_installation(drive.true_installation, folder / "true_installation.yaml")


def check_is_replaceable(folder: Path, comment: str, kind: str) -> None:
    """A drive that a command has made, and marked with its `comment`, can be made again. No other can."""
    present = [file for name in DRIVE_FILES if (file := find_file(folder, name))]
    parameters = folder / "params.yaml"
    if present and not (parameters.is_file() and comment.strip().encode() in parameters.read_bytes()):
        raise InputError(f"{present[0]} is {kind}, and would be lost. Choose another folder.")


def locate_drive(path: Path) -> tuple[Path, Path | None]:
    """The drive's folder and its table of paths, given either. A drive of raw channels has no table."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if is_bag(path):
        raise InputError(f"{path} is a rosbag. `pmbm-slam convert` makes a drive folder of it.")
    if not path.is_dir():
        return path.parent, path
    paths_file = find_file(path, "paths.csv")
    if paths_file is None and not has_channels(path):
        raise InputError(f"{path / 'paths.csv'} does not exist. A drive folder needs it, or channels/.")
    return path, paths_file


def drive_parameters(
    folder: Path, params: ParameterSource, overrides: Mapping[str, Any] | None
) -> Parameters:
    """The parameters to run a drive with, which must name a station."""
    source = find_file(folder, "params.yaml") if params is None else params
    if isinstance(source, Parameters):
        return with_overrides(source, overrides)
    parameters = load_parameters(source or {}, overrides)
    if not parameters.base_stations:
        if source is None:
            raise InputError(
                f"{folder / 'params.yaml'} does not exist. Add it, or name a file with --params."
            )
        where = "" if isinstance(source, Mapping) else f"{source}: "
        raise InputError(
            f"{where}Parameter 'base_stations' is missing. It needs at least one station, "
            "as in base_stations: {bs0: {position: [0.0, 0.0, 10.0]}}."
        )
    return parameters


def read_ground_truth(folder: Path) -> tuple[Truth | None, list[TrueLandmark] | None, Parameters | None]:
    installation_file = find_file(folder, "true_installation.yaml")
    truth_file, landmarks_file = find_file(folder, "truth.csv"), find_file(folder, "landmarks.csv")
    return (
        drive_tables.read_truth(truth_file) if truth_file else None,
        drive_tables.read_true_landmarks(landmarks_file) if landmarks_file else None,
        read_true_installation(installation_file) if installation_file else None,
    )


def find_file(folder: Path, name: str) -> Path | None:
    """The file of that name, or else the one that differs in letter case or by a like suffix."""
    if (folder / name).exists() or (folder / name).is_symlink():
        return folder / name
    stem, suffix = name.split(".")
    try:
        namesakes = sorted(file for file in folder.iterdir() if file.name.lower().partition(".")[0] == stem)
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None
    readable = [file for file in namesakes if file.name.lower().partition(".")[2] in _SUFFIXES[suffix]]
    if len(readable) > 1:
        raise InputError(f"Both {readable[0]} and {readable[1]} could be {name}. Give one of them that name.")
    if namesakes and not readable:
        logger.warning("Passing over %s. To have it read, save it as %s.", namesakes[0], name)
    return readable[0] if readable else None
