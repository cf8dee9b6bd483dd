"""Finds the vehicle: a Gaussian-sum filter that each scan seeds anew, until one pose stands out."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import Aid, CalibratedLink
from pmbm_slam_ros.models.calibration import DRIFT_STD, measures_ranges, usual_tilt_std
from pmbm_slam_ros.models.geometry import BIAS, DOA_AZIMUTH, DOD_AZIMUTH, HEADING, POSE_SIZE, Link, X, Y, Z
from pmbm_slam_ros.models.measurement import ABSENT
from pmbm_slam_ros.models.motion import DRIFT, PITCH, ROLL, TILTED_SIZE, Gaussian
from pmbm_slam_ros.models.mounting import tilted
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.models.world import make_world
from pmbm_slam_ros.records import Array, Attitude, Fix, Landmark
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.aliases import aliases, crowded
from pmbm_slam_ros.slam.startup.hypotheses import Hypotheses
from pmbm_slam_ros.slam.startup.view import Surroundings, View

_LARGEST_STATE = 80  # entries: a vehicle that has passed this many stations begins again
_REMEDY = "It takes motion with a turn, another station, a satellite fix or initial.state"
_ALIASED = "poses nearby may fit the map as well"
_NO_BASELINE = (
    "without departure angles a reflection passes for the direct path. It takes a stretch in sight of each "
    "of two stations, a satellite fix or initial.state"
)
NOTHING_FITS = "no pose fits the paths yet. Check base_stations and the angles' conventions"


class Verdict(NamedTuple):
    """The likeliest pose. A filter may take its `start` unless it has a `defect`.

    No path shows a lone station's yaw, and a Kalman filter that is left to find it drifts. So the `start` is
    given the stated yaw, and leaves out a turn about the station that has the `turn_variance`.
    One that `rests_on_baseline` has had a single check, which a reflection now and then passes.
    """

    vehicle: Gaussian
    log_odds: float
    defect: str
    start: Gaussian
    turn_variance: float
    rests_on_baseline: bool


class Incumbent(NamedTuple):
    """A running filter: the link as it has calibrated it, and the metres by which it may be wrong."""

    believed: CalibratedLink | None
    leeway: float


def _has_range(vehicle: Gaussian, link: Link) -> bool:
    """Whether the direct path's delay is known, as it is once that path has been heard."""
    ray = vehicle.mean[:HEADING] - link.station_position
    slope = np.array([*ray / np.linalg.norm(ray), 0.0, 1.0])
    return bool(
        slope @ vehicle.covariance[:POSE_SIZE, :POSE_SIZE] @ slope < 0.25 * constants.TUNED.rough_std**2
    )


def _has_arrivals_alone(paths: Array) -> bool:
    measured = paths["measured"].max(axis=0, initial=0)
    return bool(measured[DOA_AZIMUTH] and not measured[DOD_AZIMUTH]) or not measured.any()


def _handed_over(vehicle: Gaussian) -> Gaussian:
    mean, covariance = vehicle.mean.copy(), vehicle.covariance.copy()
    mean[HEADING] = math.remainder(mean[HEADING], math.tau)
    covariance[:POSE_SIZE, :POSE_SIZE] *= constants.TUNED.handover_inflation
    return Gaussian(mean, covariance)


