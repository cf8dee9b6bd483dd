"""A drive folder or a bag whose channels are wanted as they are."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.locating import is_bag
from pmbm_slam_ros.io.channels.files import ChannelFolder, has_channels
from pmbm_slam_ros.io.drive_folder import find_file, read_beside_scans
from pmbm_slam_ros.io.parameter_file import load_parameters
from pmbm_slam_ros.io.recording import BagRecording, folder_of
from pmbm_slam_ros.messages.raw_channels import RAW_TOPICS, RAW_TYPE, message_type
from pmbm_slam_ros.messages.vehicle import antenna_id


class RawDrive(NamedTuple):
    """`drive` has all but the scans. Each call of `channels` streams them from the start."""

    drive: Drive
    channels: Callable[[], Iterable[Channel]]
    count_of_scans: int
    message_type: str = RAW_TYPE


def open_raw_drive(
    path: Path, params: Path | None, overrides: Mapping[str, Any], **topics: str | None
) -> RawDrive:
    """The parameters need name no station, since paths can be found without one."""
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    parameters = load_parameters(params or find_file(folder_of(path), "params.yaml") or {}, overrides)
    if not is_bag(path):
        if not has_channels(path):
            raise InputError(
                f"{path} is neither a bag nor a drive folder with its raw channels in channels/."
            )
        if any(topics.values()):
            raise InputError(f"{path} is not a bag, so it has no topics to choose from.")
        folder = ChannelFolder(path)
        return RawDrive(
            read_beside_scans(path, parameters, ()), lambda: folder, len(folder), message_type(folder.radios)
        )
    from pmbm_slam_ros.io.bags.reader import Bag  # Folders do not wait for rosbags.

    bag = Bag(path, **topics, raw=True)
    drive = BagRecording(bag, parameters).drive(with_scans=False)
    return RawDrive(
        drive,
        lambda: (_with_id(one, drive.parameters) for one in bag.channels()),
        bag.scan_count,
        bag.scans.type,
    )


def _with_id(channel: Channel, parameters: Parameters) -> Channel:
    """A frame such as `car/roof` is no id."""
    return replace(
        channel, antenna=re.sub(r"\W", "_", antenna_id(channel.antenna, parameters), flags=re.ASCII)
    )


def is_raw(path: Path, scan_topic: str | None = None) -> bool:
    """Whether a run on this folder or bag would start from channels."""
    if not is_bag(path):
        return has_channels(path) and not find_file(path, "paths.csv")
    from pmbm_slam_ros.io.bags.reader import Bag

    return Bag(path, scan_topic).scans.type in RAW_TOPICS
