"""exp(j phase), where it is wanted many times a scan."""

import math

import numpy as np

from pmbm_slam_ros.records import Array


def phasors(phases: Array) -> Array:
    """In single precision, like the channel, whose sines NumPy takes ten times as fast as `exp`."""
    reduced = (phases - math.tau * np.rint(phases * (1 / math.tau))).astype(np.float32)
    result = np.empty(phases.shape, complex)
    result.real, result.imag = np.cos(reduced), np.sin(reduced)
    return result
