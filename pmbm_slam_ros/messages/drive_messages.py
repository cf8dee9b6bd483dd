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
    streams: list[Iterator[Entry]] = [
        ((one.stamp_ns, "imu", encoder.imu(one, base_frame)) for one in drive.attitudes),
        _fixes(drive, encoder, base_frame),
        _odometry(drive, encoder, odom_frame, base_frame),
        _truth(drive, encoder, map_frame),
        ((one.stamp_ns, "channel_estimates", encoder.channel_estimate(one)) for one in drive.scans),
    ]
    return heapq.merge(*streams, key=itemgetter(0))


def _fixes(drive: Drive, encoder: Encoder, base_frame: str) -> Iterator[Entry]:
    """An antenna that is not at the base gets a frame of its own, which `/tf_static` places."""
    origin = drive.parameters.map_origin
    if origin is None:
        return
    levers = dict.fromkeys(fix.lever for fix in drive.fixes if any(fix.lever))
    frames = {lever: f"{base_frame}_gnss{index or ''}" for index, lever in enumerate(levers)}
    if frames:
        stamp_ns = drive.fixes[0].stamp_ns
        parts = (encoder.transform(stamp_ns, (*lever, 0.0), base_frame, frames[lever]) for lever in levers)
        transforms = [part.transforms[0] for part in parts]
        yield stamp_ns, "/tf_static", encoder.make("tf2_msgs/msg/TFMessage", transforms=transforms)
    for fix in drive.fixes:
        yield fix.stamp_ns, "gnss", encoder.gnss(fix, origin, frames.get(fix.lever, base_frame))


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
