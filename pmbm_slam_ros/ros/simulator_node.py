"""`simulator_node`: plays a scenario, a drive folder or a bag to `slam_node`, and ends with it."""

import logging
import threading
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from pmbm_slam_ros.config.node import SimulatorParameters
from pmbm_slam_ros.config.parsing import Parser, parse_parameters
from pmbm_slam_ros.io.bags.locating import is_bag
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.drive_messages import Entry, drive_entries
from pmbm_slam_ros.messages.inputs import ODOMETRY_TYPE, TF_TYPE, BasePose, InputDecoder
from pmbm_slam_ros.messages.raw_channels import RAW_TOPICS, with_channels
from pmbm_slam_ros.messages.vehicle import Vehicle
from pmbm_slam_ros.ros.parameters import declare, given_values
from pmbm_slam_ros.ros.playback import TOPICS, load_drive, open_bag
from pmbm_slam_ros.ros.raw_playback import holds_channels, load_raw_drive
from pmbm_slam_ros.ros.subscriptions import STATIC_TF
from pmbm_slam_ros.ros.support import ENCODER, LATCHED, forward_log, message_class, vehicle_frames
from pmbm_slam_ros.visualization.markers import marker_array
from pmbm_slam_ros.visualization.scene import truth_shapes
from pmbm_slam_ros.visualization.shapes import drawing_unit

_LOG = logging.getLogger(__name__)
_PARSER = Parser(SimulatorParameters)
_CLOCK_PERIOD = 0.02
# Discovery is not mutual at once, and what a best-effort reader misses is never sent again.
_SETTLING_SECONDS = 1.0
# A viewer or recorder that misses a node's first announcements finds it only at the next, this much later.
_ANNOUNCEMENT_SECONDS = 3.0
_STRANGER_SECONDS = 5.0


