"""The estimator of a link whose ports share one phase: rays where they fit, and else the clear arrivals."""

import statistics
from collections import deque

import numpy as np

from pmbm_slam_ros.channels.arrivals import arrivals
from pmbm_slam_ros.channels.calibration import ElementCalibration
from pmbm_slam_ros.channels.chains import ChainPhases
from pmbm_slam_ros.channels.fit import Radio
from pmbm_slam_ros.channels.hardware import Explanation, HardwareFit
from pmbm_slam_ros.channels.measured import Measured
from pmbm_slam_ros.channels.misfit import misfit, tolerated
from pmbm_slam_ros.channels.mistakes import SubcarrierOrder, TimeReversal
from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.channels.spectra import Spectra
from pmbm_slam_ros.channels.tap_window import TapWindow
from pmbm_slam_ros.channels.uncertainty import Uncertainty

_CALIBRATING_PATHS = 4
_EAGER_SCANS, _LAZY_PERIOD = 40, 4  # After its first scans, a link learns from only some.
_RECENT_SCANS = 5


class CoherentEstimator:
    """`misfit` and `is_poor` tell of the last scan."""

    def __init__(self, radio: Radio) -> None:
        self._radio, self._hardware = radio, HardwareFit(radio)
        self._uncertainty = Uncertainty(1 + radio.rx.freedom + radio.tx.freedom)
        self._calibrations = ElementCalibration(radio.rx), ElementCalibration(radio.tx)
        self._chain_phases = ChainPhases(radio.rx.positions)
        self._window = TapWindow(radio.band)
        self.order, self.reversal = SubcarrierOrder(radio.band, self._hardware), TimeReversal()
        self._misfits: deque[float] = deque(maxlen=_RECENT_SCANS)
        self.misfit, self.is_poor, self._scans = 0.0, False, 0

    def __call__(self, spectra: Spectra, start: float | None) -> Measured | None:
        """`start` is the earliest delay in taps, if it is known."""
        if start is None:  # An impulse response has no order to mistake, and I and Q do not reverse it.
            spectra = self.order(spectra)
        else:
            spectra = spectra._replace(most_noise=self._window.noise_ceiling(spectra, start))
        explanation = self._hardware(spectra)
        residual = explanation.found.residual
        # A crowd may form by chance in one scan, and so may a good fit among poor ones.
        unexplained, total = misfit(explanation.found, spectra.most_noise)
        self._misfits.append(total)
        self.misfit = max(unexplained, statistics.median_low(self._misfits))
        self.is_poor = self.misfit > tolerated(len(spectra.samples))
        self._scans += 1
        learns = self._scans <= _EAGER_SCANS or self._scans % _LAZY_PERIOD == 0
        if learns and residual.fit.count and start is None:
            self.reversal.add(residual, self.is_poor)
        if self.is_poor:
            return arrivals(
                self._radio, spectra if start is None else self._window.faded(spectra, start), start
            )
        if not residual.fit.count:
            return None
        measured = self._measured(explanation)
        if learns:
            self._calibrate(residual)
        return measured

    def _measured(self, explanation: Explanation) -> Measured:
        residual, are_paths, exposures, _ = explanation.found
        fit, (band, rx, tx) = residual.fit, self._radio
        rays, covariances = fit.final_rays(residual.noise), self._uncertainty(residual, exposures)
        for own, calibration, directions in zip(self._radio.sides, self._calibrations, rays[1:], strict=True):
            covariances[:, own, own] += calibration.direction_covariances(directions)
        if explanation.phase_variance is not None:
            own, slope = self._radio.sides[0], self._chain_phases.slope_covariance(explanation.phase_variance)
            covariances[:, own, own] += rx.along_tangents(rays.arrivals, slope)
        rays, snrs = rays.take(are_paths), fit.contributions[are_paths] / residual.noise
        ambiguous = np.array([rx.has_rival(rays.arrivals, snrs), tx.has_rival(rays.departures, snrs)])
        powers = np.abs(fit.gains[are_paths]) ** 2 / band.subcarriers
        return Measured(rays, covariances[are_paths], powers, ambiguous)

    def _calibrate(self, residual: Residual) -> None:
        fit = residual.fit
        best = np.argsort(-fit.contributions)[:_CALIBRATING_PATHS]
        sides = zip(self._calibrations, fit.rays[1:], fit.misfits(), fit.grams[1:], strict=True)
        for calibration, directions, misfits, gram in sides:
            norms = gram.diagonal()[: fit.count].real
            variances = residual.noise * norms / fit.energies
            calibration.update(directions[best], misfits[best], variances[best])
