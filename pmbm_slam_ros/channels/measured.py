"""What each of the estimators gives, in the terms of the band and the apertures."""

from typing import NamedTuple

from pmbm_slam_ros.channels.fit import Rays
from pmbm_slam_ros.records import Array


class Measured(NamedTuple):
    """`covariances` is (paths, entries, entries), in the entries of a `Fit`.

    `ambiguous` is (2, paths): whether quite another direction fits the receiving or the sending side's beams.
    """

    rays: Rays
    covariances: Array
    powers: Array
    ambiguous: Array
