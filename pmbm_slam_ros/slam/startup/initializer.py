"""Finds the vehicle: a Gaussian-sum filter that each scan seeds anew, until one pose stands out."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import Aid, CalibratedLink
from pmbm_slam_ros.models.calibration import DRIFT_STD, measures_ranges, needs_no_clock, usual_tilt_std
from pmbm_slam_ros.models.geometry import BIAS, DELAY, DOA_AZIMUTH, DOD_AZIMUTH, X, Y, Z
from pmbm_slam_ros.models.motion import DRIFT, PITCH, ROLL, Gaussian
from pmbm_slam_ros.models.mounting import tilted
from pmbm_slam_ros.models.path_model import Offsets
from pmbm_slam_ros.models.world import make_world
from pmbm_slam_ros.records import Array, Attitude, Fix, Landmark
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.startup.aliases import aliases, crowded
from pmbm_slam_ros.slam.startup.hypotheses import Hypotheses
from pmbm_slam_ros.slam.startup.multilateration import Multilateration
from pmbm_slam_ros.slam.startup.verdict import Needs, Verdict, judge
from pmbm_slam_ros.slam.startup.view import Surroundings, View

_LARGEST_STATE = 80  # entries: a vehicle that has passed this many stations begins again
_ALIASED = "poses nearby may fit the map as well"


class Incumbent(NamedTuple):
    """A running filter, by the link as it has calibrated it. None if its pose is too vague to judge."""

    believed: CalibratedLink | None


class _Viewed(NamedTuple):
    """A source's latest view, and how many `views` it has had."""

    seconds: float = -math.inf
    novelty: float = -math.inf
    views: int = 0
    view: View | None = None


def _has_arrivals_alone(paths: Array) -> bool:
    measured = paths["measured"].max(axis=0, initial=0)
    return bool(measured[DOA_AZIMUTH] and not measured[DOD_AZIMUTH]) or not measured.any()


