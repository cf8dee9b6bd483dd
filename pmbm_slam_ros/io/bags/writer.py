"""Writes bags that `ros2 bag play` takes on Humble and later."""

import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

from rosbags import interfaces
from rosbags.rosbag2 import Writer

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.storage import URI_CHARACTERS
from pmbm_slam_ros.io.outputs import reporting_write_errors
from pmbm_slam_ros.io.stamps import NANOSECONDS, format_stamp
from pmbm_slam_ros.io.yaml_file import read_yaml
from pmbm_slam_ros.messages.typestore import typestore

# Version 9 stores QoS in a form that Humble cannot parse, and Humble has no MCAP plugin by default.
_FORMAT_VERSION: Final = 8
_CONTENT_KEY = "pmbm_slam_content"
_LATCHED_TOPICS = ("/radio_map", "/tf_static")


class BagWriter:
    """`folder` is where the bag stands while it is written; files put there go with it."""

    def __init__(self, writer: Writer) -> None:
        self.folder = writer.path
        self._writer = writer
        self._connections: dict[str, interfaces.Connection] = {}
        self._log_time_ns = 0

    def write(self, topic: str, stamp_ns: int, message: Any) -> None:
        """A message is logged at its stamp, but never before an earlier one, so the order is kept."""
        if not 0 <= stamp_ns < 2**31 * NANOSECONDS:
            raise InputError(f"A bag cannot hold the time {format_stamp(stamp_ns)} s: ROS has 0 to 2^31 s.")
        store, type_name = typestore(), message.__msgtype__
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                topic, type_name, typestore=store, offered_qos_profiles=[_qos(topic in _LATCHED_TOPICS)]
            )
        self._log_time_ns = max(self._log_time_ns, int(stamp_ns))
        self._writer.write(
            self._connections[topic], self._log_time_ns, store.serialize_cdr(message, type_name)
        )


@contextmanager
def bag_writer(folder: Path, content: str) -> Iterator[BagWriter]:
    """The bag appears at `folder` once it is complete. `content` is `drive` or `results`."""
    folder = folder.resolve()
    with reporting_write_errors(folder):
        if folder.exists() and (folder.is_file() or os.listdir(folder)):
            raise InputError(f"{folder} exists already. Remove it, or choose another place for the bag.")
        folder.parent.mkdir(parents=True, exist_ok=True)
        beside = None if URI_CHARACTERS & set(str(folder.parent)) else folder.parent
        with tempfile.TemporaryDirectory(prefix=".pmbm-slam-", dir=beside) as staging:
            staged = Path(staging, re.sub(r"[^\w-]", "_", folder.name))
            writer = Writer(staged, version=_FORMAT_VERSION)
            writer.set_custom_data(_CONTENT_KEY, content)
            try:
                with writer:
                    yield BagWriter(writer)
            except sqlite3.Error as error:
                raise OSError(str(error)) from None
            folder.mkdir(exist_ok=True)
            for file in staged.iterdir():
                shutil.move(file, folder / file.name)


def files_of_results(folder: Path) -> list[str]:
    """Empty unless it is a bag of results, which no run can have as its input."""
    try:
        metadata = read_yaml(folder / "metadata.yaml")["rosbag2_bagfile_information"]
        own = ("metadata.yaml", *metadata["relative_file_paths"])
        is_results = metadata["custom_data"][_CONTENT_KEY] == "results"
    except (InputError, KeyError, TypeError):
        return []
    return [name for name in os.listdir(folder) if is_results and name in own]


def _qos(latched: bool) -> interfaces.Qos:
    """Reliable, which best-effort subscribers hear too. A zero duration sets no limit."""
    no_limit = interfaces.QosTime(0, 0)
    return interfaces.Qos(
        history=interfaces.QosHistory.KEEP_LAST,
        depth=1 if latched else 100,
        reliability=interfaces.QosReliability.RELIABLE,
        durability=interfaces.QosDurability.TRANSIENT_LOCAL if latched else interfaces.QosDurability.VOLATILE,
        deadline=no_limit,
        lifespan=no_limit,
        liveliness=interfaces.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=no_limit,
        avoid_ros_namespace_conventions=False,
    )
