"""A drive as the bag that a vehicle would have recorded."""

import dataclasses
import heapq
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.io.bags.reader import TRUTH_TOPIC
from pmbm_slam_ros.io.bags.writer import bag_writer
from pmbm_slam_ros.io.drive_folder import write_companions
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.odometry import with_both_forms
from pmbm_slam_ros.messages.typestore import make_stored
from pmbm_slam_ros.records import OdometryTwist

Entry = tuple[str, int, Any]


def write_drive_bag(drive: Drive, folder: PathLike) -> None:
    """Writes a new bag, with the drive's parameters and ground truth as files beside its database."""
    encoder = Encoder(make_stored)
    scans = (("/channel_estimates", scan.stamp_ns, encoder.channel_estimate(scan)) for scan in drive.scans)
    entries = heapq.merge(_odometry(drive, encoder), _truth(drive, encoder), scans, key=itemgetter(1))
    parameters = drive.parameters
    if drive.odometry:
        # The message holds both forms. The drive's own is the one that has lost nothing.
        form = "twist" if isinstance(drive.odometry[0], OdometryTwist) else "pose"
        parameters = dataclasses.replace(parameters, odom_input=form)
    with bag_writer(Path(folder), "drive") as bag:
        for entry in entries:
            bag.write(*entry)
        write_companions(dataclasses.replace(drive, parameters=parameters), bag.folder)


def _odometry(drive: Drive, encoder: Encoder) -> Iterator[Entry]:
    odom_frame = frame_name(drive.parameters.odom_frame) or "odom"
    base_frame = frame_name(drive.parameters.base_frame) or "base_link"
    for pose, twist in with_both_forms(drive.odometry):
        state = (pose.x, pose.y, 0.0, pose.yaw)
        if np.isfinite(state).all():
            yield "/tf", pose.stamp_ns, encoder.transform(pose.stamp_ns, state, odom_frame, base_frame)
        else:
            pose = dataclasses.replace(pose, x=np.nan, y=np.nan, yaw=0.0)  # NaN has no quaternion.
        yield "/odom", pose.stamp_ns, encoder.odometry(pose, twist, odom_frame, base_frame)


def _truth(drive: Drive, encoder: Encoder) -> Iterator[Entry]:
    if drive.truth is not None:
        frame = frame_name(drive.parameters.map_frame)
        for stamp_ns, state in zip(drive.truth.stamps_ns.tolist(), drive.truth.states, strict=True):
            yield TRUTH_TOPIC, stamp_ns, encoder.stamped_pose(stamp_ns, np.nan_to_num(state), frame)
