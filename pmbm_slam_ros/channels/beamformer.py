"""The one direction that best explains what a side's ports receive, and how well it does."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.channels.aperture import Aperture
from pmbm_slam_ros.records import Array

_STEPS = 6
_LONGEST_STEP = 0.3  # rad of RMS phase


class Beam(NamedTuple):
    """`response` has unit norm. `bound` is the direction's covariance at a signal-to-noise ratio of 1."""

    direction: Array
    response: Array
    bound: Array


def steered(
    aperture: Aperture, values: Array, start: Array, responses: Callable[[Array], Array] | None = None
) -> Beam:
    """Gauss-Newton from the direction `start`. `responses` takes the place of the aperture's own."""
    direction, extent = start[None], aperture.extents.max(initial=1.0)
    for _ in range(_STEPS if aperture.freedom else 1):
        rows = (responses or aperture.responses)(direction)[0]
        rows = rows / (np.linalg.norm(rows[0]) + 1e-300)
        response = rows[0]
        slopes = rows[1:] - np.outer(rows[1:] @ response.conj(), response)
        bound = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real + 1e-6 * np.eye(aperture.freedom))
        step = 2 * bound @ (slopes.conj() @ values / (np.vdot(response, values) + 1e-300)).real
        step *= _LONGEST_STEP / max(extent * np.linalg.norm(step), _LONGEST_STEP)
        direction = aperture.moved(direction, step[None])
    return Beam(direction[0], response, bound)


def strongest_beam(aperture: Aperture, values: Array) -> Beam:
    return steered(
        aperture, values, aperture.fine.directions[np.abs(values @ aperture.fine.filters).argmax()]
    )


def model_error(left: float, explained: float, ports: int, freedom: int) -> float:
    """The power of what the model lacks over the path's own, from the energy that a beam has `left`.

    Unlike noise it does not average out over the ports, so it all counts as the noise of one sample. The
    fit has taken up one complex and `freedom` real numbers of it.
    """
    return max(left, 0.0) / explained * ports / max(ports - 1 - freedom / 2, 0.5)
