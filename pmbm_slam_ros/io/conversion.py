"""Reads a drive from any source that is known, and writes it as a folder or a bag."""

import dataclasses
import logging
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.config.values import ID_PATTERN
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.locating import is_bag
from pmbm_slam_ros.io.channels.files import has_channels
from pmbm_slam_ros.io.channels.raw_drive import RawDrive
from pmbm_slam_ros.io.channels.writing import write_channels
from pmbm_slam_ros.io.datasets.kampusareena import find_kampusareena, read_kampusareena
from pmbm_slam_ros.io.datasets.nist_qd import is_nist_qd, read_nist_qd
from pmbm_slam_ros.io.datasets.oai_prs import is_oai_prs, read_oai_prs
from pmbm_slam_ros.io.datasets.wisecom import is_wisecom, read_wisecom
from pmbm_slam_ros.io.differences import with_free_clock
from pmbm_slam_ros.io.drive_folder import find_file, write_beside_scans, write_drive
from pmbm_slam_ros.io.parameter_file import load_parameters
from pmbm_slam_ros.io.recording import folder_of, open_recording

_DATA_SETS: dict[str, tuple[Callable[[Path], Any], Callable[..., Drive]]] = {
    "WiSeCom drive": (is_wisecom, read_wisecom),
    "NIST Q-D scenario": (is_nist_qd, read_nist_qd),
    "Kampusareena file": (find_kampusareena, read_kampusareena),
    "PRS log": (is_oai_prs, read_oai_prs),
}

logger = logging.getLogger(__name__)


def source_kind(source: Path) -> str:
    """`bag`, `drive folder`, or the name of a data set."""
    if not source.exists():
        raise InputError(f"{source} does not exist.")
    if is_bag(source):
        return "bag"
    if source.is_dir() and (find_file(source, "paths.csv") or has_channels(source)):
        return "drive folder"
    for kind, (is_of_kind, _) in _DATA_SETS.items():
        if is_of_kind(source):
            return kind
    if source.is_dir():
        folders = (folder for folder in sorted(source.iterdir()) if folder.is_dir())
        inner = [str(folder) for folder in folders if is_wisecom(folder) or is_nist_qd(folder)]
        hint = f" Name one of its drives: {', '.join(inner[:12])}." if inner else ""
        raise InputError(f"{source} has no paths.csv, and is neither a bag nor a known data set.{hint}")
    return "drive folder"


def read_source(source: Path, params: Path | None, overrides: Mapping[str, Any], **options: Any) -> Drive:
    """`options` go to the source's own reader. A source without parameters gets the defaults."""
    if (kind := source_kind(source)) in _DATA_SETS:
        drive = _DATA_SETS[kind][1](source, **options)
        parameters = with_overrides(load_parameters(params) if params else drive.parameters, overrides)
        is_free = math.isinf(drive.parameters.motion.std[4])
        drive = dataclasses.replace(drive, parameters=with_free_clock(parameters) if is_free else parameters)
    else:
        parameters = load_parameters(params or find_file(folder_of(source), "params.yaml") or {}, overrides)
        drive = open_recording(source, parameters, **options).drive()
    if not drive.parameters.base_stations:
        logger.warning("No station is known. Add base_stations to the new params.yaml before a run.")
    return drive


def check_destination(destination: Path) -> None:
    if destination.exists() and not (destination.is_dir() and not any(destination.iterdir())):
        raise InputError(f"{destination} exists and is not an empty folder. Choose a new name.")


def write_converted(drive: Drive, destination: Path, form: str) -> None:
    check_destination(destination)
    if form == "bag":
        from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag  # Only bags wait for rosbags.

        write_drive_bag(drive, destination)
    else:
        write_drive(_without_idle_frame(drive), destination)


def write_raw(raw: RawDrive, destination: Path, form: str, comment: str = "") -> None:
    """The channels stay raw."""
    check_destination(destination)
    if form == "bag":
        from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag

        write_drive_bag(raw.drive, destination, raw.channels(), raw.message_type)
    else:
        write_channels(raw.channels(), destination)
        write_beside_scans(raw.drive, destination, comment)


def _without_idle_frame(drive: Drive) -> Drive:
    """With a single antenna a scan's frame means nothing, and one like `car/roof` is no id."""
    frames = {scan.antenna for scan in drive.scans}
    if len(frames) > 1 or len(drive.parameters.antennas) > 1 or all(map(ID_PATTERN.fullmatch, frames)):
        return drive
    return dataclasses.replace(drive, scans=[dataclasses.replace(scan, antenna="") for scan in drive.scans])