class SimulatorNode(Node):
    def __init__(self) -> None:
        super().__init__("simulator_node")
        forward_log(self)
        self.finished = threading.Event()
        self.has_state = False
        given = given_values(self)
        self._settings = _PARSER.parse(
            {name: given.pop(name) for name in _PARSER.definitions if name in given}
        )
        declare(self, self._settings, _PARSER.definitions.get)
        # The frames, the seed and the motion model are the SLAM node's parameters, from the same file.
        self._shared = parse_parameters(given)
        self._model_is_given = "motion.model" in given
        self._outlets: dict[str, Any] = {}
        self._vehicle = Vehicle(self._shared, self.get_namespace())
        self._truth = self.create_publisher(MarkerArray, "ground_truth/markers", LATCHED)
        self._time = self.create_publisher(Clock, "/clock", 10) if self._settings.publish_clock else None
        self._failure: Exception | None = None
        self._thread: threading.Thread | None = None

    def start(self) -> None:
        settings, shared = self._settings, self._shared
        model, restamp = shared.motion.model, False
        if settings.scenario and is_bag(Path(settings.scenario).expanduser()):
            entries, types, self._vehicle = open_bag(settings, shared)
        else:
            source = settings.scenario, shared.seed, shared if shared.base_stations else None
            raw = load_raw_drive(*source) if settings.raw_channels or holds_channels(source[0]) else None
            drive = raw.drive if raw else load_drive(*source)
            frame = frame_name(shared.map_frame)
            shapes = truth_shapes(drive.truth, drive.landmarks or (), drawing_unit(drive.parameters))
            self._truth.publish(marker_array(ENCODER, shapes, frame, 0))
            if drive.fixes and shared.map_origin is None:
                _LOG.warning("The drive's fixes are not played: on the topic gnss they need map_origin")
            drive = replace(drive, parameters=replace(drive.parameters, map_origin=shared.map_origin))
            odom_frame, self._vehicle.odometry_child = vehicle_frames(self, shared)
            entries, types = (
                drive_entries(drive, ENCODER, frame, odom_frame, self._vehicle.odometry_child),
                {"/tf_static": TF_TYPE} if any(any(fix.lever) for fix in drive.fixes) else {},
            )
            if raw:
                entries = with_channels(entries, raw.channels(), ENCODER, raw.message_type)
                types[RAW_TOPICS[raw.message_type]] = raw.message_type
            model, restamp = model if self._model_is_given else drive.parameters.motion.model, not self._time
        for name, kind in {**TOPICS, "/tf": TF_TYPE, **types}.items():
            qos = STATIC_TF if name == "/tf_static" else 50 if kind in RAW_TOPICS else 1000
            self._outlets[name] = self.create_publisher(message_class(kind), name, qos)
        # Under the other motion models the SLAM node places the base itself, and a frame has one parent.
        self._thread = threading.Thread(target=self._run, args=(entries, restamp, model == "odometry"))
        self.has_state = True
        self._thread.start()

    def close(self) -> None:
        self.finished.set()
        if self._thread is not None:
            self._thread.join()
        if self._failure is not None:
            raise self._failure

    def _run(self, entries: Iterator[Entry], restamp: bool, with_tf: bool) -> None:
        try:
            first = next(entries, None)
            self._wait_for_listener()
            if first is not None:
                self._play(chain([first], entries), first[0], restamp, with_tf)
            self.finished.wait(_SETTLING_SECONDS)
        except Exception as error:
            self._failure = error
        self.finished.set()

    def _wait_for_listener(self) -> None:
        """Wait for the SLAM node. Where there is none, any other subscriber will do after a while."""
        scans = self._outlets["channel_estimates"]
        _LOG.info("Waiting for the SLAM node to listen on %s", scans.topic_name)
        raw = next((self._outlets[name] for name in RAW_TOPICS.values() if name in self._outlets), None)
        if raw is not None:
            _LOG.info("Waiting for estimator_node to listen on %s", raw.topic_name)
        while raw is not None and not raw.get_subscription_count() and not self.finished.wait(0.05):
            pass
        alone_since = seen_since = time.monotonic()
        while not self.finished.wait(0.05):
            slam_nodes = _nodes(self.get_publishers_info_by_topic(self.resolve_topic_name("clock_estimate")))
            listeners = _nodes(self.get_subscriptions_info_by_topic(scans.topic_name))
            if slam_nodes or not scans.get_subscription_count():
                alone_since = time.monotonic()
            if not slam_nodes:
                seen_since = time.monotonic()
            is_known = slam_nodes & listeners and time.monotonic() - seen_since > _ANNOUNCEMENT_SECONDS
            if is_known or time.monotonic() - alone_since > _STRANGER_SECONDS:
                self.finished.wait(_SETTLING_SECONDS)
                return

    def _play(self, entries: Iterator[Entry], first_ns: int, restamp: bool, with_tf: bool) -> None:
        """`restamp` moves the stamps to the present. Their differences stay, whatever the rate."""
        began, rate, scans, clock_ns = time.monotonic(), self._settings.rate, 0, first_ns
        # The decoder finds the base's pose as the SLAM node does, from a sensor's odometry too.
        decoder = InputDecoder(self._vehicle, self._publish_base_pose)
        shift_ns = time.time_ns() - first_ns if restamp else 0
        for due_ns, name, message in entries:
            while not self.finished.is_set():
                now_ns = first_ns + round((time.monotonic() - began) * rate * 1e9)
                if self._time is not None:
                    clock_ns = max(clock_ns, min(now_ns, due_ns))
                    self._time.publish(Clock(clock=ENCODER.time(clock_ns)))
                if now_ns >= due_ns:
                    break
                self.finished.wait(min((due_ns - now_ns) * 1e-9 / rate, _CLOCK_PERIOD))
            else:
                return
            if restamp and name != "/tf_static":
                message.header.stamp = ENCODER.time(due_ns + shift_ns)
            if name != "/tf":  # A recorded one may hold an earlier run's transform from the map.
                self._outlets[name].publish(message)
            scans += name in ("channel_estimates", *RAW_TOPICS.values())
            if with_tf and name in ("odom", "/tf"):
                decoder.decode(ODOMETRY_TYPE if name == "odom" else TF_TYPE, message)
        _LOG.info("Played all %d scans", scans)

    def _publish_base_pose(self, base: BasePose) -> None:
        frames = vehicle_frames(self, self._shared, base.frame, self._vehicle.base)
        if np.isfinite(base.pose).all():
            self._outlets["/tf"].publish(ENCODER.matrix_transform(base.stamp_ns, base.pose, *frames))


def _nodes(endpoints: list[Any]) -> set[tuple[str, str]]:
    return {(endpoint.node_namespace, endpoint.node_name) for endpoint in endpoints}
