"""Channels in, scans out."""

import logging
import math
from collections import Counter
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import checked
from pmbm_slam_ros.channels.link import LinkEstimator
from pmbm_slam_ros.channels.spectra import on_its_comb
from pmbm_slam_ros.channels.unwrapping import Unwrapper
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Scan

Mount = TypeVar("Mount", Station, Antenna)

_MOST_LINKS = 64  # beyond these, the one that was heard longest ago is forgotten
_EARLY = 2.0  # resolution cells by which noise may put a path before the first tap

logger = logging.getLogger(__name__)


class ChannelEstimator:
    """Finds the paths in each channel of one vehicle. Give it the channels in time order.

    Of `parameters` it reads the fields of view, `planar`, and `initial.state` for the first delay's period.
    `findings` counts the scans that had a poor fit or a likely mistake, by cause. Each cause is logged once.
    """

    def __init__(self, parameters: Parameters | None = None) -> None:
        self._parameters = parameters or Parameters()
        self._links: dict[tuple[str, str], LinkEstimator] = {}
        self.findings: Counter[str] = Counter()
        self._unwrap = Unwrapper()
        self._threads = ThreadpoolController()

    def estimate(self, channel: Channel) -> Scan:
        """Raises `InputError` for a channel that cannot be used, and is then as it was before."""
        channel, key = on_its_comb(checked(channel)), (channel.station, channel.antenna)
        station = _named(self._parameters.base_stations, channel.station)
        link = self._links.get(key)
        if link is None or not link.serves(channel):
            antenna = _named(self._parameters.antennas, channel.antenna) or Antenna()
            view = station.field_of_view if station else None
            link = LinkEstimator(channel, antenna.field_of_view, view, self._parameters.planar)
        # On matrices this small, more threads only wait for each other and hold up the SLAM node.
        with self._threads.limit(limits=1, user_api="blas"):
            paths, covariances, powers = link(channel)
        self._links.pop(key, None)
        self._links[key] = link
        if len(self._links) > _MOST_LINKS:
            del self._links[next(iter(self._links))]
        band = link.radio.band
        if len(paths) and channel.first_delay is not None:
            start = channel.first_delay - _EARLY * band.cell * band.tap_seconds
            paths[:, 0] = start + (paths[:, 0] - start) % band.period
        elif len(paths):
            first = self._first_delay(station)
            paths[:, 0] = self._unwrap(key, channel.stamp_ns, paths[:, 0], powers, band.period, first)
        for cause, explanation in link.findings().items():
            if not self.findings[cause]:
                logger.warning("%s%s.", "".join(f"{name}: " for name in key if name), explanation)
            self.findings[cause] += 1
        return Scan(channel.stamp_ns, paths, covariances, powers, channel.station, channel.antenna)

    def _first_delay(self, station: Station | None) -> float | None:
        state = self._parameters.initial.state
        if state is None or station is None or math.isinf(self._parameters.initial.std[4]):
            return None
        return (math.dist(state[:3], station.position) + state[4] + station.clock_offset_m) / SPEED_OF_LIGHT


def _named(group: dict[str, Mount], name: str) -> Mount | None:
    """Where there is only one, its name does not matter."""
    return next(iter(group.values())) if len(group) == 1 else group.get(name)
