"""Tells a bag from a drive folder and finds its storage files, without importing rosbags."""

import logging
import re
from pathlib import Path, PurePosixPath

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.io.yaml_file import read_yaml

_STORAGE_NAME = re.compile(r"[^.].*\.(db3|mcap)(\.zstd)?", re.IGNORECASE | re.DOTALL)

logger = logging.getLogger(__name__)


def is_bag(path: PathLike) -> bool:
    """Whether this is a bag's folder or one of its files. A folder with a `paths.csv` is a drive folder."""
    path = Path(path)
    if not path.is_dir():
        return (
            path.name == "metadata.yaml" or path.suffix == ".bag" or bool(_STORAGE_NAME.fullmatch(path.name))
        )
    return not (path / "paths.csv").exists() and ((path / "metadata.yaml").exists() or bool(_found_in(path)))


def storage_files(path: Path) -> list[Path]:
    """A bag's files in the order of recording."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if path.suffix == ".bag" and path.is_file():
        raise InputError(f"{path} is a ROS 1 bag. Convert it with rosbags-convert first.")
    if path.is_file() and path.name != "metadata.yaml":
        return [path]
    folder = path if path.is_dir() else path.parent
    files = _found_in(folder)
    if not files:
        raise InputError(f"{folder} has no .db3 or .mcap file.")
    listed = _listed_in(folder)
    if listed is None:
        return files
    by_name = {file.name: file for file in files}
    if missing := [name for name in listed if name not in by_name]:
        logger.warning("%s lacks %s. Reading the files that are there.", folder, ", ".join(missing))
        return files
    if unlisted := [name for name in by_name if name not in listed]:
        logger.warning("Passing over %s, which metadata.yaml does not list.", ", ".join(unlisted))
    return [by_name[name] for name in listed]


def _found_in(folder: Path) -> list[Path]:
    """In natural order, `_9` before `_10`. A file caught being compressed is there twice, and counts once."""
    files = {file for file in folder.iterdir() if _STORAGE_NAME.fullmatch(file.name) and file.is_file()}
    return sorted(
        (file for file in files if file.with_suffix("") not in files),
        key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name),
    )


def _listed_in(folder: Path) -> list[str] | None:
    try:
        names = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]["relative_file_paths"]
        if names:
            return list(dict.fromkeys(PurePosixPath(name).name for name in names))
    except (InputError, KeyError, TypeError):
        pass
    logger.warning(
        "%s has no usable metadata.yaml, as after a power loss. Reading its files directly.", folder
    )
    return None
