"""The scans of a stream of raw channels."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.stamps import format_stamp
from pmbm_slam_ros.records import Scan

logger = logging.getLogger(__name__)


def estimated(
    channels: Iterable[Channel], parameters: Parameters, source: Path, drops: Counter[str] | None = None
) -> Iterator[Scan]:
    """A channel that cannot be used is dropped with a warning, unless all are."""
    from pmbm_slam_ros.channels.estimator import ChannelEstimator  # Only channels wait for SciPy.

    estimator, first_fault, used, dropped = ChannelEstimator(parameters), "", 0, 0
    for channel in channels:
        try:
            scan = estimator.estimate(channel)
        except InputError as error:
            first_fault = first_fault or f"at t = {format_stamp(channel.stamp_ns)} s: {error}"
            dropped += 1
        else:
            used += 1
            yield scan
    if poor := estimator.findings["poor fit"]:
        logger.warning("%s: the model does not fit %d of %d scans.", source, poor, used)
    if dropped and not used:
        raise InputError(f"{source}: no scan can be used. The first is {first_fault}")
    if dropped:
        logger.warning(
            "%s: dropped %d of %d scans, the first %s", source, dropped, dropped + used, first_fault
        )
        if drops is not None:
            drops["bad channel"] += dropped
