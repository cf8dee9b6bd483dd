"""A drive as the messages that a vehicle would have published."""

import heapq
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any

import numpy as np

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.odometry import with_both_forms
from pmbm_slam_ros.slam.inputs.odometry import is_sound

# When to publish, on which topic, and what.
Entry = tuple[int, str, Any]


def drive_entries(
    drive: Drive, encoder: Encoder, map_frame: str, odom_frame: str, base_frame: str
) -> Iterator[Entry]:
    """In the order of `Drive.events`. Fixes need `map_origin`, and are left out without it."""
    origin = drive.parameters.map_origin
    streams: list[Iterator[Entry]] = [
        ((one.stamp_ns, "imu", encoder.imu(one, base_frame)) for one in drive.attitudes),
        ((one.stamp_ns, "gnss", encoder.gnss(one, origin, base_frame)) for one in drive.fixes if origin),
        _odometry(drive, encoder, odom_frame, base_frame),
        _truth(drive, encoder, map_frame),
        ((one.stamp_ns, "channel_estimates", encoder.channel_estimate(one)) for one in drive.scans),
    ]
    return heapq.merge(*streams, key=itemgetter(0))


def _odometry(drive: Drive, encoder: Encoder, odom_frame: str, base_frame: str) -> Iterator[Entry]:
    for pose, twist in with_both_forms(drive.odometry):
        if not is_sound(pose):  # NaN has no quaternion.
            pose = replace(pose, x=np.nan, y=np.nan, yaw=0.0, roll=0.0, pitch=0.0)
        yield pose.stamp_ns, "odom", encoder.odometry(pose, twist, odom_frame, base_frame)


def _truth(drive: Drive, encoder: Encoder, frame: str) -> Iterator[Entry]:
    if (truth := drive.truth) is not None:
        tilts = np.zeros((len(truth.states), 2)) if truth.tilts is None else np.nan_to_num(truth.tilts)
        for stamp_ns, state, tilt in zip(truth.stamps_ns.tolist(), truth.states, tilts, strict=True):
            yield (
                stamp_ns,
                "ground_truth/pose",
                encoder.stamped_pose(stamp_ns, np.nan_to_num(state), frame, tilt),
            )
