"""A run's estimates and markers as a bag on the node's topics, for RViz or Foxglove."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.io.bags.writer import BagWriter, bag_writer
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.typestore import make_stored
from pmbm_slam_ros.records import Estimate
from pmbm_slam_ros.slam.slam import Slam
from pmbm_slam_ros.visualization import scene
from pmbm_slam_ros.visualization.markers import marker_array
from pmbm_slam_ros.visualization.shapes import drawing_unit

_MOST_PATH_POSES = 200


@contextmanager
def result_bag_writer(folder: PathLike, parameters: Parameters) -> Iterator[Callable[[Estimate, Slam], None]]:
    """Yields a function to call with each estimate and the `Slam` that has just made it."""
    with bag_writer(Path(folder), "results") as bag:
        results = _Results(bag, parameters)
        yield results.write
        results.finish()


class _Results:
    """Each pose is written. The bulkier topics have a period, in the drive's time, and a last message."""

    def __init__(self, bag: BagWriter, parameters: Parameters) -> None:
        self._bag = bag
        self._encoder = Encoder(make_stored)
        self._frame = frame_name(parameters.map_frame)
        self._base_frame = frame_name(parameters.base_frame) or "base_link"
        self._unit = drawing_unit(parameters)
        self._periods_ns = {self._write_rays: 10**8, self._write_scene: 10**9, self._write_map: 10**10}
        self._written_ns: dict[Callable[[Estimate, Slam], None], int] = {}
        self._trail: list[Any] = []
        self._latest: tuple[Estimate, Slam] | None = None

    def write(self, estimate: Estimate, slam: Slam) -> None:
        if not estimate.has_pose:
            return
        encoder, stamp_ns = self._encoder, estimate.stamp_ns
        if self._latest and stamp_ns < self._latest[0].stamp_ns:
            self._trail.clear()
            self._written_ns.clear()
        if not self._latest or stamp_ns != self._latest[0].stamp_ns:  # tf2 complains of a repeated stamp.
            self._bag.write(
                "/tf",
                stamp_ns,
                encoder.transform(
                    stamp_ns, estimate.state, self._frame, self._base_frame, (estimate.roll, estimate.pitch)
                ),
            )
        self._latest = estimate, slam
        self._bag.write("/pose", stamp_ns, encoder.pose(estimate, self._frame))
        self._bag.write("/clock_estimate", stamp_ns, encoder.clock_estimate(estimate, self._frame))
        for write, period_ns in self._periods_ns.items():
            if write not in self._written_ns or stamp_ns - self._written_ns[write] >= period_ns:
                self._written_ns[write] = stamp_ns
                write(estimate, slam)

    def finish(self) -> None:
        if self._latest:
            for write in self._periods_ns:
                write(*self._latest)

    def _write_rays(self, estimate: Estimate, slam: Slam) -> None:
        self._write_markers("/path_markers", scene.path_shapes(slam.rays(), estimate, self._unit), estimate)

    def _write_scene(self, estimate: Estimate, slam: Slam) -> None:
        encoder, stamp_ns = self._encoder, estimate.stamp_ns
        radio_map, near = slam.radio_map(), estimate.state[:3]
        self._write_markers("/landmark_markers", scene.landmark_shapes(radio_map, near, self._unit), estimate)
        self._write_markers("/wall_markers", scene.wall_shapes(radio_map, near, self._unit), estimate)
        self._trail = [
            *self._trail[1 - _MOST_PATH_POSES :],
            encoder.stamped_pose(stamp_ns, estimate.state, self._frame),
        ]
        self._bag.write("/trajectory", stamp_ns, encoder.path(self._trail, stamp_ns, self._frame))
        particles = slam.particles()
        if particles is not None:
            self._bag.write("/particles", stamp_ns, encoder.pose_array(particles, stamp_ns, self._frame))

    def _write_map(self, estimate: Estimate, slam: Slam) -> None:
        self._bag.write(
            "/radio_map", estimate.stamp_ns, self._encoder.radio_map(slam.radio_map(), estimate.stamp_ns)
        )

    def _write_markers(self, topic: str, shapes: Any, estimate: Estimate) -> None:
        self._bag.write(
            topic, estimate.stamp_ns, marker_array(self._encoder, shapes, self._frame, estimate.stamp_ns)
        )
