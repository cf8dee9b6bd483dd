"""Refuses a radio whose search would not fit in memory, before any of it is allocated."""

from pmbm_slam_ros.channels.aperture import grid_size
from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import MOST_SAMPLES, subcarrier_grid
from pmbm_slam_ros.errors import InputError

_MOST_GRID_RESPONSES = 2**25  # directions times elements or ports


def check_limits(channel: Channel) -> None:
    """`channel` has been checked."""
    rx_ports, tx_ports, _ = channel.values.shape
    span = int(subcarrier_grid(channel.frequencies)[0].max()) + 1
    if span * rx_ports * tx_ports > MOST_SAMPLES:
        raise InputError(
            f"`frequencies` span {span:,} subcarriers with their gaps, at {rx_ports * tx_ports:,} pairs of "
            f"ports. The limit for their product is {MOST_SAMPLES:,}. Use a narrower band, or fewer ports."
        )
    for side, elements, ports in (
        ("rx", channel.rx_elements, rx_ports),
        ("tx", channel.tx_elements, tx_ports),
    ):
        directions, each = grid_size(channel.wavenumber * elements), max(len(elements), ports)
        if ports > 1 and directions * each > _MOST_GRID_RESPONSES:
            raise InputError(
                f"`{side}_elements` lie so far apart that {directions:,} directions would be searched, at "
                f"{each} elements or ports. The limit for their product is {_MOST_GRID_RESPONSES:,}. "
                "Use a part of the array."
            )
