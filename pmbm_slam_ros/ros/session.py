"""The configured node: an estimator, fed by the executor and run by a thread of its own."""

import gc
import logging
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rclpy.node import Node

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.map_file import save_map, starting_map
from pmbm_slam_ros.messages import decoding, quaternions
from pmbm_slam_ros.records import OdometryPose, RadioMap
from pmbm_slam_ros.ros.arrivals import Inputs
from pmbm_slam_ros.ros.health import Health
from pmbm_slam_ros.ros.map_transform import MapTransform
from pmbm_slam_ros.ros.outputs import Outputs
from pmbm_slam_ros.ros.worker import Worker
from pmbm_slam_ros.slam.inputs.drops import Drops
from pmbm_slam_ros.slam.slam import Slam

_LOG = logging.getLogger(__name__)
_IDLE_SECONDS = 0.5
_PAUSE_SECONDS = 0.04


class Session:
    """Making one compiles the filter, or loads it from the cache."""

    def __init__(self, node: Node, parameters: Parameters, outputs: Outputs, tf_publisher: Any) -> None:
        self._parameters, self._outputs = parameters, outputs
        self._slam = Slam(parameters, starting_map(parameters))
        self._slam.compile()
        quaternions.backend()
        # A full collection through numba's objects would stall a scan by a tenth of a second.
        gc.collect()
        gc.freeze()
        self._inputs = Inputs(parameters)
        self._health = Health(node, self._inputs)
        self._drops = Drops()
        self._worker = Worker(self._turn, self._report_failure)
        self._saver = ThreadPoolExecutor(1, "map saver")
        self._saved_at, self._unsaved = time.monotonic(), False
        self._restarts = -1
        self.transform = MapTransform(node, parameters, tf_publisher)
        self._show_state()

    def start(self) -> None:
        self._inputs.scans.restart()
        self._inputs.odometry.restart()
        self._outputs.mark_stale()
        self._worker.start()

    def stop(self) -> None:
        self._worker.stop()

    def close(self) -> None:
        """Save the map, unless that would replace an earlier run's with one that has seen no scan."""
        self.stop()
        path = self._parameters.map.save_path
        if path and (self._unsaved or not Path(path).expanduser().exists()):
            try:
                _LOG.info("%s", self.save().result())
            except InputError as error:
                _LOG.error("%s", error)
        self._saver.shutdown()

    def guarded(self, callback: Callable[..., None]) -> Callable[..., None]:
        """An exception in a callback would end the executor, and the vehicle would be left without a pose."""

        def call(*message: Any) -> None:
            try:
                callback(*message)
            except Exception:
                self._report_failure()

        return call

    def on_scan(self, message: Any) -> None:
        scan = decoding.scan_from(message)
        self._inputs.note_scan(scan.stamp_ns)
        self._slam.add_scan(scan)
        self._worker.wake()
        self.transform.note_scan(scan.stamp_ns)

    def on_loss(self, event: Any) -> None:
        cure = "For a reliable publisher, set qos_overrides.<topic>.subscription.reliability to reliable"
        self._drops.add(
            "scan lost in transport", f"The middleware lost scans. {cure}", event.total_count_change
        )

    def on_odometry(self, message: Any) -> None:
        by_twist = self._parameters.odom_input == "twist"
        sample = decoding.odometry_twist_from(message) if by_twist else decoding.odometry_pose_from(message)
        self.transform.note_odometry(message, sample if isinstance(sample, OdometryPose) else None)
        self._slam.add_odometry(sample)
        self._inputs.note_odometry(sample.stamp_ns)
        if self._slam.waiting:
            self._worker.wake()

    def on_initial_pose(self, message: Any) -> None:
        frame, own = (
            decoding.frame_name(name) for name in (message.header.frame_id, self._parameters.map_frame)
        )
        if frame not in ("", own):
            self._drops.add(
                "pose in another frame", f"Dropped an initial pose in {frame!r}: it must be in {own!r}"
            )
            return
        pose = decoding.planar_pose_from(message)

        def set_pose() -> None:
            if self._slam.set_pose(*pose):
                _LOG.info("The pose was set to x %.2f m, y %.2f m, heading %.3f rad", *pose[:3])
                self._show_state()

        self._worker.submit(set_pose)

    def reset(self) -> Future[str]:
        def reset() -> str:
            self._slam.reset()
            self._unsaved = False
            self._show_state()
            return "The filter starts afresh."

        return self._worker.submit(reset)

    def save(self) -> Future[str]:
        """The map is taken between two scans, and written while the next ones run."""
        self._saved_at, self._unsaved = time.monotonic(), False
        return self._saver.submit(self._write, self._worker.submit(self._slam.radio_map))

    def diagnostics(self) -> Any:
        facts = {
            "filter": self._parameters.filter,
            "scans queued": self._slam.waiting,
            "landmarks": self._outputs.landmark_count,
        }
        return self._health.report(self._slam.status, self._slam.drops + self._drops.counts.copy(), facts)

    def _turn(self) -> bool:
        slam = self._slam
        estimates = slam.flush(1) if self._inputs.have_stalled() else slam.process(1)
        for estimate in estimates:
            self._notice_restart()
            self._outputs.publish_estimate(estimate)
            self._health.note_step(estimate.step_seconds, self._inputs.latency(estimate.stamp_ns))
            self.transform.follow(estimate)
            self._unsaved = True
        idle = self._inputs.scans.silence > _IDLE_SECONDS and not estimates
        # Just after a scan is when the next one is furthest off.
        if estimates or self._inputs.scans.silence > _PAUSE_SECONDS:
            self._outputs.publish_one_due(slam, idle)
        files = self._parameters.map
        if files.save_path and self._unsaved and 0.0 < files.save_period < time.monotonic() - self._saved_at:
            self.save()
        return bool(estimates)

    def _notice_restart(self) -> None:
        if self._slam.restarts != self._restarts:
            self._restarts = self._slam.restarts
            self._outputs.clear()

    def _show_state(self) -> None:
        self._notice_restart()
        self._outputs.mark_stale()
        self.transform.follow(self._slam.estimate)

    def _write(self, radio_map: Future[RadioMap]) -> str:
        path = self._parameters.map.save_path
        if not path:
            raise InputError("The parameter map.save_path is not set.")
        try:
            save_map(radio_map.result(), path)
        except InputError as error:
            self._unsaved = True
            self._drops.add("map not saved", str(error))
            raise
        return f"Saved the map to {path}"

    def _report_failure(self) -> None:
        self._drops.add("internal error", f"A step failed. Please report this.\n{traceback.format_exc()}")
