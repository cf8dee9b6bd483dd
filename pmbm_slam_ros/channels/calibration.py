"""Learns each element's error in gain and phase, which is the same for every path of every scan."""

import numpy as np

from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.records import Array

_PRIOR_STD = 0.1  # of an element's complex logarithm: 0.6 dB and 4 degrees
_MEMORY = 100  # scans
_SIGNIFICANT = 3.0  # times what noise alone would explain
_MOST_ELEMENTS = 256  # beyond these the solve costs more than a scan, and the errors average out


class ElementCalibration:
    """Least squares, with fading memory, on the logarithms of `aperture.element_gains`."""

    def __init__(self, aperture: Aperture) -> None:
        self._aperture = aperture
        size = len(aperture.element_gains)
        self._information, self._evidence = np.zeros((size, size), complex), np.zeros(size, complex)
        # A slope across the array looks like a turn of it, which the paths of a street hardly tell apart.
        slopes = np.linalg.qr(np.column_stack([np.ones(size), aperture.positions]))[0]
        self._without_slopes = np.eye(size) - slopes @ slopes.T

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
        own = np.linalg.qr(aperture.at_ports(at_elements).transpose(0, 2, 1))[0]
        jacobians = beams * at_elements[:, :1]
        jacobians -= own @ (own.conj().transpose(0, 2, 1) @ jacobians)
        stacked = jacobians.reshape(-1, size) @ self._without_slopes
        weights = 1.0 / np.maximum(variances, (np.abs(misfits) ** 2).mean(axis=1))
        weighted = stacked.conj().T * np.repeat(weights, aperture.ports)
        errors = misfits.ravel() + stacked @ np.log(aperture.element_gains)
        self._information = (1 - 1 / _MEMORY) * self._information + weighted @ stacked
        self._evidence = (1 - 1 / _MEMORY) * self._evidence + weighted @ errors
        logarithms = np.linalg.solve(self._information + np.eye(size) / _PRIOR_STD**2, self._evidence)
        # An exact array must not be made worse by what noise suggests.
        is_significant = np.vdot(self._evidence, logarithms).real > _SIGNIFICANT * size
        aperture.element_gains = np.exp(logarithms * is_significant)
