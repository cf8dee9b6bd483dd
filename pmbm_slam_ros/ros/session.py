"""The configured node: an estimator, fed by the executor and run by a thread of its own."""

import logging
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rclpy.node import Node

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.evaluation.calibration import corrections
from pmbm_slam_ros.io.calibration_file import write_calibration
from pmbm_slam_ros.io.map_file import save_map
from pmbm_slam_ros.messages import decoding, quaternions
from pmbm_slam_ros.messages.vehicle import Vehicle
from pmbm_slam_ros.records import OdometryPose, OdometryTwist, RadioMap, Scan
from pmbm_slam_ros.ros.arrivals import Inputs
from pmbm_slam_ros.ros.estimator_feed import EstimatorFeed
from pmbm_slam_ros.ros.health import Health
from pmbm_slam_ros.ros.map_transform import MapTransform
from pmbm_slam_ros.ros.outputs import Outputs
from pmbm_slam_ros.ros.worker import Worker
from pmbm_slam_ros.slam.inputs.drops import Drops

_LOG = logging.getLogger(__name__)
_IDLE_SECONDS = 0.5
_PAUSE_SECONDS = 0.04
_MOST_CORRECTIONS = 60


class Session:
    """Making one compiles the filter, or loads it from the cache."""

    def __init__(self, node: Node, parameters: Parameters, outputs: Outputs, tf_publisher: Any) -> None:
        self._parameters, self._outputs = parameters, outputs
        self._worker = Worker(self._turn, self._report_failure)
        vehicle = Vehicle(parameters, node.get_namespace())
        self.transform = MapTransform(node, parameters, vehicle, tf_publisher)
        self._feed = EstimatorFeed(vehicle, self.transform.note_base_pose, self._paused)
        self._base_frame = vehicle.base
        quaternions.backend()
        self._inputs = Inputs(parameters)
        self._health = Health(node, self._inputs)
        self._drops = Drops()
        self._saver = ThreadPoolExecutor(1, "map saver")
        self._saved_at, self._unsaved = time.monotonic(), False
        self._restarts = -1
        self._filter_facts: dict[str, object] = {}
        self._facts_at = 0.0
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

    def on_message(self, type_name: str, message: Any) -> None:
        for event in self._feed.add(type_name, message):
            if isinstance(event, Scan):
                self._inputs.note_scan(event.stamp_ns - round(self._parameters.sensor.latency * 1e9))
                self._worker.wake()
                self.transform.note_scan(event.stamp_ns)
                self._base_frame = self._feed.vehicle.base
            elif isinstance(event, OdometryPose | OdometryTwist):
                self._inputs.note_odometry(event.stamp_ns)
                self.transform.note_odometry()
                if self._feed.slam.waiting:
                    self._worker.wake()

    def on_static_transforms(self, message: Any) -> None:
        self._feed.add_static_transforms(message)

    def on_loss(self, event: Any) -> None:
        cure = "For a reliable publisher, set qos_overrides.<topic>.subscription.reliability to reliable"
        self._drops.add(
            "scan lost in transport", f"The middleware lost scans. {cure}", event.total_count_change
        )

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
        self._feed.note_pose(pose)

        def set_pose() -> None:
            if self._feed.slam.set_pose(*pose):
                _LOG.info("The pose was set to x %.2f m, y %.2f m, heading %.3f rad", *pose[:3])
                self._show_state()

        self._worker.submit(set_pose)

    def reset(self) -> Future[str]:
        self._feed.forget()

        def reset() -> str:
            self._feed.reset()
            self._unsaved = False
            self._show_state()
            return "The filter starts afresh."

        return self._worker.submit(reset)

    def save(self) -> Future[str]:
        """The map is taken between two scans, and written while the next ones run."""
        self._saved_at, self._unsaved = time.monotonic(), False
        return self._saver.submit(self._write, self._worker.submit(self._learned))

    def diagnostics(self) -> Any:
        facts = {
            "filter": self._parameters.filter,
            "odometry source": self._feed.odometry_source,
            "scans queued": self._feed.slam.waiting,
            "landmarks": self._outputs.landmark_count,
            **self._filter_facts,
        }
        estimate, drops = self._feed.slam.estimate, self._feed.drops + self._drops.counts.copy()
        return self._health.report(estimate, drops, facts)

    @contextmanager
    def _paused(self) -> Iterator[None]:
        """For the feed to replace its estimator in."""
        self._worker.stop()
        self.transform.forget_odometry()
        try:
            yield
            self._restarts = -1
            self._show_state()
        finally:
            self._worker.start()

    def _learned(self) -> tuple[RadioMap, Parameters]:
        return self._feed.slam.radio_map(), self._feed.slam.calibration()

    def _note_filter_facts(self) -> None:
        slam, self._facts_at = self._feed.slam, time.monotonic()
        found = corrections(self._feed.parameters, slam.calibration())[-_MOST_CORRECTIONS:]
        self._filter_facts = {
            "tracks evicted": slam.evictions,
            **{
                f"calibration: {one.name} {one.entry}": f"{one.change:+.2f} ± {one.std:.2f}{one.unit}"
                for one in found
            },
        }

    def _turn(self) -> bool:
        slam = self._feed.slam
        estimates = self._feed.apply_one(self._inputs.have_stalled())
        for estimate in estimates:
            self._notice_restart()
            self._outputs.publish_estimate(estimate, self._base_frame)
            self._health.note_step(estimate.step_seconds, self._inputs.latency(estimate.stamp_ns))
            self.transform.estimate = estimate
            self._unsaved = True
        idle = self._inputs.scans.silence > _IDLE_SECONDS and not estimates
        # Just after a scan is when the next one is furthest off.
        if estimates or self._inputs.scans.silence > _PAUSE_SECONDS:
            self._outputs.publish_one_due(slam, idle)
            if time.monotonic() - self._facts_at > 1.0:
                self._note_filter_facts()
        files = self._parameters.map
        if files.save_path and self._unsaved and 0.0 < files.save_period < time.monotonic() - self._saved_at:
            self.save()
        return bool(estimates)

    def _notice_restart(self) -> None:
        if self._feed.slam.restarts != self._restarts:
            self._restarts = self._feed.slam.restarts
            self._outputs.clear()

    def _show_state(self) -> None:
        self._notice_restart()
        self._outputs.mark_stale()
        self.transform.estimate = self._feed.slam.estimate

    def _write(self, learned: Future[tuple[RadioMap, Parameters]]) -> str:
        path = self._parameters.map.save_path
        if not path:
            raise InputError("The parameter map.save_path is not set.")
        try:
            radio_map, calibration = learned.result()
            save_map(radio_map, path)
        except InputError as error:
            self._unsaved = True
            self._drops.add("map not saved", str(error))
            raise
        try:
            write_calibration(calibration, Path(path).expanduser().with_name("calibration.yaml"))
        except InputError as error:
            text = f"Saved the map to {path}, but not the calibration: {error}"
            self._drops.add("calibration not saved", text.rstrip("."))
            return text
        return f"Saved the map to {path}, and calibration.yaml beside it"

    def _report_failure(self) -> None:
        self._drops.add("internal error", f"A step failed. Please report this.\n{traceback.format_exc()}")
