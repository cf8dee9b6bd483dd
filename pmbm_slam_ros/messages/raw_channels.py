"""`Channel` to and from the messages `RawChannel` and `RadioCapture`."""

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
from pmbm_slam_ros.channels.impulse_responses import channel_from_cir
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
CAPTURE_TYPE = "pmbm_slam_ros/msg/RadioCapture"
RAW_TOPICS = {CAPTURE_TYPE: "radio_captures", RAW_TYPE: "raw_channels"}


def message_type(channels: Iterable[Channel]) -> str:
    """`RawChannel` if that holds all of them."""
    is_plain = all(
        one.response is None and one.first_delay is None and one.coherent and not one.uplink
        for one in channels
    )
    return RAW_TYPE if is_plain else CAPTURE_TYPE


def raw_channel(encoder: Encoder, channel: Channel, type_name: str = RAW_TYPE) -> Any:
    message = encoder.make(
        type_name,
        header=encoder.header(channel.stamp_ns, channel.antenna),
        station_id=channel.station,
        carrier=float(channel.carrier),
        rx_elements=[encoder.point(element) for element in channel.rx_elements],
        tx_elements=[encoder.point(element) for element in channel.tx_elements],
        shape=np.array(channel.values.shape, np.uint32),
    )
    arrays: list[tuple[str, Array | None, type, str]] = [
        ("frequencies", channel.frequencies, float, "d"),
        ("rx_beams", channel.rx_beams, complex, "d"),
        ("tx_beams", channel.tx_beams, complex, "d"),
        ("channel", channel.values, np.complex64, "f"),
    ]
    if type_name == CAPTURE_TYPE:
        arrays.append(("response", channel.response, np.complex64, "f"))
        message.coherent, message.uplink = channel.coherent, channel.uplink
        message.first_delay, message.has_first_delay = (
            channel.first_delay or 0.0,
            channel.first_delay is not None,
        )
    for name, values, kind, code in arrays:
        # rclpy would check anything but an `array.array` number by number, and rosbags takes only NumPy's.
        packed = array.array(code, b"" if values is None else np.asarray(values, kind).tobytes())
        setattr(
            message, name, np.asarray(packed) if isinstance(getattr(message, name), np.ndarray) else packed
        )
    return message


def with_channels(
    entries: Iterable[Entry], channels: Iterable[Channel], encoder: Encoder, type_name: str
) -> Iterator[Entry]:
    raw = ((one.stamp_ns, RAW_TOPICS[type_name], raw_channel(encoder, one, type_name)) for one in channels)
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
        try:
            channel = channel_from(message)
            scan = self.estimator.estimate(
                replace(channel, antenna=antenna_id(channel.antenna, self._parameters))
            )
        except InputError as error:
            drop_channel(self._drops, error)
            return []
        return [replace(scan, antenna=channel.antenna)]


def drop_channel(drops: Drops, error: InputError) -> None:
    drops.add("bad channel", f"Dropped a channel: {str(error).rstrip('.')}")


def channel_from(message: Any) -> Channel:
    """An array whose length does not fit stays flat, for the estimator to refuse.

    Values pass unchecked, unless they are an impulse response, which may raise `InputError`.
    """
    rx_elements, tx_elements = (
        np.reshape([(point.x, point.y, point.z) for point in points], (-1, 3))
        for points in (message.rx_elements, message.tx_elements)
    )
    shape = tuple(int(length) for length in message.shape)
    rx_beams, tx_beams = (
        _complex(beams, float, (ports, len(elements))) if len(beams) else None
        for beams, ports, elements in (
            (message.rx_beams, shape[0], rx_elements),
            (message.tx_beams, shape[1], tx_elements),
        )
    )
    stamp, values = stamp_ns(message.header.stamp), _complex(message.channel, np.float32, shape)
    radio: dict[str, Any] = {
        "carrier": message.carrier,
        "rx_elements": rx_elements,
        "tx_elements": tx_elements,
        "rx_beams": rx_beams,
        "tx_beams": tx_beams,
        "station": message.station_id,
        "antenna": frame_name(message.header.frame_id),
    }
    if hasattr(message, "response"):
        radio["response"] = _complex(message.response, np.float32, shape) if len(message.response) else None
        radio.update(coherent=message.coherent, uplink=message.uplink)
        if message.sample_rate:
            return channel_from_cir(
                stamp, values, message.sample_rate, first_delay=message.first_delay, **radio
            )
        radio["first_delay"] = message.first_delay if message.has_first_delay else None
    return Channel(stamp, values, np.asarray(message.frequencies, float), **radio)


def _complex(numbers: Any, kind: type, shape: tuple[int, ...]) -> Array:
    parts: Array = np.require(np.asarray(numbers), kind, ["C", "A"])
    if len(parts) != 2 * math.prod(shape) or not len(parts):
        return parts
    return parts.view(np.result_type(kind, np.complex64)).reshape(shape)
