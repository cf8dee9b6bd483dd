"""The topics that the SLAM node listens to while it is active."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from pmbm_slam_ros.messages.inputs import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE, SCAN_TYPE, TF_TYPE, TWIST_TYPES
from pmbm_slam_ros.ros.support import message_class, subscribe

if TYPE_CHECKING:
    from pmbm_slam_ros.ros.session import Session

STATIC_TF = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MOST_AT_ONCE = 50


class Subscriptions:
    def __init__(self, node: Node, session: "Session", uses_odometry: bool) -> None:
        self._node, self._session = node, session
        self._types: dict[str, str] = {}
        self._motion_topics = (
            {"odom": (ODOMETRY_TYPE, *TWIST_TYPES), "twist": TWIST_TYPES} if uses_odometry else {}
        )
        on_static, on_pose = (
            session.guarded(session.on_static_transforms),
            session.guarded(session.on_initial_pose),
        )
        self._open = {
            "/tf_static": node.create_subscription(
                message_class(TF_TYPE), "/tf_static", on_static, STATIC_TF
            ),
            "initialpose": subscribe(node, PoseWithCovarianceStamped, "initialpose", on_pose),
        }
        if uses_odometry:
            self._listen("/tf", TF_TYPE)
        self._listen("odom", ODOMETRY_TYPE)
        self._listen("imu", IMU_TYPE)
        self._listen("gnss", FIX_TYPE)
        self.follow_publishers()
        self._listen("channel_estimates", SCAN_TYPE, session.on_loss)

    def follow_publishers(self) -> None:
        """A node can take a topic as one type only, so it takes the one that is published."""
        for topic, usable in self._motion_topics.items():
            publishers = self._node.get_publishers_info_by_topic(self._node.resolve_topic_name(topic))
            offered = [name for name in usable if any(each.topic_type == name for each in publishers)]
            if offered and self._types.get(topic) not in offered:
                self._listen(topic, offered[0])

    def close(self) -> None:
        while self._open:
            self._node.destroy_subscription(self._open.popitem()[1])

    def _take_all(self, topic: str, callback: Callable[[Any], None], message: Any) -> None:
        """The executor gives each topic one message in turn, so under load the busiest would fall behind."""
        subscription = self._open[topic]
        callback(message)
        for _ in range(_MOST_AT_ONCE):
            with subscription.handle:
                taken = subscription.handle.take_message(subscription.msg_type, False)
            if taken is None:
                return
            callback(taken[0])

    def _listen(self, topic: str, type_name: str, on_lost: Any = None) -> None:
        if topic in self._open:
            self._node.destroy_subscription(self._open.pop(topic))
        callback = self._session.guarded(partial(self._session.on_message, type_name))
        if type_name != SCAN_TYPE:
            callback = partial(self._take_all, topic, callback)
        self._open[topic] = subscribe(self._node, message_class(type_name), topic, callback, on_lost)
        self._types[topic] = type_name
