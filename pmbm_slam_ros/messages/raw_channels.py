"""`Channel` to and from the message `RawChannel`."""

import array
import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.messages.decoding import frame_name, stamp_ns
from pmbm_slam_ros.messages.drive_messages import Entry
from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.vehicle import antenna_id
from pmbm_slam_ros.records import Array, Scan
from pmbm_slam_ros.slam.inputs.drops import Drops

if TYPE_CHECKING:
    from pmbm_slam_ros.channels.estimator import ChannelEstimator

RAW_TYPE = "pmbm_slam_ros/msg/RawChannel"


def raw_channel(encoder: Encoder, channel: Channel) -> Any:
    message = encoder.make(
        RAW_TYPE,
        header=encoder.header(channel.stamp_ns, channel.antenna),
        station_id=channel.station,
        carrier=float(channel.carrier),
        rx_elements=[encoder.point(element) for element in channel.rx_elements],
        tx_elements=[encoder.point(element) for element in channel.tx_elements],
        shape=np.array(channel.values.shape, np.uint32),
    )
    for name, values, kind, code in (
        ("frequencies", channel.frequencies, float, "d"),
        ("rx_beams", channel.rx_beams, complex, "d"),
        ("tx_beams", channel.tx_beams, complex, "d"),
        ("channel", channel.values, np.complex64, "f"),
    ):
        # rclpy would check anything but an `array.array` number by number, and rosbags takes only NumPy's.
        packed = array.array(code, b"" if values is None else np.asarray(values, kind).tobytes())
        setattr(
            message, name, np.asarray(packed) if isinstance(getattr(message, name), np.ndarray) else packed
        )
    return message


def with_channels(entries: Iterable[Entry], channels: Iterable[Channel], encoder: Encoder) -> Iterator[Entry]:
    raw = ((channel.stamp_ns, "raw_channels", raw_channel(encoder, channel)) for channel in channels)
    return heapq.merge(entries, raw, key=itemgetter(0))


class RawDecoder:
    """Finds the paths of each message, live and from bags alike. What it cannot use goes to `drops`."""

    def __init__(self, parameters: Parameters, drops: Drops) -> None:
        self._parameters, self._drops = parameters, drops

    @cached_property
    def estimator(self) -> "ChannelEstimator":
        from pmbm_slam_ros.channels.estimator import ChannelEstimator  # Only channels wait for SciPy.

        return ChannelEstimator(self._parameters)

    def decode(self, message: Any) -> list[Scan]:
        """One scan, in the message's frame, or none."""
        channel = channel_from(message)
        try:
            scan = self.estimator.estimate(
                replace(channel, antenna=antenna_id(channel.antenna, self._parameters))
            )
        except InputError as error:
            self._drops.add("bad channel", f"Dropped a channel: {str(error).rstrip('.')}")
            return []
        return [replace(scan, antenna=channel.antenna)]


def channel_from(message: Any) -> Channel:
    """Values pass unchecked. An array whose length does not fit stays flat, for the estimator to refuse."""
    rx_elements, tx_elements = (
        np.reshape([(point.x, point.y, point.z) for point in points], (-1, 3))
        for points in (message.rx_elements, message.tx_elements)
    )
    shape = tuple(int(length) for length in message.shape)
    return Channel(
        stamp_ns(message.header.stamp),
        _complex(message.channel, np.float32, shape),
        np.asarray(message.frequencies, float),
        message.carrier,
        rx_elements,
        tx_elements,
        _complex(message.rx_beams, float, (shape[0], len(rx_elements))) if len(message.rx_beams) else None,
        _complex(message.tx_beams, float, (shape[1], len(tx_elements))) if len(message.tx_beams) else None,
        message.station_id,
        frame_name(message.header.frame_id),
    )


def _complex(numbers: Any, kind: type, shape: tuple[int, ...]) -> Array:
    parts: Array = np.require(np.asarray(numbers), kind, ["C", "A"])
    if len(parts) != 2 * math.prod(shape) or not len(parts):
        return parts
    return parts.view(np.result_type(kind, np.complex64)).reshape(shape)
