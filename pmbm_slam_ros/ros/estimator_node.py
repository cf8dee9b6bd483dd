"""`estimator_node`: `raw_channels` in, `channel_estimates` out."""

import logging
import threading
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import SubscriptionEventCallbacks

from pmbm_slam_ros.config.parsing import definition_of, parse_parameters
from pmbm_slam_ros.messages.raw_channels import RawDecoder
from pmbm_slam_ros.msg import ChannelEstimate, RawChannel
from pmbm_slam_ros.ros.parameters import declare, given_values
from pmbm_slam_ros.ros.support import ENCODER, forward_log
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

    def start(self) -> None:
        _ = self._decoder.estimator  # The first channel must not wait for its imports.
        # A megabyte crosses the network in many pieces, and best effort loses it all with any one of them.
        self._listen(ReliabilityPolicy.RELIABLE)
        self.has_state = True
        _LOG.info("Estimating paths from %s", self._listener.topic_name)

    def close(self) -> None:
        """Nothing needs saving."""

    def _listen(self, reliability: ReliabilityPolicy) -> None:
        events = SubscriptionEventCallbacks(incompatible_qos=self._on_mismatch, use_default_callbacks=False)
        qos = QoSProfile(depth=_DEPTH, reliability=reliability)
        self._listener = self.create_subscription(
            RawChannel, "raw_channels", self._on_channel, qos, event_callbacks=events
        )

    def _on_mismatch(self, _: Any) -> None:
        if self._listener.qos_profile.reliability == ReliabilityPolicy.RELIABLE:
            _LOG.warning(
                "The radio publishes with best effort, so large channels may be lost. Prefer reliable."
            )
            self.destroy_subscription(self._listener)
            self._listen(ReliabilityPolicy.BEST_EFFORT)

    def _on_channel(self, message: Any) -> None:
        for scan in self._decoder.decode(message):
            self._scans.publish(ENCODER.channel_estimate(scan))
