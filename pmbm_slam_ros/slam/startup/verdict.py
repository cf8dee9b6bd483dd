"""Whether the initializer's best hypothesis is fit to start a filter, and if not, why."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.models.geometry import BIAS, HEADING, POSE_SIZE, Link, X, Y, Z
from pmbm_slam_ros.models.measurement import ABSENT
from pmbm_slam_ros.models.motion import TILTED_SIZE, Gaussian
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.startup.hypotheses import Hypotheses

_REMEDY = "It takes motion with a turn, another station, a satellite fix or initial.state"
_NO_BASELINE = (
    "without departure angles a reflection passes for the direct path. It takes a stretch in sight of each "
    "of two stations, a satellite fix or initial.state"
)
NOTHING_FITS = "no pose fits the paths yet. If that lasts, check base_stations, the units and any angles"


@dataclass
class Needs:
    """What a start must show beside its position."""

    heading: bool
    bias: bool  # `joint` takes no path until it has its clock, which it cannot find in shadow
    baseline: bool = True  # the distance between two stations, which checks arrivals alone


class Verdict(NamedTuple):
    """The likeliest pose. A filter may take its `start` unless it has a `defect`.

    That is the `vehicle` given a lone station's stated yaw, whose prior has the `turn_variance`.
    One that `rests_on_baseline` has had a single check, which a reflection now and then passes.
    """

    vehicle: Gaussian
    log_odds: float
    defect: str
    start: Gaussian
    turn_variance: float
    rests_on_baseline: bool


def _leading_pose(hypotheses: Hypotheses, clock: int) -> tuple[Gaussian, Gaussian, Array]:
    """The best vehicle; the same, widened by those that agree; and the gaps to its rivals, which do not."""
    log_odds = hypotheses.log_odds
    many = hypotheses.vehicles(np.flatnonzero(log_odds > log_odds[0] - constants.TUNED.lead_odds), clock)
    best = Gaussian(many.mean[0], many.covariance[0])
    gaps, agreeing = beliefs.offset(many, best), beliefs.agree(many, best)
    weights = np.exp(log_odds[: len(gaps)] - log_odds[0]) * agreeing
    covariance = best.covariance.copy()
    covariance[:POSE_SIZE, :POSE_SIZE] += gaps.T * (weights / weights.sum()) @ gaps
    return best, Gaussian(best.mean, covariance), gaps[~agreeing]


def _variances_given_stations(hypotheses: Hypotheses, vehicle: Gaussian) -> Array:
    """Of the pose. What the stations' aims and places leave open, no waiting mends, and it does no harm."""
    own, aims = hypotheses.covariances[0], hypotheses.aims
    shared = own[:POSE_SIZE, aims] @ np.linalg.pinv(own[np.ix_(aims, aims)]) @ own[aims, :POSE_SIZE]
    return (vehicle.covariance[:POSE_SIZE, :POSE_SIZE] - shared).diagonal()


def _has_range(vehicle: Gaussian, link: Link) -> bool:
    """Whether the direct path's delay is known, as it is once that path has been heard."""
    ray = vehicle.mean[:HEADING] - link.station_position
    slope = np.array([*ray / np.linalg.norm(ray), 0.0, 1.0])
    variance = slope @ vehicle.covariance[:POSE_SIZE, :POSE_SIZE] @ slope
    return bool(variance < 0.25 * constants.TUNED.rough_std**2)


def what_is_open(variances: Array, needs_heading: bool, lacks_bias: bool) -> str:
    tuned = constants.TUNED
    if variances[X] + variances[Y] > 2.0 * tuned.rough_std**2:
        return f"the paths leave the position open. {_REMEDY}"
    if variances[Z] > 2.0 * tuned.rough_std**2:
        return "the paths leave the height open. Give initial.height"
    if lacks_bias:
        return f"the paths leave the clock bias open. {_REMEDY}"
    if needs_heading and variances[HEADING] > tuned.rough_angle**2:
        return "the heading is open until the vehicle moves"
    return ""


def rivals_in_words(gaps: Array) -> str:
    """Empty if there is none."""
    if not len(gaps):
        return ""
    return f"poses {math.hypot(*gaps[0, :Z]):.0f} m apart fit alike, as mirror images do. {_REMEDY}"


def _given_stated_yaw(hypotheses: Hypotheses, vehicle: Gaussian, aim: int) -> tuple[Gaussian, float]:
    """No path shows a lone station's yaw, and a Kalman filter that is left to find it drifts.

    Returns the vehicle given the stated yaw, and the variance of the turn that this leaves out.
    """
    own, prior, yaw = hypotheses.covariances[0], hypotheses.prior, aim + 2
    if not (hypotheses.has_lone_station and aim != ABSENT and own[yaw, yaw] > 0.5 * prior.covariance[yaw]):
        return vehicle, 0.0
    gain = own[:TILTED_SIZE, yaw] / own[yaw, yaw]
    mean = vehicle.mean + gain * (prior.mean[yaw] - hypotheses.means[0, yaw])
    return Gaussian(mean, vehicle.covariance - own[yaw, yaw] * np.outer(gain, gain)), prior.covariance[yaw]


def _handed_over(vehicle: Gaussian) -> Gaussian:
    mean, covariance = vehicle.mean.copy(), vehicle.covariance.copy()
    mean[HEADING] = math.remainder(mean[HEADING], math.tau)
    covariance[:POSE_SIZE, :POSE_SIZE] *= constants.TUNED.handover_inflation
    return Gaussian(mean, covariance)


def judge(hypotheses: Hypotheses, offsets: Offsets, link: Link, needs: Needs) -> Verdict:
    """The `hypotheses` have the best first."""
    tuned, log_odds = constants.TUNED, hypotheses.log_odds[0]
    best, vehicle, rivals = _leading_pose(hypotheses, offsets.station_clock)
    variances = _variances_given_stations(hypotheses, vehicle)
    sightings = np.sort(hypotheses.sightings[0])[-2]  # of its second station
    on_baseline = needs.baseline and math.isfinite(sightings)
    is_vague = variances[X] + variances[Y] > tuned.precise_std**2
    if log_odds < tuned.sound_odds or hypotheses.streaks[0] < 2:
        defect = NOTHING_FITS
    elif on_baseline and (sightings < tuned.baseline_views or is_vague):
        defect = _NO_BASELINE
    elif len(rivals):
        defect = rivals_in_words(rivals)
    else:
        has_bias = vehicle.covariance[BIAS, BIAS] <= tuned.rough_std**2 or _has_range(best, link)
        defect = what_is_open(variances, needs.heading, needs.bias and not has_bias)
    start, turn_variance = _given_stated_yaw(hypotheses, vehicle, offsets.station_aim)
    return Verdict(_handed_over(vehicle), log_odds, defect, _handed_over(start), turn_variance, on_baseline)
