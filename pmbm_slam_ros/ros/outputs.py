"""The topics that the estimator's thread publishes: a pose per scan, and the rest as time allows."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from rclpy.lifecycle import LifecycleNode
from sensor_msgs.msg import NavSatFix
from visualization_msgs.msg import MarkerArray

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.msg import ClockEstimate, RadioMap
from pmbm_slam_ros.records import Array, Estimate, LandmarkType
from pmbm_slam_ros.ros.support import ENCODER, LATCHED, advertise
from pmbm_slam_ros.visualization import scene
from pmbm_slam_ros.visualization.markers import marker_array
from pmbm_slam_ros.visualization.shapes import Shape, drawing_unit

if TYPE_CHECKING:
    from pmbm_slam_ros.slam.slam import Slam

MOST_POSES = 1000
# While scans flow, a topic whose message has grown costly slows down so as to take this share of the time.
_TIME_SHARE = 0.02


@dataclass
class _Topic:
    publisher: Any
    period: float
    build: Callable[["Slam"], Any]
    latched: bool = False
    stale: bool = True
    subscribers: int = 0
    sent_at: float = -math.inf
    cost: float = 0.0


class Outputs:
    def __init__(self, node: LifecycleNode, parameters: Parameters) -> None:
        self._frame, self._unit = frame_name(parameters.map_frame), drawing_unit(parameters)
        create = partial(advertise, node)
        self._pose = create(PoseWithCovarianceStamped, "pose", 1000)
        self._clock = create(ClockEstimate, "clock_estimate", 1000)
        self._origin = parameters.map_origin
        self._fix = None if self._origin is None else create(NavSatFix, "fix", 1000)
        self._topics = [
            _Topic(create(MarkerArray, "path_markers", 1), 0.1, self._path_markers),
            _Topic(create(MarkerArray, "landmark_markers", 1), 0.5, self._landmark_markers),
            _Topic(create(MarkerArray, "wall_markers", 1), 0.5, self._wall_markers),
            _Topic(create(Path, "trajectory", 1), 0.25, self._trajectory),
            _Topic(create(PoseArray, "particles", 1), 0.25, self._particles),
            _Topic(create(RadioMap, "radio_map", LATCHED), 1.0, self._radio_map, latched=True),
        ]
        self._poses: deque[Any] = deque(maxlen=MOST_POSES)
        self.clear()

    def clear(self) -> None:
        self._poses.clear()
        self._last_place: Array | None = None
        self.landmark_count = 0
        self.mark_stale()

    def mark_stale(self) -> None:
        for topic in self._topics:
            topic.stale = True

    def publish_estimate(self, estimate: Estimate, base_frame: str) -> None:
        self.mark_stale()
        if not estimate.has_pose:
            return
        self._pose.publish(ENCODER.pose(estimate, self._frame))
        self._clock.publish(ENCODER.clock_estimate(estimate, self._frame))
        if self._fix is not None and self._origin is not None:
            self._fix.publish(ENCODER.fix(estimate, self._origin, base_frame))
        if self._last_place is None or math.dist(self._last_place, estimate.state[:2]) > 0.5 * self._unit:
            self._last_place = estimate.state[:2]
            self._poses.append(
                ENCODER.stamped_pose(
                    estimate.stamp_ns, estimate.state, self._frame, (estimate.roll, estimate.pitch)
                )
            )

    def publish_one_due(self, slam: "Slam", idle: bool) -> None:
        """One topic at a time, so that the next scan never waits for them all."""
        now = time.monotonic()
        for topic in sorted(self._topics, key=lambda topic: topic.sent_at + topic.period):
            if now - topic.sent_at < max(topic.period, 0.0 if idle else topic.cost / _TIME_SHARE):
                continue
            before, topic.subscribers = topic.subscribers, topic.publisher.get_subscription_count()
            if topic.subscribers > before or (topic.stale and (topic.subscribers or topic.latched)):
                began = time.thread_time()
                # A new subscriber may not be ready for the first message, so it gets a second.
                topic.sent_at, topic.stale = now, topic.subscribers > before
                if (message := topic.build(slam)) is not None:
                    topic.publisher.publish(message)
                topic.cost = time.thread_time() - began
                return

    def _markers(self, shapes: Iterable[Shape], slam: "Slam") -> Any:
        return marker_array(ENCODER, shapes, self._frame, slam.estimate.stamp_ns)

    def _path_markers(self, slam: "Slam") -> Any:
        return self._markers(scene.path_shapes(slam.rays(), slam.estimate, self._unit), slam)

    def _landmark_markers(self, slam: "Slam") -> Any:
        return self._markers(scene.landmark_shapes(slam.radio_map(), _place(slam), self._unit), slam)

    def _wall_markers(self, slam: "Slam") -> Any:
        return self._markers(scene.wall_shapes(slam.radio_map(), _place(slam), self._unit), slam)

    def _trajectory(self, slam: "Slam") -> Any:
        return ENCODER.path(self._poses, slam.estimate.stamp_ns, self._frame)

    def _particles(self, slam: "Slam") -> Any:
        if (particles := slam.particles()) is None:
            return None
        return ENCODER.pose_array(particles, slam.estimate.stamp_ns, self._frame)

    def _radio_map(self, slam: "Slam") -> Any:
        radio_map = slam.radio_map()
        self.landmark_count = sum(each.type != LandmarkType.BASE_STATION for each in radio_map.landmarks)
        message = ENCODER.radio_map(radio_map, slam.estimate.stamp_ns)
        message.header.frame_id = self._frame
        return message


def _place(slam: "Slam") -> Array | None:
    return slam.estimate.state if slam.estimate.has_pose else None
