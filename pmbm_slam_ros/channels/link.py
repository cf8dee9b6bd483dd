"""The estimator of one station at one antenna, with what it has learned of their hardware."""

import logging
import math

import numpy as np

from pmbm_slam_ros.channels.angles import AngleReader
from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.channels.band import Band
from pmbm_slam_ros.channels.calibration import ElementCalibration
from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import subcarrier_grid
from pmbm_slam_ros.channels.fit import Radio
from pmbm_slam_ros.channels.limits import check_limits
from pmbm_slam_ros.channels.pursuit import Pursuit
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.channels.uncertainty import Uncertainty
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import Array

View = tuple[float, ...]
Paths = tuple[Array, Array, Array]  # values, covariances and powers, as in a Scan
NO_PATHS = np.zeros((0, 5)), np.zeros((0, 5, 5)), np.zeros(0)
_CALIBRATING_PATHS = 4
_ALL_ROUND, _FRONT = (2 * math.pi, math.pi), (math.pi, math.pi)

logger = logging.getLogger(__name__)


class LinkEstimator:
    """`channel` has been checked. Without `tx_view`, a station's panel or line that faces x sends forward."""

    def __init__(self, channel: Channel, rx_view: View, tx_view: View | None, planar: bool) -> None:
        self._described = _description(channel)
        check_limits(channel)
        rx = Aperture(channel.wavenumber * channel.rx_elements, channel.rx_beams)
        tx = Aperture(channel.wavenumber * channel.tx_elements, channel.tx_beams)
        self.radio = Radio(Band(*subcarrier_grid(channel.frequencies)), rx, tx)
        if _faces_forward(rx) and rx_view[0] > 1.1 * math.pi:
            logger.warning(
                "A flat antenna cannot tell front from back, so the DOA's azimuth is left unmeasured. If it "
                "hears only forward, set antennas.%s.field_of_view to [3.14, 3.14].",
                channel.antenna or "<id>",
            )
        views = rx_view, tx_view or (_FRONT if _faces_forward(tx) else _ALL_ROUND)
        self._readers = [
            AngleReader(aperture, (view[0], 0.0) if planar and aperture.rank == 1 else view)
            for aperture, view in zip((rx, tx), views, strict=True)
        ]
        self._calibrations = ElementCalibration(rx), ElementCalibration(tx)
        self._pursuit, self._uncertainty = Pursuit(self.radio), Uncertainty()

    def serves(self, channel: Channel) -> bool:
        """Whether this is the same radio. Its beams may change from scan to scan."""
        return _description(channel) == self._described

    def __call__(self, channel: Channel) -> Paths:
        """The strongest first, with delays that are right only modulo `radio.band.period`."""
        band, rx, tx = self.radio
        for aperture, beams in ((rx, channel.rx_beams), (tx, channel.tx_beams)):
            if beams is not None and (beams != aperture.beams).any():
                aperture.steer(beams)
        samples = np.ascontiguousarray(channel.values).reshape(-1, band.subcarriers)
        parts = samples.view(samples.real.dtype)
        unit = max(float(parts.max()), -float(parts.min()))  # so that no power leaves single precision
        if not math.isfinite(unit):
            bad = np.argwhere(~np.isfinite(channel.values))
            raise InputError(
                f"`channel` holds NaN or infinity in {len(bad)} samples, first at {tuple(bad[0].tolist())}. "
                "A subcarrier that is never measured must be left out of `channel` and `frequencies`."
            )
        if unit < 1e-36:
            return NO_PATHS
        residual, are_paths, exposures = self._pursuit(band.taps(samples, 1.0 / unit))
        if not residual.fit.count:
            return NO_PATHS
        values, covariances, powers = self._paths(residual, exposures)
        self._calibrate(residual)
        order = np.argsort(-powers)
        order = order[are_paths[order]]
        return values[order], covariances[order], powers[order] * unit**2

    def _paths(self, residual: Residual, exposures: Array) -> Paths:
        fit, band = residual.fit, self.radio.band
        rays, fitted = fit.final_rays(residual.noise), self._uncertainty(residual, exposures)
        values, spreads = np.zeros((2, fit.count, 5))
        jacobians = np.zeros((fit.count, 5, fit.entries))
        values[:, 0], jacobians[:, 0, 0] = rays.delays * band.tap_seconds, band.tap_seconds
        split = 1 + self.radio.rx.freedom
        sides = (slice(1, 3), slice(1, split)), (slice(3, 5), slice(split, None))
        for (rows, own), read, calibration, directions in zip(
            sides, self._readers, self._calibrations, rays[1:], strict=True
        ):
            fitted[:, own, own] += calibration.direction_covariances(directions)
            angles = read(directions, fitted[:, own, own], fit.contributions / residual.noise)
            values[:, rows], jacobians[:, rows, own], spreads[:, rows] = angles
        covariances = jacobians @ fitted @ jacobians.swapaxes(1, 2) + spreads[:, None] * np.eye(5)
        measured = ~np.isnan(values)
        covariances = (covariances + covariances.swapaxes(1, 2)) / 2 * measured[:, None] * measured[..., None]
        return values, covariances, np.abs(fit.gains) ** 2 / band.subcarriers

    def _calibrate(self, residual: Residual) -> None:
        fit = residual.fit
        best = np.argsort(-fit.contributions)[:_CALIBRATING_PATHS]
        sides = zip(self._calibrations, fit.rays[1:], fit.misfits(), fit.grams[1:], strict=True)
        for calibration, directions, misfits, gram in sides:
            norms = gram.diagonal()[: fit.count].real
            variances = residual.noise * norms / fit.energies
            calibration.update(directions[best], misfits[best], variances[best])


def _description(channel: Channel) -> tuple[object, ...]:
    arrays = channel.frequencies, channel.rx_elements, channel.tx_elements
    beamless = channel.rx_beams is None, channel.tx_beams is None
    return channel.carrier, channel.values.shape, beamless, *(array.tobytes() for array in arrays)


def _faces_forward(aperture: Aperture) -> bool:
    """Whether it is a panel or a level line that lies across the x axis."""
    spanned = aperture.axes[: aperture.rank]
    along_x, along_y, _ = np.linalg.norm(spanned, axis=0).tolist()
    return aperture.rank < 3 and along_x < 0.5 < along_y
