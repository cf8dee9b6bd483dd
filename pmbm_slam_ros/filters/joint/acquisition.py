"""Finding a clock that is too uncertain for delays to tell paths apart: a new station's, or one that drifts.

Each path whose angles fit a track votes for the shift of the clock that would make its delay fit too.
"""

import math

import numpy as np

from pmbm_slam_ros.compiling import inner_kernel
from pmbm_slam_ros.filters.joint.belief import Belief, predict_track
from pmbm_slam_ros.filters.joint.exactness import SURELY_EXACT, Average, average_over_exactness
from pmbm_slam_ros.filters.joint.state import State
from pmbm_slam_ros.filters.joint.update import iterate
from pmbm_slam_ros.filters.tracks import likeliest_kind
from pmbm_slam_ros.models.geometry import DELAY, predict_direct_path
from pmbm_slam_ros.models.likelihood import path_likelihood
from pmbm_slam_ros.models.measurement import ABSENT, add_columns, begin_measurement
from pmbm_slam_ros.models.path_model import Offsets, Placement
from pmbm_slam_ros.models.vectors import normal_density
from pmbm_slam_ros.records import Array

VOTE = np.dtype([("path", np.int64), ("shift", np.float64), ("weight", np.float64)], align=True)
MOST_VOTES = 256


@inner_kernel
def _clock_of(mean: Array, covariance: Array, bias: int, offset: int) -> tuple[float, float]:
    """Mean and variance of the receiver's bias plus the station's offset, if the state has that."""
    if offset == ABSENT:
        return mean[bias], covariance[bias, bias]
    variance = covariance[bias, bias] + 2.0 * covariance[bias, offset] + covariance[offset, offset]
    return mean[bias] + mean[offset], variance


@inner_kernel
def _collect_votes(belief: Belief, placement: Placement, paths: Array, votes: Array) -> int:
    count = 0
    for i in range(belief.totals["count"]):
        track = belief.tracks[i]
        if track["station"] != placement.link.station:
            continue
        kind = likeliest_kind(track)
        innovation = predict_track(belief, placement, track, kind)
        heard = track["existence"] * track["visibility"] * belief.world.detection_probability
        for j in range(len(paths)):
            if paths[j]["measured"][DELAY] and count < len(votes):
                paths[j]["measured"][DELAY] = 0
                weight = heard * path_likelihood(belief.world, paths[j], kind, innovation) / (1.0 - heard)
                paths[j]["measured"][DELAY] = 1
                shift = paths[j]["value"][DELAY] - innovation["predicted"][DELAY]
                votes[count]["path"], votes[count]["shift"], votes[count]["weight"] = j, shift, weight
                count += weight > 0.1
    return count


@inner_kernel
def _log_likelihood(belief: Belief, paths: Array, votes: Array, shift: float, direct: float) -> float:
    """Of a shift, against one under which no track is heard. Only a false path precedes the `direct` one."""
    world, variance, total = belief.world, (0.5 * belief.tuning["acquired_std"]) ** 2, 0.0
    unexplained = world.clutter_rate + len(paths)
    for j in range(len(paths)):
        early = paths[j]["value"][DELAY] < direct + shift - belief.tuning["acquired_std"]
        weight = world.clutter_rate if early and paths[j]["measured"][DELAY] else unexplained
        for vote in votes:
            if vote["path"] == j:
                weight += vote["weight"] * world.max_range * normal_density(vote["shift"] - shift, variance)
        total += math.log(weight / unexplained)
    return total


@inner_kernel
def _shift_if_exact(state: State, offsets: Offsets, average: Average) -> tuple[float, float]:
    """What the clock's shift and variance would be if every calibration were exactly as stated."""
    has_offset = offsets.station_clock != ABSENT
    average.chosen[0], average.chosen[1] = offsets.clock, offsets.station_clock if has_offset else 0
    average_over_exactness(state, average, 2, SURELY_EXACT)
    exact, variance = _clock_of(average.mean, average.covariance, 0, 1 if has_offset else ABSENT)
    return exact - _clock_of(state.mean, state.covariance, offsets.clock, offsets.station_clock)[0], variance


@inner_kernel
def acquire_clock(
    belief: Belief, placement: Placement, paths: Array, votes: Array, average: Average, measurements: Array
) -> bool:
    """Whether the clock is known well enough, or has been moved to a shift that outweighs all others."""
    state, offsets, std = belief.state, placement.offsets, belief.tuning["acquired_std"]
    clock, variance = _clock_of(state.mean, state.covariance, offsets.clock, offsets.station_clock)
    has_delay = False
    for j in range(len(paths)):
        has_delay = has_delay or paths[j]["measured"][DELAY] != 0
    if variance <= std**2 or (len(paths) > 0 and not has_delay):
        return True
    votes, peak = votes[: _collect_votes(belief, placement, paths, votes)], (0.5 * std) ** 2
    exact_shift, exact_variance = _shift_if_exact(state, offsets, average)
    direct = predict_direct_path(placement.receiver, placement.link)[DELAY]
    best, best_log_odds, rival_log_odds = 0.0, -math.inf, 0.0
    for is_rival in (False, True):
        for vote in votes:
            shift = vote["shift"]
            prior = normal_density(shift, variance) + normal_density(
                shift - exact_shift, exact_variance + peak
            )
            log_odds = math.log(0.5 * prior * math.sqrt(math.tau * peak) + 1e-300)
            log_odds += _log_likelihood(belief, paths, votes, shift, direct)
            if not is_rival and log_odds > best_log_odds:
                best, best_log_odds = shift, log_odds
            elif is_rival and abs(shift - best) > std:
                rival_log_odds = max(rival_log_odds, log_odds)
    if best_log_odds < rival_log_odds + belief.tuning["acquired_log_odds"]:
        return False

    # A weak measurement, so that the paths dominate.
    measurement, iterating = measurements[0], True
    while iterating:
        begin_measurement(measurement, 1)
        now = _clock_of(state.mean, state.covariance, offsets.clock, offsets.station_clock)[0]
        measurement["residual"][0], measurement["noise"][0, 0] = clock + best - now, peak
        for offset in (offsets.clock, offsets.station_clock):
            if offset != ABSENT:
                measurement["jacobian"][0, add_columns(measurement, offset, 1)] = 1.0
        iterating = iterate(state, belief.update, measurements[:1])
    return True
