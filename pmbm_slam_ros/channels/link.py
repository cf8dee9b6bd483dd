"""The estimator of one station at one antenna, with what it has learned of their hardware."""

import logging
import math

import numpy as np

from pmbm_slam_ros.channels.angles import AngleReader
from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import subcarrier_grid
from pmbm_slam_ros.channels.coherent import CoherentEstimator
from pmbm_slam_ros.channels.fit import Radio
from pmbm_slam_ros.channels.limits import check_limits
from pmbm_slam_ros.channels.measured import Measured
from pmbm_slam_ros.channels.spectra import SpectraReader
from pmbm_slam_ros.channels.sweep import SweepEstimator
from pmbm_slam_ros.records import Array

View = tuple[float, ...]
Paths = tuple[Array, Array, Array]  # values, covariances and powers, as in a Scan
NO_PATHS = np.zeros((0, 5)), np.zeros((0, 5, 5)), np.zeros(0)
_ALL_ROUND, _FRONT = (2 * math.pi, math.pi), (math.pi, math.pi)
_DOA, _DOD = slice(1, 3), slice(3, 5)

logger = logging.getLogger(__name__)


class LinkEstimator:
    """`channel` has been checked. Without `station_view`, a flat station across x faces forward."""

    def __init__(self, channel: Channel, antenna_view: View, station_view: View | None, planar: bool) -> None:
        check_limits(channel)
        self._described = _description(channel)
        rx = Aperture(channel.wavenumber * channel.rx_elements, channel.rx_beams)
        tx = Aperture(channel.wavenumber * channel.tx_elements, channel.tx_beams)
        self.radio = Radio(Band(*subcarrier_grid(channel.frequencies)), rx, tx)
        # A path is the same both ways, so its DOA stays the angle at the vehicle.
        order = -1 if channel.uplink else 1
        antenna, station = (rx, tx)[::order]
        if _faces_forward(antenna) and antenna_view[0] > 1.1 * math.pi:
            logger.warning(
                "A flat antenna cannot tell front from back, so the DOA's azimuth is left unmeasured. If it "
                "hears only forward, set antennas.%s.field_of_view to [3.14, 3.14].",
                channel.antenna or "<id>",
            )
        views = antenna_view, station_view or (_FRONT if _faces_forward(station) else _ALL_ROUND)
        self._readers = [
            AngleReader(aperture, (view[0], 0.0) if planar and aperture.rank == 1 else view)
            for aperture, view in zip((rx, tx), views[::order], strict=True)
        ]
        self._columns = (_DOA, _DOD)[::order]
        self._read = SpectraReader()
        self._estimate = CoherentEstimator(self.radio) if channel.coherent else SweepEstimator(self.radio)

    def serves(self, channel: Channel) -> bool:
        """Whether this is the same radio. Its beams and its response may change from scan to scan."""
        return _description(channel) == self._described

    def __call__(self, channel: Channel) -> Paths:
        """The strongest first, with delays that are right only modulo `radio.band.period`."""
        band, rx, tx = self.radio
        for aperture, beams in ((rx, channel.rx_beams), (tx, channel.tx_beams)):
            if beams is not None and (beams != aperture.beams).any():
                aperture.steer(beams)
        start = None if channel.first_delay is None else channel.first_delay / band.tap_seconds
        if (spectra := self._read(channel)) is None or (measured := self._estimate(spectra, start)) is None:
            return NO_PATHS
        values, covariances = self._paths(measured)
        order = np.argsort(-measured.powers)
        return values[order], covariances[order], measured.powers[order] * spectra.unit**2

    def findings(self) -> dict[str, str]:
        """What the user should know of the last scan, by cause."""
        found, estimate = {}, self._estimate
        if estimate.is_poor:
            found["poor fit"] = (
                f"The model of separate plane waves does not fit {estimate.misfit:.0%} of the channel's "
                "energy, so only its clearest paths are given, with wide covariances. Dense multipath does "
                "that, and so do wrong elements or beams, and a radio that needs its `response`"
            )
        if isinstance(estimate, CoherentEstimator) and estimate.order.is_likely:
            found["FFT order"] = (
                "The subcarriers seem to be in the FFT's order, unlike `frequencies`"
                f"{', and are read so' if estimate.order.is_mended else ''}. "
                "If they are, apply fftshift to the last axis of `channel`"
            )
        if isinstance(estimate, CoherentEstimator) and estimate.reversal.is_likely:
            found["swapped I and Q"] = (
                "The echoes keep coming before the strongest path. Are I and Q swapped? Then all delays and "
                "angles are wrong: give the complex conjugate of `channel`"
            )
        return found

    def _paths(self, measured: Measured) -> tuple[Array, Array]:
        (delays, *directions), fitted, _, ambiguous = measured
        values, spreads = np.zeros((2, len(delays), 5))
        jacobians = np.zeros((len(delays), 5, fitted.shape[1]))
        values[:, 0], jacobians[:, 0, 0] = delays * self.radio.band.tap_seconds, self.radio.band.tap_seconds
        for side, (columns, own) in enumerate(zip(self._columns, self.radio.sides, strict=True)):
            angles = self._readers[side](directions[side], fitted[:, own, own], self._estimate.is_poor)
            values[:, columns], jacobians[:, columns, own], spreads[:, columns] = angles
            values[ambiguous[side], columns] = np.nan
        covariances = jacobians @ fitted @ jacobians.swapaxes(1, 2) + spreads[:, None] * np.eye(5)
        is_given = ~np.isnan(values)
        return values, (covariances + covariances.swapaxes(1, 2)) / 2 * is_given[:, None] * is_given[
            ..., None
        ]


def _description(channel: Channel) -> tuple[object, ...]:
    arrays = channel.frequencies, channel.rx_elements, channel.tx_elements
    kind = channel.rx_beams is None, channel.tx_beams is None, channel.coherent, channel.uplink
    return channel.carrier, channel.values.shape, kind, *(array.tobytes() for array in arrays)


def _faces_forward(aperture: Aperture) -> bool:
    """Whether it is a panel or a level line that lies across the x axis."""
    spanned = aperture.axes[: aperture.rank]
    along_x, along_y, _ = np.linalg.norm(spanned, axis=0).tolist()
    return aperture.rank < 3 and along_x < 0.5 < along_y
