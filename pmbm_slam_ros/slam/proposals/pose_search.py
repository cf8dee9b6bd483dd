"""An initializer that runs beside a leader which nothing known anchors, and proposes another pose."""

import math

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters.protocol import CalibratedLink
from pmbm_slam_ros.models.geometry import BIAS, DELAY, Z
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Landmark
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.proposals.explanations import relocated, standing_in_for
from pmbm_slam_ros.slam.proposals.stations import StationWatch
from pmbm_slam_ros.slam.startup.initializer import Incumbent, Initializer
from pmbm_slam_ros.slam.startup.verdict import Verdict

_SETTLED_SECONDS = 5.0  # a calibration is trusted once the pose has stayed anchored this long
_SMOOTHING, _LEAST_SHARE = 0.3, 0.38  # so that three scans in a row decide
_DRIFT_SHARE = 0.1  # of the way, by which poor odometry errs
_ANCHORED_SECONDS = 0.3


class PoseSearch:
    """A scan anchors the pose if it has the direct path, or two landmarks that were mapped while anchored.

    While the motion is only guessed, landmarks are too easily taken for each other.
    """

    def __init__(self, first: Hypothesis, calibration: Parameters, watch: StationWatch) -> None:
        self._watch, self._unanchored_metres, self._anchored_seconds = watch, 0.0, -math.inf
        self._pause = self._rests_until = 0.0
        self._swapped_at: dict[str, float] = {}
        self._calibrations, self._anchored_at = [calibration] * 2, first.vehicle.mean[:Z]
        self.restart(first)

    def restart(self, leader: Hypothesis) -> None:
        """For a new leader."""
        self._leader, self._saved_at = leader, leader.seconds
        self._anchored_share = self._explained_share = 1.0  # of the recent scans
        self._first_untrusted_id = int(leader.map.next_id[0])
        self._initializer: Initializer | None = None
        if leader.statements and leader.statements[-1].stations:
            self._calibrations = [leader.filter.calibration()] * 2

    @property
    def is_running(self) -> bool:
        return self._initializer is not None

    def salvage(self, was_wrong: bool) -> tuple[Parameters, GlobalMap]:
        """The leader's calibration and map. If it `was_wrong`, only what it learned while anchored."""
        leader, kept = self._leader, self._leader.map.copy()
        held = leader.filter.landmarks() if math.isfinite(leader.log_weight) else []
        kept.rewind(held, self._first_untrusted_id if was_wrong else math.inf)
        return self._calibrations[0] if was_wrong else leader.filter.calibration(), kept

    def note(self) -> bool:
        """After the leader has applied a scan. Returns whether its pose is anchored."""
        leader, now, identities = self._leader, self._leader.seconds, self._leader.origins["id"].tolist()
        self._unanchored_metres += math.hypot(leader.scan.step.forward, leader.scan.step.left)
        known = sum(0 <= each < self._first_untrusted_id for each in identities)
        anchors = leader.scan.link.station in identities or (known > 1 and not leader.scan.step.position_std)
        if identities and leader.scan.is_used:
            self._anchored_share += _SMOOTHING * (anchors - self._anchored_share)
            self._explained_share += _SMOOTHING * ((max(identities) >= 0) - self._explained_share)
        self._anchored_seconds = now if anchors else self._anchored_seconds
        if self._anchored_share < _LEAST_SHARE or self._watch.is_contradicted:
            self._saved_at, self._calibrations[1] = now, self._calibrations[0]
            return False
        if anchors:
            self._first_untrusted_id, self._anchored_at = int(leader.map.next_id[0]), leader.vehicle.mean[:Z]
            self._unanchored_metres = 0.0
            self._pause *= now < self._rests_until + self._pause
            if now - self._saved_at > _SETTLED_SECONDS:
                self._saved_at, self._calibrations = now, [self._calibrations[1], leader.filter.calibration()]
        return True

    def search(self, is_anchored: bool) -> Hypothesis | None:
        """After `note`. Returns a child of the leader, if the paths show another pose."""
        tuned, leader = constants.TUNED, self._leader
        if self._initializer is None:
            if is_anchored or leader.seconds < self._rests_until:
                return None
            self._initializer = Initializer(self._calibrations[0], self._trusted_landmarks)
        # A pose that is very vague explains any scan, so it gets no credit for that.
        is_vague = beliefs.position_std(leader.vehicle) >= tuned.lost_std
        incumbent = Incumbent(None if is_vague else leader.filter.calibrated(leader.scan.link))
        if not self._initializer.add(leader.scan, leader.vehicle, incumbent):
            return None
        best, child = self._initializer.verdict, None
        agrees = bool(best and incumbent.believed and self._agrees(best, incumbent.believed))
        if best and not best.defect and (self._watch.is_contradicted or not agrees):
            child = self._relocate(best)
        patience = 3.0  # views without a gain
        if best and best.log_odds > tuned.sound_odds:  # It may have to wait for a turn, or a second station.
            is_open = not (is_anchored or agrees) and self._watch.allows_jump
            patience = math.inf if self._watch.is_contradicted or is_open else 30.0
        if child or self._initializer.idle_views > patience:
            self._pause = min(max(2.0 * self._pause, 1.0), 0.5 * tuned.longest_pause)
            self._initializer, self._rests_until = None, leader.seconds + self._pause
        return child

    def _agrees(self, found: Verdict, believed: CalibratedLink) -> bool:
        """The bias that was found includes the station's clock, which the leader has learned, or will."""
        mean, covariance = (each.copy() for each in self._leader.vehicle)
        stated = self._calibrations[0].base_stations[self._leader.scan.source[0]]
        mean[BIAS] += believed.link.clock_offset - stated.clock_offset_m
        covariance[BIAS, BIAS] += believed.variances[DELAY]
        return bool(beliefs.agree(found.vehicle, Gaussian(mean, covariance)))

    def _log_prior(self, found: Verdict) -> float:
        """A vehicle does not jump, so the prior falls with the distance, as a long-tailed error's does."""
        tuned, leader, pose = constants.TUNED, self._leader, self._leader.vehicle
        if self._watch.cause and not self._watch.has_angles:
            # Ranges alone give a pose only from several anchors, and would take long to end the old one.
            return tuned.refuted_log_odds
        reach = tuned.lost_std + _DRIFT_SHARE * self._unanchored_metres + 5.0 * beliefs.position_std(pose)
        # A filter that cannot weigh two poses would follow any chance fit in a shadow.
        may_jump = self._watch.allows_jump and (leader.is_revisable or self._watch.is_contradicted)
        if beliefs.apart(found.vehicle, pose) > reach and not may_jump:
            return -math.inf
        square = beliefs.separation(found.vehicle, pose)
        if self._watch.has_fix and square > tuned.drag_square:
            return -math.inf
        log_prior = 1.0 - 2.0 * math.log1p(square / 10.0)
        if leader.seconds - self._anchored_seconds < _ANCHORED_SECONDS:  # Another station's paths still fit.
            log_prior += tuned.jump_log_odds
        log_prior = max(log_prior, tuned.jump_log_odds)
        if not leader.is_revisable:  # It has no likelihood, so the initializer's evidence decides at once.
            log_odds = log_prior + 0.5 * (found.log_odds - tuned.sound_odds)
            return log_odds if log_odds > 0.0 else -math.inf
        # Against a leader that explains no path, or with two stations behind it, another place counts.
        is_strong = self._explained_share < _LEAST_SHARE or found.rests_on_baseline
        is_elsewhere = beliefs.apart(found.vehicle, pose) > tuned.lost_metres
        return max(log_prior, tuned.dragged_log_odds) if is_strong and is_elsewhere else log_prior

    def _relocate(self, found: Verdict) -> Hypothesis | None:
        """A jump that two swapped ids would explain waits until those have had their trial."""
        leader, log_prior = self._leader, self._log_prior(found)
        if leader.is_revisable and (other := standing_in_for(leader, found.vehicle)):
            swap = self._watch.swap(leader.scan.source[0], other)
            if swap.key not in self._swapped_at:
                self._swapped_at[swap.key] = leader.seconds
                return leader.branch(swap)
            if leader.seconds < self._swapped_at[swap.key] + _SETTLED_SECONDS:
                return None
        if log_prior == -math.inf:
            return None
        calibration, kept = self.salvage(was_wrong=True)
        statement = relocated(leader, found.vehicle, log_prior)
        # A fast vehicle has outrun the reach of the landmarks that last anchored it.
        child = leader.relocate(statement, calibration, found.start, kept, near=self._anchored_at)
        child.turn_variance = max(leader.turn_variance, found.turn_variance)
        return child

    def _trusted_landmarks(self, station: str) -> list[Landmark]:
        return self._leader.map.trusted(station, self._leader.filter.landmarks(), self._first_untrusted_id)
