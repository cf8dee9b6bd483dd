"""The consistency monitor: does a running filter's pose fit the paths as well as its covariance says?

Three tests raise the doubt: of the direct paths, of the pose against odometry, and of the stations' places.
When nothing known anchors the pose, or a direct path does not fit, an initializer challenges the filter.
"""

import math
from dataclasses import replace

from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.filters.protocol import Filter, Misplacement
from pmbm_slam_ros.models.geometry import X, Y, Z
from pmbm_slam_ros.models.motion import Gaussian, MotionStep
from pmbm_slam_ros.records import Array, Landmark
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.startup.initializer import Initializer
from pmbm_slam_ros.slam.startup.verdict import Verdict
from pmbm_slam_ros.slam.supervision.causes import MOTION_ADVICE
from pmbm_slam_ros.slam.supervision.challenge import Challenge
from pmbm_slam_ros.slam.supervision.direct_path import DirectPathTest
from pmbm_slam_ros.slam.supervision.doubt import Doubt
from pmbm_slam_ros.slam.supervision.drag import PoseDrag


class ConsistencyMonitor:
    """`cause` is empty while all fits.

    A scan anchors the pose if it has the direct path, or two landmarks from before `first_untrusted_id`. That
    moves up with each such scan.
    """

    def __init__(self, parameters: Parameters, global_map: GlobalMap) -> None:
        self._parameters, self._map, self.doubt = parameters, global_map, Doubt(parameters)
        self.recovers = parameters.inputs.recovery and parameters.filter not in BASELINES
        self._seconds, self._recovered_at, self._fixed_at = 0.0, -math.inf, -math.inf
        self._advice = MOTION_ADVICE[parameters.motion.model]
        self._challenge = Challenge()
        self.anchored_at: Array | None = None

    def watch(self, tracker: Filter, calibration: Parameters, start: Gaussian, is_found: bool) -> None:
        """Begin with a new filter, whose start the paths gave if it `is_found`."""
        self._filter, self._direct = tracker, DirectPathTest(self._parameters, tracker, is_found)
        self._drag, self._checkpoints = PoseDrag(self._parameters, start), [calibration] * 2
        self._challenge = Challenge(self._challenge.pause)
        self._began_at = self._saved_at = self._tested_at = self._seconds
        self.first_untrusted_id, self.cause = int(self._map.next_id[0]), ""
        self._anchored_share, self._has_relapsed = 1.0, False
        self._misplaced: Misplacement | None = None

    @property
    def rival(self) -> Verdict | None:
        return self._challenge.rival

    @property
    def successor(self) -> Verdict | None:
        """The rival, once it may take over.

        In deep shadow a double bounce passes for the direct path of another pose. So a stated start that no
        direct path has contradicted gets some time to be borne out, unless a saved map can judge.
        """
        direct, has_waited = self._direct, self._seconds - self._began_at >= constants.TUNED.start_patience
        is_due = direct.is_confirmed or direct.faults or has_waited or self._parameters.mode == "localization"
        return self.rival if self.rival and not self.rival.defect and is_due else None

    def give_way(self, rival: Verdict, moved: float) -> None:
        """The old filter may have been right and a station wrong, so half of the doubt stays.

        The new pose is lost if that was three times `lost_std`, or if it rests on one check. A sound
        filter that it has hardly `moved`, as when only the clock jumped, is a second check.
        """
        is_seconded = moved < constants.TUNED.rough_std and not self.doubt.needs_witnesses
        metres = max(self.doubt.metres, self._challenge.apart)
        self.doubt.restart(min(metres / 2.0, max(metres / 3.0, constants.TUNED.lost_std)))
        if rival.rests_on_baseline and not is_seconded:
            self.note_baseline()

    def note_recovery(self) -> None:
        """After `watch`."""
        if self._seconds - self._recovered_at < 2.0 * constants.TUNED.longest_pause:
            self._has_relapsed = True
            self._challenge.back_off()
        self._recovered_at = self._seconds

    def note_baseline(self) -> None:
        """A start or a recovery that rests on one check is lost until two stations bear it out."""
        self.doubt.restart(max(self.doubt.metres, 2.0 * constants.TUNED.lost_std))

    def note_fix(self) -> None:
        """A satellite fix has fitted the pose."""
        self._fixed_at = self._seconds

    def calibration(self) -> Parameters:
        """What was learned well before any trouble, but for a station that alone does not fit."""
        kept, stated, heard = self._checkpoints[0], self._parameters.base_stations, self._direct.stations
        faulty = {name: stated[name] for name, each in heard.items() if each.cause}
        return replace(kept, base_stations=kept.base_stations | faulty) if len(faulty) < len(heard) else kept

    def widened(self, vehicle: Gaussian) -> Gaussian:
        covariance = (beliefs.covering(vehicle, self.rival.vehicle) if self.rival else vehicle).covariance
        if self.doubt.metres > 0.01:
            covariance = covariance.copy()
            covariance[X, X] += self.doubt.metres**2
            covariance[Y, Y] += self.doubt.metres**2
        return Gaussian(vehicle.mean, covariance)

    def check(self, scan: Observation, identities: list[int], vehicle: Gaussian) -> None:
        """After the filter has applied a scan and given its paths' `identities`, or has skipped it."""
        tuned, challenge, trusted = constants.TUNED, self._challenge, self.first_untrusted_id
        self._seconds += scan.step.seconds
        self._test(scan, identities, vehicle)
        is_anchored = scan.link.station in identities or sum(0 <= each < trusted for each in identities) > 1
        if identities:
            self._anchored_share += 2.0 * tuned.smoothing * (is_anchored - self._anchored_share)
        is_sound = self._anchored_share > 0.38 and not self._direct.faults

        self._update_leeway(scan.step, identities)
        challenge.count_down(scan.step.seconds)
        if self.recovers and not is_sound and challenge.may_begin:
            challenge.challenger = Initializer(self.calibration(), self._trusted_landmarks)
        challenge.add(self._filter, scan, vehicle, bool(self._direct.faults))

        if is_sound and self._seconds - self._recovered_at > 0.5 * tuned.checkpoint_seconds:
            self._has_relapsed = False
        self.cause = self._likeliest_cause()
        if self.cause or not is_sound:
            self._saved_at, self._checkpoints[1] = self._seconds, self._checkpoints[0]
        elif is_anchored:
            self._trust(vehicle)

    def _test(self, scan: Observation, identities: list[int], vehicle: Gaussian) -> None:
        tuned, direct, doubt = constants.TUNED, self._direct, self.doubt
        if self._parameters.filter != "odometry":
            direct.add(scan, identities, vehicle, self._seconds)
        self._drag.add(scan.step, vehicle)
        if self._seconds - self._tested_at > tuned.test_seconds:
            self._tested_at, self._misplaced = self._seconds, self._filter.misplacement()
        doubt.note_station(scan.source[0], direct, scan.link.station in identities, self._seconds)
        if not self.cause:
            doubt.fade(scan.step.seconds, self._seconds)
        dragged = 0.5 * min(self._drag.metres, tuned.near_miss)
        doubt.raise_to(max(direct.metres, dragged, self._misplaced_by()), direct)

    def _misplaced_by(self) -> float:
        misplaced = self._misplaced
        return math.hypot(misplaced.drag, misplaced.drag_std) / math.sqrt(2.0) if misplaced else 0.0

    def _update_leeway(self, step: MotionStep, identities: list[int]) -> None:
        """While landmarks are recognized, the odometry is about right."""
        tuned, leeway, travel = constants.TUNED, self._challenge.leeway, math.hypot(step.forward, step.left)
        leeway.grow(step, 2.0 if len(identities) > 2 and max(identities) < 0 else tuned.leeway_share)
        is_unmeasured = self._parameters.motion.model != "odometry" or step.seconds > max(travel, 1.0)
        if self._direct.faults or (self.rival and not self.rival.rests_on_baseline) or is_unmeasured:
            leeway.metres = math.inf
        if self._seconds - self._fixed_at < tuned.checkpoint_seconds:
            leeway.anchor()

    def _likeliest_cause(self) -> str:
        direct, misplaced, dragged = self._direct, self._misplaced, self._drag.metres
        if direct.convention or direct.faults:
            return direct.convention or direct.faults[0].cause
        if self._has_relapsed:
            return f"the pose does not stay with the paths. Check base_stations. {self._advice}"
        if self.rival:
            return f"the paths show another pose. If that recurs: {self._advice}"
        if misplaced and misplaced.drag > constants.TUNED.rough_std:
            return (
                f"{misplaced.station} seems to stand {misplaced.metres:.1f} m from its stated position. "
                "Check that, or state its position_std"
            )
        if dragged > constants.TUNED.coasting_std:
            return (
                f"the paths have dragged the pose by {dragged:.1f} m. "
                f"Check the stations' positions, the start and motion.std. {self._advice}"
            )
        return ""

    def _trust(self, vehicle: Gaussian) -> None:
        """After a scan that anchors a sound pose: what is mapped and learned will outlast a recovery."""
        self.first_untrusted_id, self.anchored_at = int(self._map.next_id[0]), vehicle.mean[:Z]
        if self._anchored_share > 0.5 and self._seconds - self._began_at > 1.0 + 2.0 * self._challenge.pause:
            self._challenge.anchor()
        self.doubt.settle(self._direct, self._misplaced_by())
        if self._seconds - self._saved_at > constants.TUNED.checkpoint_seconds:
            self._saved_at = self._seconds
            self._checkpoints = [self._checkpoints[1], self._filter.calibration()]

    def _trusted_landmarks(self, station: str) -> list[Landmark]:
        return self._map.trusted(station, self._filter.landmarks(), self.first_untrusted_id)
