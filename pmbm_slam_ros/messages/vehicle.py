"""Which frame is the vehicle's base, and where its antennas and other sensors sit on it."""

import re
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.messages import quaternions
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.frames import FrameTree
from pmbm_slam_ros.records import Array

_MOST_ANTENNAS = 64


def _as_id(frame: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", frame)[:255]


def antenna_id(frame: str, parameters: Parameters) -> str:
    """The frame `car/roof` is the antenna `car_roof` or `roof`."""
    names = _as_id(frame), frame.rpartition("/")[2]
    return next((name for name in names if name in parameters.antennas), frame)


class Vehicle:
    """What the `stated` parameters, the `tree` and the frames named by scans and odometry tell so far."""

    def __init__(self, stated: Parameters, namespace: str = "") -> None:
        self.stated, self._prefix = stated, f"{namespace.strip('/')}/".lstrip("/")
        self.tree = FrameTree(frame_name(stated.map_frame))
        self.odometry_child = ""
        self._scan_frames: list[str] = []

    def note_scan_frame(self, frame: str) -> bool:
        """Whether it is a new one."""
        is_new = frame != "" and frame not in self._scan_frames and len(self._scan_frames) < _MOST_ANTENNAS
        self._scan_frames += [frame] * is_new
        return is_new

    @property
    def base(self) -> str:
        """As stated; else the frame that the odometry moves, unless that is a sensor on a `base_link`."""
        child = self.odometry_child
        if self.stated.base_frame or child.rpartition("/")[2].startswith("base_"):
            return frame_name(self.stated.base_frame) or child
        prefixes = dict.fromkeys((child[: child.rfind("/") + 1] or self._prefix, self._prefix, ""))
        usual = [prefix + name for prefix in prefixes for name in ("base_link", "base_footprint")]
        for frame in usual:
            if self.tree.fixed_pose(child, frame) is not None if child else frame in self.tree:
                return frame
        return child or usual[0]

    def mounting(self, frame: str) -> Array | None:
        """A frame's pose on the base. None if it is another frame, and no fixed transform places it."""
        base = self.base
        return np.eye(4) if frame in ("", base) else self.tree.fixed_pose(frame, base)

    def parameters(self) -> Parameters:
        """The stated ones, with each antenna that they leave to TF where TF has it."""
        stated, placed = self.stated, {}
        for frame in (*stated.antennas, *self._scan_frames):
            name = antenna_id(frame, stated) if stated.antennas else _as_id(frame)
            name = next(iter(stated.antennas)) if len(stated.antennas) == 1 else name
            antenna = stated.antennas.get(name) if stated.antennas else Antenna()
            if antenna is None or not antenna.use_tf or any(antenna.position) or any(antenna.rpy):
                continue
            if (pose := self.mounting(frame)) is not None:
                position, rpy = (np.round(each, 12) + 0.0 for each in (pose[:3, 3], quaternions.rpy_of(pose)))
                placed[name] = replace(antenna, position=tuple(position.tolist()), rpy=tuple(rpy.tolist()))
        if not stated.antennas and list(placed.values()) == [Antenna()]:
            return stated
        return replace(stated, antennas={**stated.antennas, **placed})
