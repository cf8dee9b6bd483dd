"""A drive as the bag that a vehicle would have recorded."""

import dataclasses
import logging
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.io.bags.writer import bag_writer
from pmbm_slam_ros.io.drive_folder import write_companions
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.drive_messages import drive_entries
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.frames import pose_matrix
from pmbm_slam_ros.messages.raw_channels import RAW_TYPE, with_channels
from pmbm_slam_ros.messages.typestore import make_stored
from pmbm_slam_ros.records import OdometryTwist

logger = logging.getLogger(__name__)


def write_drive_bag(
    drive: Drive, folder: PathLike, channels: Iterable[Channel] = (), channel_type: str = RAW_TYPE
) -> None:
    """Writes a new bag, with the drive's parameters and ground truth as files beside its database."""
    encoder, parameters = Encoder(make_stored), drive.parameters
    if drive.odometry:
        # The message holds both forms. The drive's own is the one that has lost nothing.
        form = "twist" if isinstance(drive.odometry[0], OdometryTwist) else "pose"
        parameters = dataclasses.replace(parameters, odom_input=form)
    if drive.fixes and parameters.map_origin is None:
        logger.warning("A bag's fixes are in latitude and longitude, so map_origin was set to [0, 0, 0].")
        parameters = dataclasses.replace(parameters, map_origin=(0.0, 0.0, 0.0))
    drive = dataclasses.replace(drive, parameters=parameters)
    frames = frame_name(parameters.odom_frame) or "odom", frame_name(parameters.base_frame) or "base_link"
    with bag_writer(Path(folder), "drive") as bag:
        entries = drive_entries(drive, encoder, frame_name(parameters.map_frame), *frames)
        for stamp_ns, name, message in with_channels(entries, channels, encoder, channel_type):
            if name == "odom":
                pose = pose_matrix(message.pose.pose.position, message.pose.pose.orientation)
                if np.isfinite(pose).all():
                    bag.write("/tf", stamp_ns, encoder.matrix_transform(stamp_ns, pose, *frames))
            bag.write("/" + name.lstrip("/"), stamp_ns, message)
        write_companions(drive, bag.folder)
