"""What the nodes share: message classes, qualities of service, default frames and the log."""

import logging
from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any

from rclpy.lifecycle import LifecycleNode
from rclpy.node import Node
from rclpy.publisher import PublisherEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions
from rclpy.subscription import SubscriptionEventCallbacks

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.values import shown, suggestion
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.messages.decoding import frame_name
from pmbm_slam_ros.messages.encoding import Encoder

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@cache
def message_class(type_name: str) -> Any:
    package, _, name = type_name.split("/")
    return getattr(import_module(f"{package}.msg"), name)


def _make(type_name: str, /, **fields: Any) -> Any:
    return message_class(type_name)(**fields)


ENCODER = Encoder(_make)


def advertise(node: LifecycleNode, kind: Any, topic: str, qos: QoSProfile | int) -> Any:
    """Without rclpy's default event handlers, each of which the executor would tend for every message."""
    events = PublisherEventCallbacks(use_default_callbacks=False)
    return node.create_lifecycle_publisher(kind, topic, qos, event_callbacks=events)


def check_qos_overrides(given: Mapping[str, Any]) -> None:
    """rclpy would find a wrong value only on subscribing, and raise whatever it runs into."""
    choices = ("reliable", "best_effort", "system_default")
    for name, value in given.items():
        if name.startswith("qos_overrides.") and name.endswith(".reliability"):
            known = isinstance(value, str) and value.upper() in ReliabilityPolicy.__members__
            if not known or value.upper() == "UNKNOWN":
                raise InputError(
                    f"Parameter '{name}' is {shown(value)}, but must be one of {', '.join(choices)}."
                    + suggestion(str(value), choices)
                )


def subscribe(
    node: Node,
    kind: Any,
    topic: str,
    callback: Callable[[Any], None],
    on_lost: Callable[[Any], None] | None = None,
) -> Any:
    """Best effort is the one request that every publisher meets. The depth rides out seconds of a stall."""
    try:
        return node.create_subscription(
            kind,
            topic,
            callback,
            QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT),
            event_callbacks=SubscriptionEventCallbacks(message_lost=on_lost, use_default_callbacks=False),
            qos_overriding_options=QoSOverridingOptions([QoSPolicyKind.RELIABILITY]),
        )
    except RuntimeError:
        if on_lost is None:
            raise
        return subscribe(node, kind, topic, callback)  # Not every middleware reports losses.


def vehicle_frames(node: Node, parameters: Parameters, odom: str = "", base: str = "") -> tuple[str, str]:
    """The odometry and base frames: by parameter, else as a message named them, else within the namespace."""
    namespace = node.get_namespace()
    return (
        frame_name(parameters.odom_frame or odom or f"{namespace}/odom"),
        frame_name(parameters.base_frame or base or f"{namespace}/base_link"),
    )


class _Forwarder(logging.Handler):
    def __init__(self, node: Node) -> None:
        super().__init__()
        self._logger = node.get_logger()

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties each calling line to one severity.
        if record.levelno >= logging.ERROR:
            self._logger.error(self.format(record))
        elif record.levelno >= logging.WARNING:
            self._logger.warning(self.format(record))
        else:
            self._logger.info(self.format(record))


def forward_log(node: Node) -> None:
    """Send all that the package logs to the node's logger, and so to /rosout."""
    logger = logging.getLogger("pmbm_slam_ros")
    logger.handlers = [_Forwarder(node)]
    logger.setLevel(logging.INFO)
    logger.propagate = False
