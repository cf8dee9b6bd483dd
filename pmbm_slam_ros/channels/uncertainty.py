"""The covariance of each path: the Cramér-Rao bound, and what the model leaves out.

A ray that the fit lacks, be it diffuse or too close to resolve, moves a path by the real part of a complex
step. That part is lost in the estimate, but the imaginary part stays in the residual. The ray's phase is
arbitrary, so both parts are alike in size, and the imaginary step is a sample of the error.
"""

import numpy as np
from scipy import special

from pmbm_slam_ros.channels.residual import Residual
from pmbm_slam_ros.records import Array

_MEMORY = 200  # paths
_MEDIAN_SQUARE = 2 * special.gammaincinv(0.5, 0.5)  # of a standard normal number
_CLEAR = 1000.0  # energy over noise, for a path's error to tell of more than noise
_ABSORBED = 2.0  # the rays that are fitted beside a path take up about half of its imaginary step
_CAUTION = 2.0  # times the square of a single sample, which is often smaller than the error


class Uncertainty:
    """Remembers the recent errors of one link's strong paths, since one sample may be small by chance."""

    def __init__(self, entries: int) -> None:
        self._samples = np.zeros((0, entries))

    def __call__(self, residual: Residual, exposures: Array) -> Array:
        """(paths, entries, entries), in the entries of the fit. Errors from tails grow with `exposures`."""
        fit = residual.fit
        matrix, score = fit.normal_equations
        scale = 1.0 / np.sqrt((fit.sensitivities * fit.energies).ravel())
        inverse = np.linalg.inv(matrix.real * scale * scale[:, None] + 1e-9 * np.eye(len(scale)))
        inverse *= scale * scale[:, None]
        blocks = np.einsum("apbp->pab", inverse.reshape(fit.entries, fit.count, fit.entries, fit.count))
        noise = residual.noise_near(fit.rays.delays)
        bounds = blocks * noise[:, None, None] / 2
        steps = (inverse @ score.imag).reshape(fit.entries, fit.count).T

        variances = np.einsum("paa->pa", bounds)
        clear = fit.contributions > _CLEAR * noise
        samples = (steps**2 / _MEDIAN_SQUARE - 2 * variances)[clear]
        self._samples = np.vstack([self._samples, samples])[-_MEMORY:]
        usual = (
            np.maximum(np.median(self._samples, axis=0), 0.0) if len(self._samples) else np.zeros(fit.entries)
        )
        covariances = bounds + _ABSORBED * np.sqrt(exposures)[:, None, None] * np.diag(usual)
        # A step beyond what that explains shows a ray beside this path.
        surprises = (steps * np.linalg.solve(covariances, steps[..., None])[..., 0]).sum(axis=1)
        weights = _CAUTION * np.maximum(1.0 - 2 * fit.entries / np.maximum(surprises, 1e-30), 0.0)
        return covariances + weights[:, None, None] * steps[:, :, None] * steps[:, None]