class Initializer:
    """A view is a scan that is looked at. `idle_views` have passed since the best log-odds last rose."""

    def __init__(self, parameters: Parameters, landmarks: Callable[[str], Sequence[Landmark]]) -> None:
        self._parameters, self._landmarks = parameters, landmarks
        self._world, self._hypotheses = make_world(parameters), Hypotheses(parameters)
        self._surroundings: dict[str, Surroundings] = {}
        self._viewed: dict[Source, tuple[float, float, int, View | None]] = {}
        self._seconds, self._novelty, self._tilt, self._record = 0.0, 0.0, (0.0, 0.0), -math.inf
        self._needs_heading, drift_std = parameters.motion.model != "random_walk", parameters.clock.drift_std
        usual = DRIFT_STD * (self._hypotheses.learns and not measures_ranges(parameters))
        self._drift = 0.0, usual if drift_std is None else drift_std
        self._views = self.idle_views = 0
        self._doubts_aliases, self._needs_bias = True, self._hypotheses.learns
        self._needs_baseline = True
        self.verdict: Verdict | None = None

    def add(self, scan: Observation, hint: Gaussian, incumbent: Incumbent | None = None) -> bool:
        """Returns whether the scan was a view. The `hint` is what is believed of the vehicle, maybe wrongly.

        With an `incumbent` it is that filter's, and log-odds are against it rather than against chance.
        """
        tuned, step, station = constants.TUNED, scan.step, scan.source[0]
        if len(self._hypotheses.prior.mean) > _LARGEST_STATE:
            self._hypotheses = Hypotheses(self._parameters)
        hypotheses, travel = self._hypotheses, math.hypot(step.forward, step.left) + step.position_std
        hypotheses.predict(step)
        self._seconds += step.seconds
        self._novelty += travel / (tuned.novel_share * self._world.max_range)
        self._novelty += step.seconds / (
            tuned.novel_seconds if self._parameters.motion.model == "odometry" else 1
        )
        fixes = [aid for aid in scan.aids if isinstance(aid.sample, Fix) and incumbent is None]
        for sample, _ in scan.aids:
            if isinstance(sample, Attitude) and not self._world.planar:
                self._tilt = float(sample.roll), float(sample.pitch)
        seconds, novelty, views, earlier = self._viewed.get(scan.source, (-math.inf, -math.inf, 0, None))
        elapsed, weight = self._seconds - seconds, min(self._novelty - novelty, 1.0)
        if not (fixes or (len(scan.paths) and elapsed > tuned.view_seconds and (weight > 0.25 or views < 3))):
            return False
        self._needs_heading |= bool(scan.paths["measured"][:, DOA_AZIMUTH].any())
        # With no direct path and no map, `joint` cannot find its clock, and takes no path until it has.
        self._needs_bias &= not fixes and incumbent is None
        if station not in self._surroundings:
            self._surroundings[station] = Surroundings(
                scan.link, self._landmarks(station), self._world.planar
            )
        view = View(self._world, tilted(scan.link, *self._tilt), scan.paths, self._surroundings[station])
        self._viewed[scan.source], self._views = (
            (self._seconds, self._novelty, views + 1, view),
            self._views + 1,
        )
        if earlier and elapsed > 0.0 and self._drift[1] > tuned.top_speed:
            self._measure_drift(view.delay_shift(earlier) / elapsed, elapsed)
        offsets, older = hypotheses.offsets(scan), len(hypotheses.means)
        for aid in fixes:
            hint = self._apply_fix(aid, hint)
        self._seed(view, hint, incumbent, offsets.station_clock)
        is_placed = bool(fixes) or (not incumbent and beliefs.position_std(hint) <= self._world.max_range)
        self._needs_baseline &= not is_placed and _has_arrivals_alone(scan.paths)
        is_mapped = len(self._surroundings[station].sources) > 1
        branches = self._needs_baseline and not (incumbent or is_mapped)
        column = hypotheses.column_of(scan.link.station)
        seeds = slice(older, len(hypotheses.means))
        gains = self._update(view, offsets, column, branches)
        is_saved = incumbent is None or self._parameters.mode == "localization"
        self._count_sightings(scan, column, gains, weight, is_saved)
        if incumbent and incumbent.believed:
            paths = scan.paths.copy()
            paths["noise"] += np.diag(incumbent.believed.variances)
            own = View(self._world, incumbent.believed.link, paths, self._surroundings[station])
            fit = own.update(Offsets(X, BIAS), *(np.pad(each, (0, 3))[None] for each in hint))[0]
            # Some pose explains any one path as the direct one, so that is little against a sound filter.
            toll = tuned.toll * (1 + paths["measured"].sum(axis=1).max()) * math.isfinite(incumbent.leeway)
            gains -= np.clip(gains, max(fit, 0.0), tuned.incumbent_margin * max(fit, 0.0) + toll)
        # What others explain far better, a hypothesis cannot put down to chance.
        lags = np.maximum(gains.max(initial=0.0) - tuned.lead_odds - gains, 0.0)
        hypotheses.streaks, gains = (hypotheses.streaks + 1) * (lags == 0.0), gains - lags
        gains[: seeds.start] *= weight
        gains[seeds.stop :] *= weight
        hypotheses.log_odds += gains * (tuned.arrival_share if branches else 1.0)
        # With no bound on what it has earned, a hypothesis would outlive its last fit by too long.
        hypotheses.log_odds -= max(hypotheses.log_odds.max(initial=0.0) - 3.0 * tuned.sound_odds, 0.0)
        hypotheses.prune(tuned.blind_odds - tuned.lead_odds, tuned.most_hypotheses, branches)
        self.verdict, best = None, hypotheses.log_odds.max(initial=-math.inf)
        self._record, self.idle_views = (
            (best, 0) if best > self._record + 1 else (self._record, self.idle_views + 1)
        )
        if len(hypotheses.means):
            is_contested = incumbent is not None and math.isfinite(incumbent.leeway)
            self.verdict = verdict = self._judge(offsets, scan.link, is_contested)
            if self._doubts_aliases and is_saved and not verdict.defect and crowded(self._landmarks(station)):
                hypotheses.add(aliases(verdict.vehicle), verdict.log_odds, offsets.station_clock)
                self._doubts_aliases, self.verdict = False, verdict._replace(defect=_ALIASED)
        return True

    def _update(self, view: View, offsets: Offsets, column: int, branches: bool) -> Array:
        """Returns the scan's log-odds under each hypothesis.

        A new station is first heard round a corner, and a hypothesis would take that path for the direct one.
        So if it `branches`, one that another station has placed leaves a copy of itself that takes no path.
        """
        hypotheses, count = self._hypotheses, len(self._hypotheses.means)
        is_placed = hypotheses.sightings.max(axis=1) > constants.TUNED.baseline_views / 3.0
        parents = np.flatnonzero(branches & is_placed & (hypotheses.sightings[:, column] == 0.0))
        if len(parents):
            hypotheses.take(np.append(np.arange(count), parents))
        gains = view.update(offsets, hypotheses.means[:count], hypotheses.covariances[:count])
        return np.append(gains, np.minimum(gains[parents], 0.0))

    def _count_sightings(
        self, scan: Observation, column: int, gains: Array, weight: float, is_saved: bool
    ) -> None:
        """With arrivals alone, some pose takes any steady path for the direct one.

        So only the baseline between two stations checks a pose, or several matches in a scan. Those count at
        once in a map that `is_saved`: a filter's own vague landmarks match by chance now and then.
        """
        measured, sightings = scan.paths["measured"].max(axis=0, initial=0), self._hypotheses.sightings
        sightings[:, column] += weight * (gains > 0.0)
        sightings[gains > constants.TUNED.match_odds * (2 + measured.sum())] += (
            math.inf if is_saved else weight
        )

    def _measure_drift(self, drift: float, elapsed: float) -> None:
        """Without this, the first path that a hypothesis takes in its second view would set its clock."""
        if math.isfinite(drift):
            self._drift = drift, min(constants.TUNED.top_speed, constants.TUNED.rough_std / elapsed)
            self._hypotheses.observe([DRIFT], [drift], np.square(self._drift[1:]))

    def _apply_fix(self, aid: Aid, hint: Gaussian) -> Gaussian:
        """Update the hypotheses, and return the hint at the fix's position."""
        fix, odds = aid.sample, constants.TUNED.match_odds
        assert isinstance(fix, Fix)
        moved = aid.since.forward**2 + aid.since.left**2  # in a direction that is not known yet
        position, variances = (
            [fix.x, fix.y, fix.z],
            [fix.horizontal_std**2 + moved] * 2 + [fix.vertical_std**2],
        )
        size = 2 + (hint.covariance[Z, Z] > variances[Z])
        distances = self._hypotheses.observe([X, Y, Z][:size], position[:size], np.array(variances[:size]))
        self._hypotheses.log_odds += np.maximum(3.0 * odds - 0.5 * distances, -odds)
        return beliefs.with_entries(hint, range(size), np.array(position[:size]), np.diag(variances[:size]))

    def _seed(self, view: View, hint: Gaussian, incumbent: Incumbent | None, clock: int) -> None:
        parameters, hypotheses, tuned = self._parameters, self._hypotheses, constants.TUNED
        tilt_std = np.array(usual_tilt_std(parameters)) * hypotheses.learns
        hint = beliefs.with_entries(hint, [ROLL, PITCH], np.zeros(2), np.diag(tilt_std**2))
        blind = beliefs.with_entries(hint, [DRIFT], np.array(self._drift[0]), np.square(self._drift[1]))
        hint = hint if incumbent and hint.covariance[DRIFT, DRIFT] < self._drift[1] ** 2 else blind
        bias, climbs = (
            [BIAS] * (not measures_ranges(parameters)),
            parameters.motion.std[Z] and not parameters.planar,
        )
        blind, std, within = (
            beliefs.without(blind, *bias, *[Z] * bool(climbs)),
            beliefs.position_std(hint),
            math.inf,
        )
        if incumbent:
            hint, within = beliefs.without(hint, *bias), incumbent.leeway
        if std < self._world.max_range:
            hypotheses.add(
                view.seeds_near(hint, self._needs_heading), tuned.blind_odds * bool(incumbent), clock
            )
            if not incumbent and (self._record > tuned.sound_odds or self._views < 4):
                within = 5.0 * std  # A hint is doubted only once it has failed.
        if self._views <= 2 or self._views % (3 if len(hypotheses.means) < 4 * tuned.best_seeds else 9) == 0:
            hypotheses.add(view.seeds_anywhere(blind, self._needs_heading, within), tuned.blind_odds, clock)

    def _judge(self, offsets: Offsets, link: Link, is_contested: bool) -> Verdict:
        """The best hypothesis, widened by those that agree with it, and what keeps it from being a start."""
        hypotheses, tuned = self._hypotheses, constants.TUNED
        log_odds = hypotheses.log_odds
        many = hypotheses.vehicles(
            np.flatnonzero(log_odds > log_odds[0] - tuned.lead_odds), offsets.station_clock
        )
        best = Gaussian(many.mean[0], many.covariance[0])
        gaps, agreeing = beliefs.offset(many, best), beliefs.agree(many, best)
        weights = np.exp(log_odds[: len(gaps)] - log_odds[0]) * agreeing
        scatter = gaps.T * (weights / weights.sum()) @ gaps
        covariance = best.covariance.copy()
        covariance[:POSE_SIZE, :POSE_SIZE] += scatter
        # What a station's aim and place leave open, no waiting will mend, and it does the filter no harm.
        own, aims = hypotheses.covariances[0], hypotheses.aims
        shared = own[:POSE_SIZE, aims] @ np.linalg.pinv(own[np.ix_(aims, aims)]) @ own[aims, :POSE_SIZE]
        variances = (covariance[:POSE_SIZE, :POSE_SIZE] - shared).diagonal()
        defect, sightings = "", np.sort(hypotheses.sightings[0])[-2]
        on_baseline = self._needs_baseline and math.isfinite(sightings)
        is_vague = variances[X] + variances[Y] > tuned.baseline_std**2
        if log_odds[0] < tuned.sound_odds or hypotheses.streaks[0] < 2:
            defect = NOTHING_FITS
        elif on_baseline and (sightings < tuned.baseline_views or is_vague):
            defect = _NO_BASELINE
        elif not agreeing.all():
            apart = math.hypot(*gaps[~agreeing][0, :Z])
            defect = f"poses {apart:.0f} m apart fit alike, as mirror images do. {_REMEDY}"
        elif variances[X] + variances[Y] > 2.0 * tuned.rough_std**2:
            defect = f"the paths leave the position open. {_REMEDY}"
        elif variances[Z] > 2.0 * tuned.rough_std**2:
            defect = "the paths leave the height open. Give initial.height"
        elif self._needs_bias and covariance[BIAS, BIAS] > tuned.rough_std**2 and not _has_range(best, link):
            defect = f"the paths leave the clock bias open. {_REMEDY}"
        elif self._needs_heading and variances[HEADING] > tuned.rough_angle**2:
            defect = "the heading is open until the vehicle moves"
        vehicle = start = Gaussian(best.mean, covariance)
        turn_variance, yaw = 0.0, offsets.station_aim + 2
        is_lone = len(self._parameters.base_stations) == 1 and offsets.station_aim != ABSENT
        if is_lone and own[yaw, yaw] > 0.5 * hypotheses.prior.covariance[yaw]:
            turn_variance, gain = hypotheses.prior.covariance[yaw], own[:TILTED_SIZE, yaw] / own[yaw, yaw]
            shift = gain * (hypotheses.prior.mean[yaw] - hypotheses.means[0, yaw])
            start = Gaussian(best.mean + shift, covariance - own[yaw, yaw] * np.outer(gain, gain))
        # One station's steady path is no evidence against a filter that was anchored.
        odds = 0.0 if defect == _NO_BASELINE and is_contested and sightings < 3.0 else log_odds[0]
        return Verdict(_handed_over(vehicle), odds, defect, _handed_over(start), turn_variance, on_baseline)
