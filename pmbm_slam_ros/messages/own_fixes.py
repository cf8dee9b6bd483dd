"""Tells the node's fixes in a recording from a receiver's, which may have come on the same topic."""

from collections.abc import Iterable
from typing import Any

from pmbm_slam_ros.messages.decoding import OWN_SERVICE, stamp_ns

CLOCK_TYPE = "pmbm_slam_ros/msg/ClockEstimate"

FixKey = tuple[int, str, float]


def fix_key(fix: Any) -> FixKey:
    return stamp_ns(fix.header.stamp), fix.header.frame_id, fix.latitude


def own_fixes(
    fixes: Iterable[tuple[str, Any]], clocks: Iterable[tuple[str, Any]]
) -> tuple[set[FixKey], bool]:
    """The node's among a topic's `fixes`, and whether there are others. Each comes with its type's name.

    The first releases did not mark them. Their fixes name no satellite system, have the stamps of estimates,
    and are of a frame whose errors east and north are correlated.
    """
    marked, unmarked, frames, has_others = set[FixKey](), set[FixKey](), set[str](), False
    estimate_stamps_ns = {stamp_ns(clock.header.stamp) for _, clock in clocks}
    for _, fix in fixes:
        stamp, frame, _ = key = fix_key(fix)
        if fix.status.service & OWN_SERVICE:
            marked.add(key)
        elif not fix.status.service and stamp in estimate_stamps_ns:
            unmarked.add(key)
            frames |= {frame} if fix.position_covariance[1] else set()
        else:
            has_others = True
    early = {key for key in unmarked if key[1] in frames}
    return marked | early, has_others or early != unmarked
