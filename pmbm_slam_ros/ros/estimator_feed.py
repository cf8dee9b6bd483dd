"""Passes live messages to the estimator, and begins again when a transform turns out to have come late."""

import logging
from collections import Counter, deque
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np

from pmbm_slam_ros.io.map_file import starting_map
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.inputs import (
    ODOMETRY_TYPE,
    SCAN_TYPE,
    TWIST_TYPES,
    BasePose,
    InputDecoder,
    moved_frame,
)
from pmbm_slam_ros.messages.vehicle import Vehicle
from pmbm_slam_ros.records import Estimate, Event
from pmbm_slam_ros.slam.slam import Slam

_LOG = logging.getLogger(__name__)
_MOST_KEPT = 5000
_POSE = "initial pose"


class EstimatorFeed:
    """Keeps a run's first messages, and goes through them again if the frames change.

    `apply_one` and `reset` belong to the estimator's thread, which stands still within `paused`.
    """

    def __init__(
        self,
        vehicle: Vehicle,
        on_base_pose: Callable[[BasePose], None],
        paused: Callable[[], AbstractContextManager[None]],
    ) -> None:
        self.vehicle, self._on_base_pose, self._paused = vehicle, on_base_pose, paused
        self._decoder, self._odometry_mounting = InputDecoder(vehicle, on_base_pose), np.eye(4)
        self.parameters, self._loaded_map = self._decoder.parameters, starting_map(vehicle.stated)
        self.slam = Slam(self.parameters, self._loaded_map)
        self.slam.compile()
        self._applied = 0
        self.forget()

    @property
    def drops(self) -> Counter[str]:
        return self.slam.drops + self._decoder.drops.counts

    @property
    def odometry_source(self) -> str:
        return str(self._decoder.followed or "")

    def add(self, type_name: str, message: Any) -> list[Event]:
        vehicle = self.vehicle
        if type_name == SCAN_TYPE and vehicle.note_scan_frame(frame_name(message.header.frame_id)):
            self._follow_frames(keeps_map=True)
        elif type_name in (ODOMETRY_TYPE, *TWIST_TYPES) and not vehicle.odometry_child:
            vehicle.odometry_child = moved_frame(type_name, message)
            if vehicle.odometry_child:
                self._follow_frames(keeps_map=False)
        self._keep(type_name, message)
        events = self._decoder.decode(type_name, message)
        for event in events:
            self.slam.add(event)
        return events

    def add_static_transforms(self, message: Any) -> None:
        self.vehicle.tree.add_fixed(message)
        self._follow_frames(keeps_map=False)

    def note_pose(self, pose: tuple[Any, ...]) -> None:
        self._keep(_POSE, pose)

    def apply_one(self, force: bool) -> list[Estimate]:
        estimates = self.slam.flush(1) if force else self.slam.process(1)
        self._applied += len(estimates)
        return estimates

    def forget(self) -> None:
        self._kept: deque[tuple[str, Any]] | None = deque(maxlen=_MOST_KEPT)

    def reset(self) -> None:
        self.slam.reset()
        self._applied = 0

    def _keep(self, type_name: str, message: Any) -> None:
        if (
            self._kept is not None
            and len(self._kept) == _MOST_KEPT
            and self._kept[0][0] in (SCAN_TYPE, _POSE)
        ):
            self._kept = None
        if self._kept is not None:
            self._kept.append((type_name, message))

    def _follow_frames(self, keeps_map: bool) -> None:
        """`keeps_map` if what was mapped so far is sound, should it be too late to go through it again."""
        decoder, mounting = (
            InputDecoder(self.vehicle, self._on_base_pose),
            self.vehicle.mounting(self.vehicle.odometry_child),
        )
        mounting = np.eye(4) if mounting is None else mounting
        if decoder.parameters == self.parameters and np.allclose(
            mounting, self._odometry_mounting, atol=1e-9
        ):
            return
        with self._paused():
            self._decoder, self.parameters, self._odometry_mounting = decoder, decoder.parameters, mounting
            if self._kept is not None:
                _LOG.info("/tf_static has placed an antenna or the odometry's sensor")
                self._replay(list(self._kept))
                return
            _LOG.warning(
                "/tf_static has placed an antenna or the odometry's sensor anew: looking for a new start"
            )
            parameters = replace(self.parameters, initial=replace(self.parameters.initial, state=None))
            self.slam = Slam(parameters, self.slam.radio_map() if keeps_map else self._loaded_map)

    def _replay(self, kept: list[tuple[str, Any]]) -> None:
        """The scans that have given a pose are applied in silence. The rest stay in the queue."""
        self.slam = slam = Slam(self.parameters, self._loaded_map)
        due = self._applied
        for type_name, message in kept:
            if type_name == _POSE:
                slam.set_pose(*message)
                continue
            for event in self._decoder.decode(type_name, message):
                slam.add(event)
            due -= len(slam.process(due))
        slam.flush(due)
