"""`estimator_node`: `raw_channels` or `radio_captures` in, `channel_estimates` out."""

import logging
import threading
from functools import partial
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import SubscriptionEventCallbacks

from pmbm_slam_ros.config.parsing import definition_of, parse_parameters
from pmbm_slam_ros.messages.raw_channels import RAW_TOPICS, RawDecoder
from pmbm_slam_ros.msg import ChannelEstimate
from pmbm_slam_ros.ros.parameters import declare, given_values
from pmbm_slam_ros.ros.support import ENCODER, forward_log, message_class
from pmbm_slam_ros.slam.inputs.drops import Drops

_LOG = logging.getLogger(__name__)
_DEPTH = 20  # channels that may wait; the oldest is dropped


class EstimatorNode(Node):
    """It takes the SLAM node's parameters, and needs none of them."""

    def __init__(self) -> None:
        super().__init__("estimator_node")
        forward_log(self)
        self.finished = threading.Event()
        self.has_state = False
        parameters = parse_parameters(given_values(self))
        declare(self, parameters, definition_of)
        self._decoder = RawDecoder(parameters, Drops())
        self._scans = self.create_publisher(ChannelEstimate, "channel_estimates", 100)
        self._listeners: dict[str, Any] = {}

    def start(self) -> None:
        _ = self._decoder.estimator  # The first channel must not wait for its imports.
        # A megabyte crosses the network in many pieces, and best effort loses it all with any one of them.
        for type_name in RAW_TOPICS:
            self._listen(type_name, ReliabilityPolicy.RELIABLE)
        self.has_state = True
        _LOG.info(
            "Estimating paths from %s", " and ".join(one.topic_name for one in self._listeners.values())
        )

    def close(self) -> None:
        """Nothing needs saving."""

    def _listen(self, type_name: str, reliability: ReliabilityPolicy) -> None:
        events = SubscriptionEventCallbacks(
            incompatible_qos=partial(self._on_mismatch, type_name), use_default_callbacks=False
        )
        qos = QoSProfile(depth=_DEPTH, reliability=reliability)
        self._listeners[type_name] = self.create_subscription(
            message_class(type_name), RAW_TOPICS[type_name], self._on_channel, qos, event_callbacks=events
        )

    def _on_mismatch(self, type_name: str, _: Any) -> None:
        if self._listeners[type_name].qos_profile.reliability == ReliabilityPolicy.RELIABLE:
            _LOG.warning(
                "The radio publishes with best effort, so large channels may be lost. Prefer reliable."
            )
            self.destroy_subscription(self._listeners[type_name])
            self._listen(type_name, ReliabilityPolicy.BEST_EFFORT)

    def _on_channel(self, message: Any) -> None:
        for scan in self._decoder.decode(message):
            self._scans.publish(ENCODER.channel_estimate(scan))
