"""A drive folder or a bag behind one interface."""

import heapq
import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import Drive, Truth
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.locating import is_bag
from pmbm_slam_ros.io.channels.estimating import estimated
from pmbm_slam_ros.io.channels.files import ChannelFolder, has_channels
from pmbm_slam_ros.io.drive_folder import (
    ParameterSource,
    drive_parameters,
    find_file,
    read_beside_scans,
    read_drive,
    read_ground_truth,
)
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.records import Attitude, Event, Fix, Odometry, OdometryPose, Scan

if TYPE_CHECKING:
    from pmbm_slam_ros.io.bags.reader import Bag
    from pmbm_slam_ros.messages.inputs import InputDecoder
    from pmbm_slam_ros.messages.vehicle import Vehicle

_NEEDS_ODOMETRY = "but motion.model is odometry. To run without, set it to constant_turn or random_walk."

logger = logging.getLogger(__name__)


class FolderRecording:
    def __init__(self, drive: Drive, folder: Path = Path()) -> None:
        self._drive = drive
        self._folder = folder
        self.parameters = drive.parameters
        self.scan_count = len(drive.scans)
        self.truth = drive.truth
        self.landmarks = drive.landmarks
        self.true_installation = drive.true_installation
        self.drops: Counter[str] = Counter()
        self.topics: list[str] = []

    def events(self) -> Iterator[Event]:
        if self.parameters.motion.model == "odometry" and not self._drive.odometry:
            raise InputError(f"{self._folder / 'odometry.csv'} is missing or has no rows, {_NEEDS_ODOMETRY}")
        return self._drive.events()

    def drive(self) -> Drive:
        return self._drive


class ChannelRecording(FolderRecording):
    """A folder of raw channels, whose paths are found as they are streamed."""

    def __init__(self, folder: Path, parameters: Parameters) -> None:
        self._channels = ChannelFolder(folder)
        super().__init__(read_beside_scans(folder, parameters, ()), folder)
        self.scan_count = len(self._channels)

    def events(self) -> Iterator[Event]:
        scans = estimated(self._channels, self.parameters, self._folder, self.drops)
        return heapq.merge(super().events(), scans, key=attrgetter("stamp_ns"))

    def drive(self) -> Drive:
        return replace(self._drive, scans=[*estimated(self._channels, self.parameters, self._folder)])


class BagRecording:
    """`params.yaml`, `truth.csv` and `landmarks.csv` count when they lie beside the bag's own files.

    `parameters` has the antennas where `/tf_static` puts them, and `drops` counts what could not be decoded.
    """

    def __init__(self, bag: "Bag", parameters: Parameters) -> None:
        self._bag = bag
        self._vehicle = bag.vehicle(parameters, parameters.motion.model == "odometry")
        self.parameters = self._vehicle.parameters()
        self.drops: Counter[str] = Counter()
        self.scan_count = bag.scan_count
        self._truth_of_file, self.landmarks, self.true_installation = read_ground_truth(folder_of(bag.path))

    @cached_property
    def truth(self) -> Truth | None:
        return self._truth_of_file or self._bag.truth()

    @property
    def topics(self) -> list[str]:
        """Those that `events` reads."""
        return [topic.name for topic in self._bag.inputs(self.parameters.motion.model == "odometry")]

    def events(self) -> Iterator[Event]:
        """Streamed, in the order of recording. Odometry is read only if the motion model uses it."""
        uses_odometry = self.parameters.motion.model == "odometry"
        if uses_odometry and not self._bag.has_odometry(self._vehicle):
            raise InputError(
                f"{self._bag.path} has no nav_msgs/msg/Odometry messages, no stamped twist and no transform "
                f"that moves {self._vehicle.base!r}, {_NEEDS_ODOMETRY}"
            )
        decoder = _decoder(self._vehicle)
        self.drops = decoder.drops.counts
        return self._bag.events(decoder, uses_odometry)

    def drive(self, with_scans: bool = True) -> Drive:
        """All of it in memory and in time order. Of messages that repeat a stamp, the first counts."""
        scans: dict[tuple[int, str, str], Scan] = {}
        samples: dict[type | None, dict[int, Any]] = {Attitude: {}, Fix: {}, None: {}}
        repeats = 0
        for event in self._bag.events(_decoder(self._bag.vehicle(self._vehicle.stated)), scans=with_scans):
            if isinstance(event, Scan):
                first = scans.setdefault((event.stamp_ns, event.station, event.antenna), event)
            else:
                first = samples.get(type(event), samples[None]).setdefault(event.stamp_ns, event)
            repeats += first is not event
        if repeats and with_scans and not any(stamp_ns for stamp_ns, _, _ in scans):
            raise InputError(f"{self._bag.path}: the stamps on {self._bag.scan_topic} were never filled in.")
        if repeats:
            logger.warning("%s: dropped %d messages that repeat an earlier stamp.", self._bag.path, repeats)
        in_order = attrgetter("stamp_ns")
        attitudes, fixes, odometry = (sorted(each.values(), key=in_order) for each in samples.values())
        return Drive(
            self.parameters,
            sorted(scans.values(), key=in_order),
            _of_one_kind(odometry),
            self.truth,
            self.landmarks,
            attitudes=attitudes,
            fixes=fixes,
            true_installation=self.true_installation,
        )


def _decoder(vehicle: "Vehicle") -> "InputDecoder":
    from pmbm_slam_ros.messages.inputs import InputDecoder  # Reading a folder does not wait for numba.

    return InputDecoder(vehicle)


def _of_one_kind(odometry: list[Odometry]) -> list[Odometry]:
    """The twists before a first pose are those of a vehicle that still stood at the origin."""
    poses: list[Odometry] = [each for each in odometry if isinstance(each, OdometryPose)]
    waiting = [each for each in odometry if poses and each.stamp_ns < poses[0].stamp_ns]
    return [*(OdometryPose(each.stamp_ns, 0.0, 0.0, 0.0) for each in waiting), *poses] or odometry


Recording = FolderRecording | BagRecording


def open_recording(
    path: PathLike,
    params: ParameterSource = None,
    overrides: Mapping[str, Any] | None = None,
    **topics: str | None,
) -> Recording:
    """Opens a drive folder, a table of paths or a bag. The arguments are those of `read_drive` and `Bag`."""
    path = Path(path)
    if not is_bag(path):
        if any(topics.values()) and path.exists():
            raise InputError(f"{path} is not a bag, so it has no topics to choose from.")
        if has_channels(path) and not find_file(path, "paths.csv"):
            return ChannelRecording(path, drive_parameters(path, params, overrides))
        return FolderRecording(read_drive(path, params, overrides), folder_of(path))
    from pmbm_slam_ros.io.bags.reader import Bag  # Runs on a folder do not wait for rosbags.

    bag = Bag(path, **topics, raw=False)
    return BagRecording(bag, drive_parameters(folder_of(path), params, overrides))


def is_recording(path: Path) -> bool:
    """Whether there is a drive or a bag here, and not a scenario file or nothing."""
    return path.exists() and (path.is_dir() or is_bag(path) or path.suffix.lower() not in (".yaml", ".yml"))


def folder_of(path: Path) -> Path:
    return path if path.is_dir() else path.parent
