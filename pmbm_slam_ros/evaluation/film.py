"""Snapshots of a run for its animation, evenly spread however long the run turns out to be."""

from typing import NamedTuple

from pmbm_slam_ros.records import Estimate, RadioMap, Ray
from pmbm_slam_ros.slam.slam import Slam

_MOST_FRAMES = 150


class Frame(NamedTuple):
    """`scan` counts the estimates before this one."""

    scan: int
    estimate: Estimate
    rays: list[Ray]
    radio_map: RadioMap


class Film:
    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self._scans = 0
        self._stride = 1

    def record(self, estimate: Estimate, slam: Slam) -> None:
        if self._scans % self._stride == 0:
            self.frames.append(Frame(self._scans, estimate, slam.rays(), slam.radio_map()))
            if len(self.frames) > _MOST_FRAMES:
                self.frames, self._stride = self.frames[::2], 2 * self._stride
        self._scans += 1

    def ended(self, slam: Slam) -> list[Frame]:
        """The frames, with the last scan as the last of them."""
        last = Frame(self._scans - 1, slam.estimate, slam.rays(), slam.radio_map())
        return [*(frame for frame in self.frames if frame.scan < last.scan), last]