class Initializer:
    """A view is a scan that is scored. Others come too soon, or add too little.

    `idle_views` have passed since the best log-odds last rose.
    """

    def __init__(self, parameters: Parameters, landmarks: Callable[[str], Sequence[Landmark]]) -> None:
        self._parameters, self._landmarks = parameters, landmarks
        self._world, self._hypotheses = make_world(parameters), Hypotheses(parameters)
        self._surroundings: dict[str, Surroundings] = {}
        self._viewed: dict[Source, _Viewed] = {}
        self._seconds, self._novelty, self._tilt, self._top_odds = 0.0, 0.0, (0.0, 0.0), -math.inf
        self._needs = Needs(
            heading=parameters.motion.model in ("odometry", "constant_turn"), bias=self._hypotheses.learns
        )
        usual = DRIFT_STD * (self._hypotheses.learns and not measures_ranges(parameters))
        self._drift = 0.0, usual if parameters.clock.drift_std is None else parameters.clock.drift_std
        self._multilateration = Multilateration(parameters)
        self._needs_no_clock = needs_no_clock(parameters)
        self._views = self.idle_views = 0
        self._doubts_aliases, self._is_clock_new = True, False
        self.verdict: Verdict | None = None

    def add(self, scan: Observation, hint: Gaussian, incumbent: Incumbent | None = None) -> bool:
        """Returns whether the scan was a view. The `hint` is what is believed of the vehicle, maybe wrongly.

        With an `incumbent` it is that filter's, and log-odds are against it rather than against chance.
        """
        if scan.has_first_path_only and (self._needs_no_clock or not scan.paths["measured"][:, DELAY].all()):
            is_view = self._multilateration.add(scan, hint, trusts_hint=incumbent is None)
            self.verdict = self._multilateration.verdict
            self.idle_views += is_view and self._multilateration.is_full
            return is_view
        self._predict(scan)
        fixes = [aid for aid in scan.aids if isinstance(aid.sample, Fix) and incumbent is None]
        last = self._viewed.get(scan.source, _Viewed())
        weight = min(self._novelty - last.novelty, 1.0)
        is_due = self._seconds - last.seconds > constants.TUNED.view_seconds
        if not (fixes or (len(scan.paths) and is_due and (weight > 0.25 or last.views < 3))):
            return False
        view, hypotheses = self._view(scan, last), self._hypotheses
        offsets, older = hypotheses.offsets(scan), len(hypotheses.means)
        if self._is_clock_new and scan.paths["measured"][:, DELAY].any():
            hypotheses.centre_clocks(scan.link, scan.paths["value"][:, DELAY].min())
            self._is_clock_new = False
        for aid in fixes:
            hint = self._apply_fix(aid, hint)
        self._note_needs(scan.paths, hint, bool(fixes), incumbent is not None)
        self._seed(view, hint, incumbent, offsets.station_clock)
        seeds = slice(older, len(hypotheses.means))

        is_mapped = len(self._surroundings[scan.source[0]].sources) > 1
        branches = self._needs.baseline and not (incumbent or is_mapped)
        trusts_map = incumbent is None or self._parameters.mode == "localization"
        column = hypotheses.column_of(scan.link.station)
        gains = self._update(view, offsets, column, branches)
        self._count_sightings(scan, column, gains, weight, trusts_map)
        if incumbent:
            gains -= self._incumbents_credit(scan, hint, incumbent, gains)
        self._score(gains, weight, seeds, branches)
        self._decide(scan, offsets, trusts_map)
        return True

    def _predict(self, scan: Observation) -> None:
        """Advance the hypotheses, the tilt and the novelty, one unit of which makes two scans independent."""
        tuned, step = constants.TUNED, scan.step
        if len(self._hypotheses.prior.mean) > _LARGEST_STATE:
            self._hypotheses = Hypotheses(self._parameters)
        self._hypotheses.predict(step)
        self._seconds, self._is_clock_new = (
            self._seconds + step.seconds,
            self._is_clock_new or step.bias_std > 0.0,
        )
        travel = math.hypot(step.forward, step.left) + step.position_std
        has_odometry = self._parameters.motion.model == "odometry"
        self._novelty += travel / (tuned.novel_share * self._world.max_range)
        self._novelty += step.seconds / (tuned.novel_seconds if has_odometry else 1.0)
        for sample, _ in scan.aids:
            if isinstance(sample, Attitude) and not self._world.planar:
                self._tilt = float(sample.roll), float(sample.pitch)

    def _view(self, scan: Observation, last: _Viewed) -> View:
        station, elapsed = scan.source[0], self._seconds - last.seconds
        if station not in self._surroundings:
            landmarks = self._landmarks(station)
            self._surroundings[station] = Surroundings(scan.link, landmarks, self._world.planar)
        view = View(self._world, tilted(scan.link, *self._tilt), scan.paths, self._surroundings[station])
        self._viewed[scan.source] = _Viewed(self._seconds, self._novelty, last.views + 1, view)
        self._views += 1
        if last.view and elapsed > 0.0 and self._drift[1] > constants.TUNED.top_speed:
            self._measure_drift(view.delay_shift(last.view) / elapsed, elapsed)
        return view

    def _note_needs(self, paths: Array, hint: Gaussian, has_fix: bool, is_challenge: bool) -> None:
        needs, is_hinted = self._needs, beliefs.position_std(hint) <= self._world.max_range
        needs.heading |= bool(paths["measured"][:, DOA_AZIMUTH].any())
        needs.bias &= not (has_fix or is_challenge)
        needs.baseline &= not (has_fix or (is_hinted and not is_challenge)) and _has_arrivals_alone(paths)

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
        self, scan: Observation, column: int, gains: Array, weight: float, trusts_map: bool
    ) -> None:
        """With arrivals alone, some pose takes any steady path for the direct one.

        So only the baseline between two stations checks a pose, or several matches in a scan. Those count at
        once if it `trusts_map`, a saved one: a filter's own vague landmarks match by chance now and then.
        """
        measured, sightings = scan.paths["measured"].max(axis=0, initial=0), self._hypotheses.sightings
        sightings[:, column] += weight * (gains > 0.0)
        sightings[gains > constants.TUNED.match_odds * (2 + measured.sum())] += (
            math.inf if trusts_map else weight
        )

    def _incumbents_credit(
        self, scan: Observation, vehicle: Gaussian, incumbent: Incumbent, gains: Array
    ) -> Array | float:
        """What to take from each gain: the running filter's fit, up to `incumbent_margin` times it."""
        if incumbent.believed is None:
            return 0.0
        paths = scan.paths.copy()
        paths["noise"] += np.diag(incumbent.believed.variances)
        view = View(self._world, incumbent.believed.link, paths, self._surroundings[scan.source[0]])
        fit = max(view.update(Offsets(X, BIAS), *(np.pad(each, (0, 3))[None] for each in vehicle))[0], 0.0)
        return np.clip(gains, fit, constants.TUNED.incumbent_margin * fit)

    def _score(self, gains: Array, weight: float, seeds: slice, branches: bool) -> None:
        """Add a view's log-odds and prune. The new `seeds` earn them in full, and others their `weight`."""
        hypotheses, tuned = self._hypotheses, constants.TUNED
        # What others explain far better, a hypothesis cannot put down to chance.
        lags = np.maximum(gains.max(initial=0.0) - tuned.lead_odds - gains, 0.0)
        hypotheses.streaks, gains = (hypotheses.streaks + 1) * (lags == 0.0), gains - lags
        gains[: seeds.start] *= weight
        gains[seeds.stop :] *= weight
        hypotheses.log_odds += gains * (tuned.arrival_share if branches else 1.0)
        # With no bound on what it has earned, a hypothesis would outlive its last fit by too long.
        hypotheses.log_odds -= max(hypotheses.log_odds.max(initial=0.0) - 3.0 * tuned.sound_odds, 0.0)
        hypotheses.prune(tuned.blind_odds - tuned.lead_odds, tuned.most_hypotheses, branches)
        best, self.idle_views = hypotheses.log_odds.max(initial=-math.inf), self.idle_views + 1
        if best > self._top_odds + 1.0:
            self._top_odds, self.idle_views = best, 0

    def _decide(self, scan: Observation, offsets: Offsets, trusts_map: bool) -> None:
        """Set the `verdict`. In a saved map that is crowded, the first sound one must outlast its aliases."""
        self.verdict = None
        if not len(self._hypotheses.means):
            return
        self.verdict = verdict = judge(self._hypotheses, offsets, scan.link, self._needs)
        if self._doubts_aliases and trusts_map and not verdict.defect:
            if crowded(self._landmarks(scan.source[0])):
                self._hypotheses.add(aliases(verdict.vehicle), verdict.log_odds, offsets.station_clock)
                self._doubts_aliases, self.verdict = False, verdict._replace(defect=_ALIASED)

    def _measure_drift(self, drift: float, elapsed: float) -> None:
        """Without this, the first path that a hypothesis takes in its second view would set its clock."""
        if math.isfinite(drift):
            self._drift = drift, min(constants.TUNED.top_speed, constants.TUNED.rough_std / elapsed)
            self._hypotheses.observe(DRIFT, [drift], np.array(self._drift[1:]))

    def _apply_fix(self, aid: Aid, hint: Gaussian) -> Gaussian:
        """Update the hypotheses, and return the hint at the fix's position."""
        fix, odds = aid.sample, constants.TUNED.match_odds
        assert isinstance(fix, Fix)
        # These lie in a direction that is not known yet.
        moved = aid.since.forward**2 + aid.since.left**2 + fix.lever[X] ** 2 + fix.lever[Y] ** 2
        position, variances = (
            [fix.x, fix.y, fix.z - fix.lever[Z]],
            [fix.horizontal_std**2 + moved] * 2 + [fix.vertical_std**2],
        )
        size = 2 + (hint.covariance[Z, Z] > variances[Z])
        distances = self._hypotheses.observe(X, position[:size], np.sqrt(variances[:size]))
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
            hint = beliefs.without(hint, *bias)
        if std < self._world.max_range:
            hypotheses.add(
                view.seeds_near(hint, self._needs.heading), tuned.blind_odds * bool(incumbent), clock
            )
            if not incumbent and (self._top_odds > tuned.sound_odds or self._views < 4):
                within = 5.0 * std  # A hint is doubted only once it has failed.
        if self._views <= 2 or self._views % (3 if len(hypotheses.means) < 4 * tuned.best_seeds else 9) == 0:
            hypotheses.add(view.seeds_anywhere(blind, self._needs.heading, within), tuned.blind_odds, clock)
