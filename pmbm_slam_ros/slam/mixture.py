"""A few hypotheses side by side, their weights, and the estimate that they make together.

    log w += novelty (clip(Δℓ) / scan_temperature + Δd / direct_temperature)

Δℓ and Δd are a hypothesis's lead in the two parts of a scan's `Fit`, over the one that led at that time.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.filters.protocol import Fit
from pmbm_slam_ros.models.geometry import POSE_SIZE, Z
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.inputs.links import Source
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.statements import Statement


class _Past(NamedTuple):
    """A scan at its time, the share of its evidence that is new, and how well it fitted the leader."""

    scan: Observation
    seconds: float
    novelty: float
    fit: Fit | None


@dataclass
class _Trial:
    """A rival `ends` its trial at a time, and must by then have gained on the `log_odds` that it began with.

    While it catches up, its log-weight must stay above the `floor`. Once it has, that weight is raised
    to what a test has `shown`.
    """

    log_odds: float
    floor: float = -math.inf
    shown: float = -math.inf
    ends: float = math.inf


def _evidence(fit: Fit | None, past: _Past) -> float:
    """A scan that either hypothesis has not used says nothing between them."""
    if fit is None or past.fit is None:
        return 0.0
    tuned, lead = constants.TUNED, fit.scan - past.fit.scan
    lead = 0.0 if math.isnan(lead) else min(max(lead, -tuned.most_lead), tuned.most_lead)
    direct_lead = fit.direct_path - past.fit.direct_path
    return past.novelty * (lead / tuned.scan_temperature + direct_lead / tuned.direct_temperature)


def _drag(leader: Hypothesis) -> Array:
    """What the hypotheses that a station is misplaced add. The score test has them in closed form.

    None outweighs the leader, since scores scatter by more than those of two stations differ.
    """
    found = leader.revisable.misplacements() if leader.is_revisable else []
    odds = [math.exp(min(constants.TUNED.misplaced_log_odds + each.log_odds, 0.0)) for each in found]
    total = sum((own * each.drag for own, each in zip(odds, found, strict=True)), np.zeros((Z, Z)))
    return total / (1.0 + sum(odds))


class Mixture:
    """The `leader` is the likeliest of the hypotheses that have caught up. The others are its rivals."""

    def __init__(self, first: Hypothesis) -> None:
        self.leader, self._rivals = first, dict[Hypothesis, _Trial]()
        self._past: deque[_Past] = deque()  # ends with the leader's latest scan
        self._way, self._way_at = 0.0, dict[Source, float]()

    def __len__(self) -> int:
        return 1 + len(self._rivals)

    def propose(self, statement: Statement) -> None:
        """Branch from the leader, if there is room and no rival says the same."""
        for rival, trial in self._rivals.items():
            if rival.statements and rival.statements[-1].key == statement.key:
                trial.shown = self.leader.log_weight + statement.shown_log_odds
                return
        if len(self) < constants.TUNED.most_filters:
            self.add(self.leader.branch(statement))

    def add(self, child: Hypothesis) -> None:
        statement = child.statements[-1]
        head_start = max(statement.shown_log_odds - statement.log_prior, 0.0)
        floor = child.log_weight - constants.TUNED.most_loss - head_start
        self._rivals[child] = _Trial(
            statement.log_prior, floor, self.leader.log_weight + statement.shown_log_odds
        )
        self._select()

    def apply(self, scan: Observation, seconds: float, spare: int) -> None:
        """Apply a scan under each hypothesis, and `spare` earlier ones under those that are catching up."""
        fits = {each: each.apply(scan, seconds) for each in self._current()}
        past = _Past(scan, seconds, self._novelty(scan), next(filter(None, fits.values()), None))
        self._past.append(past)
        for each, fit in fits.items():
            each.log_weight += _evidence(fit, past)
        for each, trial in self._rivals.items():
            while (
                spare and (behind := each.next_scan - self.leader.next_scan) and each.log_weight > trial.floor
            ):
                past, spare = self._past[behind], spare - 1
                evidence = _evidence(each.apply(past.scan, past.seconds), past)
                each.log_weight += evidence
        self._select()

    def weights(self) -> dict[Hypothesis, float]:
        """Of the hypotheses that have caught up and are likely enough to count."""
        log_odds = {each: each.log_weight - self.leader.log_weight for each in self._current()}
        odds = {each: math.exp(own) for each, own in log_odds.items() if own > constants.TUNED.least_log_odds}
        return {each: own / sum(odds.values()) for each, own in odds.items()}

    def vehicle(self) -> Gaussian:
        """The leader's mean m, and the mixture's second moment about it: Σ wᵢ (Pᵢ + (mᵢ - m)(mᵢ - m)ᵀ).

        The mixture's own mean would lie between two poses, where the vehicle is surely not.
        """
        leading = self.leader.at_stamp()
        weights = self.weights()
        covariance = weights.pop(self.leader) * leading.covariance
        covariance[:Z, :Z] += _drag(self.leader)
        for each, weight in weights.items():
            gap = beliefs.offset(vehicle := each.at_stamp(), leading)
            covariance += weight * vehicle.covariance
            covariance[:POSE_SIZE, :POSE_SIZE] += weight * np.outer(gap, gap)
        return Gaussian(leading.mean, covariance)

    def _current(self) -> list[Hypothesis]:
        return [self.leader, *(each for each in self._rivals if each.next_scan == self.leader.next_scan)]

    def _novelty(self, scan: Observation) -> float:
        """What no model explains lasts for some metres, so a source's scans within those count as one."""
        tuned, step = constants.TUNED, scan.step
        self._way += math.hypot(step.forward, step.left) + tuned.metres_per_second * step.seconds
        way, self._way_at[scan.source] = self._way - self._way_at.get(scan.source, self._way - 1.0), self._way
        return min(way / tuned.novel_metres, 1.0)

    def _select(self) -> None:
        for rival in self._current()[1:]:
            trial = self._rivals[rival]
            rival.log_weight, trial.shown = max(rival.log_weight, trial.shown), -math.inf
        best = max(self._current(), key=lambda each: each.log_weight)
        if best is not self.leader:
            del self._rivals[best]
            self._rivals[self.leader], self.leader = _Trial(0.0), best
        self._rivals = {each: trial for each, trial in self._rivals.items() if self._survives(each, trial)}
        oldest = min((each.checkpoints or [each])[0].next_scan for each in (best, *self._rivals))
        while len(self._past) > best.next_scan - oldest:
            self._past.popleft()

    def _survives(self, rival: Hypothesis, trial: _Trial) -> bool:
        """Judge a rival, and renew its trial. It stays while it gains, or while it counts and differs."""
        tuned, leader, log_odds = constants.TUNED, self.leader, rival.log_weight - self.leader.log_weight
        if rival.next_scan < leader.next_scan:
            return rival.log_weight > trial.floor
        if trial.ends == math.inf:
            trial.log_odds, trial.ends = min(trial.log_odds, log_odds), leader.seconds + tuned.trial_seconds
        if leader.seconds > trial.ends:
            apart = beliefs.apart(rival.vehicle, leader.vehicle)
            matters = log_odds > tuned.least_log_odds and apart > 2.0 * beliefs.position_std(leader.vehicle)
            if not (matters or log_odds > trial.log_odds + tuned.least_gain):
                return False
            trial.log_odds, trial.ends = log_odds, leader.seconds + tuned.trial_seconds
        return log_odds > tuned.hopeless_log_odds
