"""Learns each element's error in gain and phase, which is the same for every path of every scan."""

import numpy as np

from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.records import Array

_PRIOR_STD = 0.1  # of an element's complex logarithm: 0.6 dB and 4 degrees
_SLOPE_DOUBT = 10.0  # how many times the evidence a slope needs
_LASTING = 4.0  # times the variance of a slope, whose error does not average out over the scans
_MEMORY = 100  # scans
_SIGNIFICANT = 3.0  # times what noise alone would explain
_MOST_ELEMENTS = 256  # beyond these the solve costs more than a scan, and the errors average out


class ElementCalibration:
    """Least squares, with fading memory, on the logarithms of `aperture.element_gains`."""

    def __init__(self, aperture: Aperture) -> None:
        self._aperture = aperture
        size = len(aperture.element_gains)
        self._information, self._evidence = np.zeros((size, size), complex), np.zeros(size, complex)
        # A slope of phase across the array shifts every direction. Only its part along a path shows, and
        # diffuse rays mimic that, so it takes more evidence. A panel or a line never shows it.
        slopes = np.linalg.qr(np.column_stack([np.ones(size), aperture.positions]))[0]
        self._prior = (np.eye(size) + (_SLOPE_DOUBT - 1) * slopes @ slopes.T) / _PRIOR_STD**2
        self._to_slope = np.linalg.pinv(aperture.positions)
        self._slope_covariance = np.zeros((aperture.rank, aperture.rank))

    def direction_covariances(self, directions: Array) -> Array:
        """(paths or 1, freedom, freedom): what is still unknown of the slope, along the tangents."""
        return self._aperture.along_tangents(directions, self._slope_covariance)

    def update(self, directions: Array, misfits: Array, variances: Array) -> None:
        """`misfits` is (paths, ports): each path's measured response less the modelled one.

        `variances` are those from noise alone. What a change of gain or direction would explain says nothing
        about the elements, and that is also where diffuse rays lie, so it is projected out.
        """
        aperture, size = self._aperture, len(self._evidence)
        if aperture.ports <= 1 + aperture.freedom or size > _MOST_ELEMENTS:
            return
        at_elements = aperture.element_responses(directions)
        beams = np.eye(size) if aperture.beams is None else aperture.beams
        own = np.linalg.svd(aperture.at_ports(at_elements).transpose(0, 2, 1), full_matrices=False)[0]
        jacobians = beams * at_elements[:, :1]
        jacobians -= own @ (own.conj().transpose(0, 2, 1) @ jacobians)
        stacked = jacobians.reshape(-1, size)
        weights = 1.0 / np.maximum(variances, (np.abs(misfits) ** 2).mean(axis=1))
        weighted = stacked.conj().T * np.repeat(weights, aperture.ports)
        errors = misfits.ravel() + stacked @ np.log(aperture.element_gains)
        self._information = (1 - 1 / _MEMORY) * self._information + weighted @ stacked
        self._evidence = (1 - 1 / _MEMORY) * self._evidence + weighted @ errors
        covariance = np.linalg.inv(self._information + self._prior)
        logarithms = covariance @ self._evidence
        # An exact array must not be made worse by what noise suggests.
        is_significant = np.vdot(self._evidence, logarithms).real > _SIGNIFICANT * size
        aperture.element_gains = np.exp(logarithms * is_significant)
        slope = (self._to_slope @ covariance @ self._to_slope.T).real / 2
        self._slope_covariance = is_significant * _LASTING * _SLOPE_DOUBT * slope
