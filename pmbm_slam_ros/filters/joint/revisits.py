"""A hidden track that is given a path again closes a loop. From a new place it may be a look-alike."""

import math

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief
from pmbm_slam_ros.filters.joint.state import NO_BLOCK, State, offset_of
from pmbm_slam_ros.filters.tracks import likeliest_kind
from pmbm_slam_ros.models.geometry import DOD_AZIMUTH, MULTI_BOUNCE, VIRTUAL_ANCHOR, X, Y
from pmbm_slam_ros.records import Record


@inner_kernel
def note_place(state: State, track: Record, hidden: bool) -> None:
    """Grow the circle of places that the track was heard from, or note how far outside it the vehicle is."""
    circle = track["heard_around"]
    east, north = state.mean[X] - circle[X], state.mean[Y] - circle[Y]
    outside = max(math.hypot(east, north) - circle[2], 0.0)
    track["hidden_away"] = outside if hidden else 0.0
    if track["misses"] == 0 and outside > 0.0:
        share = 0.5 * outside / math.hypot(east, north)
        circle[X], circle[Y] = circle[X] + share * east, circle[Y] + share * north
        circle[2] += 0.5 * outside


@inner_kernel
def widen_on_return(belief: Belief, track: Record, path: Record) -> None:
    """Before a track's likeliest path may update the state."""
    for kind in (VIRTUAL_ANCHOR, MULTI_BOUNCE):
        x = offset_of(belief.state, track["block"][kind])
        for entry in range(x, x + 2 if track["block"][kind] != NO_BLOCK else x):
            belief.state.covariance[entry, entry] += belief.tuning["neighbour"] ** 2 * track["hidden_away"]
    is_elsewhere = track["hidden_away"] > belief.tuning["independent_metres"]
    if is_elsewhere and not path["measured"][DOD_AZIMUTH] and likeliest_kind(track) != VIRTUAL_ANCHOR:
        track["followed"] = 0.0  # by its arrival alone, another path passes for it too easily
