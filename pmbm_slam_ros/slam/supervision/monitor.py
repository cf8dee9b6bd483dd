"""The consistency monitor: does a running filter's pose fit the paths as well as its covariance says?

When nothing known anchors the pose, or a direct path does not fit, an initializer challenges the filter.
"""

import math
from dataclasses import replace

from pmbm_slam_ros.config import BASELINES, Parameters
from pmbm_slam_ros.filters.protocol import Filter, Misplacement
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y, Z
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.records import Array, Landmark
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.inputs.observation import Observation
from pmbm_slam_ros.slam.mapping.global_map import GlobalMap
from pmbm_slam_ros.slam.startup.initializer import Incumbent, Initializer, Verdict
from pmbm_slam_ros.slam.supervision.causes import MOTION_ADVICE, SWAP_ADVICE
from pmbm_slam_ros.slam.supervision.direct_path import DirectPathTest
from pmbm_slam_ros.slam.supervision.drag import PoseDrag


class ConsistencyMonitor:
    """`cause` is empty while all fits. The pose may be off by `doubt` metres beyond its covariance.

    A scan anchors the pose if it has the direct path, or two landmarks from before `first_untrusted_id`. That
    moves up with each such scan. `rival` is a pose that fits clearly better than the filter's.
    """

    def __init__(self, parameters: Parameters, global_map: GlobalMap) -> None:
        self._parameters, self._map = parameters, global_map
        self.recovers = parameters.inputs.recovery and parameters.filter not in BASELINES
        self._seconds, self._recovered, self._pause, self.doubt = 0.0, -math.inf, 0.0, 0.0
        self._suspects, self._wary_until = set[str](), 0.0
        self._fixed_at, self._suspects_swap = -math.inf, False
        self.anchored_at: Array | None = None
        self._advice = MOTION_ADVICE[parameters.motion.model]

    def watch(self, tracker: Filter, calibration: Parameters, start: Gaussian, is_found: bool) -> None:
        """Begin with a new filter, whose start the paths gave if it `is_found`."""
        self._filter, self._direct = tracker, DirectPathTest(self._parameters, tracker, is_found)
        self._drag = PoseDrag(self._parameters, start)
        self._checkpoints, self._challenger = [calibration] * 2, list[Initializer]()
        self._began = self._saved = self._resumes = self._seconds
        self._anchored, self._leeway, self._turn_leeway = 1.0, math.inf, 0.0
        self.first_untrusted_id, self.cause, self._relapse = int(self._map.next_id[0]), "", ""
        self.rival: Verdict | None = None
        self.awaits_baseline = False
        self._misplaced: Misplacement | None = None
        self._tested = self._seconds

    def note_baseline(self) -> None:
        """After `watch`, for a start that rests on one check. It is lost until two stations bear it out."""
        self.awaits_baseline, self.doubt = True, 2.0 * constants.TUNED.lost_std

    def note_recovery(self, doubt: float) -> None:
        """After `watch`. The old filter may have been right and a station wrong, so some `doubt` stays.

        That is half of it, but only a doubt of three times `lost_std` leaves the new pose lost.
        """
        if self._seconds - self._recovered < 2.0 * constants.TUNED.longest_pause:
            self._relapse = f"the pose does not stay with the paths. Check base_stations. {self._advice}"
            self._rest()
        self._recovered = self._seconds
        self.doubt = min(doubt / 2.0, max(doubt / 3.0, constants.TUNED.lost_std))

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
        if self.doubt > 0.01:
            covariance = covariance.copy()
            covariance[X, X] += self.doubt**2
            covariance[Y, Y] += self.doubt**2
        return Gaussian(vehicle.mean, covariance)

    def check(self, scan: Observation, identities: list[int], vehicle: Gaussian) -> None:
        """After the filter has applied a scan and given its paths' `identities`, or has skipped it."""
        tuned, step = constants.TUNED, scan.step
        self._seconds += step.seconds
        if self._parameters.filter != "odometry":
            self._direct.add(scan, identities, vehicle, self._seconds)
        self._drag.add(step, vehicle)
        faults = [each for each in self._direct.stations.values() if each.cause]
        faults *= 4 * len(faults) > len(self._direct.stations)  # Three sound stations outvote one.
        self._suspects_swap |= any(each.cause.endswith(SWAP_ADVICE) for each in faults)
        biases = [each.metres for each in self._direct.stations.values() if not each.cause]
        # A station that did not fit keeps the doubt alive while it is heard and has not fitted since.
        station, name = self._direct.stations.get(scan.source[0]), scan.source[0]
        if station and station.is_calm and scan.link.station in identities:
            self._suspects.discard(name)
        elif (station and station.cause) or name in self._suspects:
            self._suspects.add(name)
            self._wary_until = self._seconds + 1.0
        is_unconfirmed = self.doubt > tuned.lost_std and self._parameters.mode == "slam"
        if not (self.cause or is_unconfirmed) and self._seconds > self._wary_until:
            self.doubt *= math.exp(-step.seconds / tuned.doubt_seconds)
        if self._seconds - self._tested > tuned.test_seconds:
            self._tested, self._misplaced = self._seconds, self._filter.misplacement()
        dragged, misplaced = self._drag.metres, self._misplaced
        shifts = [min(dragged, tuned.near_miss), *(each.metres for each in faults)]
        self.doubt = max(self.doubt, 0.5 * max(shifts), self._doubt_of_misplacement(), *biases)
        trusted = self.first_untrusted_id
        is_anchored = scan.link.station in identities or sum(0 <= each < trusted for each in identities) > 1
        self._anchored += 2.0 * tuned.smoothing * (is_anchored - self._anchored) * bool(identities)
        # A vehicle does not jump. While landmarks are recognized its odometry is about right.
        travel, is_amiss = math.hypot(step.forward, step.left), len(identities) > 2 and max(identities) < 0
        share = 2.0 if is_amiss else tuned.leeway_share
        self._leeway += share * travel + step.position_std
        self._turn_leeway += share * abs(step.turn)
        is_unmeasured = self._parameters.motion.model != "odometry" or step.seconds > max(travel, 1.0)
        if faults or (self.rival and not self.rival.rests_on_baseline) or is_unmeasured:
            self._leeway = math.inf
        if self._seconds - self._fixed_at < tuned.checkpoint_seconds:
            self._leeway, self._turn_leeway = tuned.near_miss, tuned.rough_angle

        is_sound = self._anchored > 0.38 and not faults
        if self.recovers and not (is_sound or self._challenger) and self._seconds >= self._resumes:
            self._challenger = [Initializer(self.calibration(), self._trusted_landmarks)]
        for challenger in self._challenger:
            self._challenge(challenger, scan, vehicle, bool(faults))
        if is_sound and self._seconds - self._recovered > 0.5 * tuned.checkpoint_seconds:
            self._relapse = ""
        self.cause = self._direct.convention or (faults[0].cause if faults else self._relapse)
        if self.rival and not self.cause:
            self.cause = f"the paths show another pose. If that recurs: {self._advice}"
        if misplaced and misplaced.drag > tuned.rough_std and not self.cause:
            self.cause = (
                f"{misplaced.station} seems to stand {misplaced.metres:.1f} m from its stated position. "
                "Check that, or state its position_std"
            )
        if dragged > tuned.coasting_std and not self.cause:
            self.cause = (
                f"the paths have dragged the pose by {dragged:.1f} m. "
                f"Check the stations' positions, the start and motion.std. {self._advice}"
            )
        if self.cause or not is_sound:
            self._saved, self._checkpoints[1] = self._seconds, self._checkpoints[0]
        elif is_anchored:
            self._trust()
            self.anchored_at = vehicle.mean[:Z]

    def _doubt_of_misplacement(self) -> float:
        misplaced = self._misplaced
        return math.hypot(misplaced.drag, misplaced.drag_std) / math.sqrt(2.0) if misplaced else 0.0

    def _trust(self) -> None:
        tuned, self.first_untrusted_id = constants.TUNED, int(self._map.next_id[0])
        if self._anchored > 0.5 and self._seconds - self._began > 1.0 + 2.0 * self._pause:
            self._pause, self._resumes, self._leeway = 0.0, self._seconds, tuned.near_miss
            self._turn_leeway = tuned.rough_angle
        witnesses, needed = len(self._direct.stations), 2
        if self._suspects_swap and self.doubt > tuned.lost_std:  # A swapped pair agrees on a turned world.
            needed = 3
        if self.awaits_baseline or needed > 2:  # for a moment a reflection fits now and then
            witnesses = sum(looks >= tuned.witness_looks for looks in self._direct.claims.values())
        if witnesses >= min(len(self._parameters.base_stations), needed) and not self._suspects:
            self.awaits_baseline = self._suspects_swap = False
            self.doubt = min(self.doubt, max(tuned.lasting_doubt, self._doubt_of_misplacement()))
        if self._seconds - self._saved > tuned.checkpoint_seconds:
            self._saved, self._checkpoints = self._seconds, [self._checkpoints[1], self._filter.calibration()]

    def _trusted_landmarks(self, station: str) -> list[Landmark]:
        return self._map.trusted(station, self._filter.landmarks(), self.first_untrusted_id)

    def _challenge(
        self, challenger: Initializer, scan: Observation, vehicle: Gaussian, is_faulty: bool
    ) -> None:
        tuned, std = constants.TUNED, beliefs.position_std(vehicle)
        # A pose that is very vague explains any scan, so it gets no credit for that.
        believed = self._filter.calibrated(scan.link) if std < tuned.lost_std else None
        leeway = self._leeway + 5.0 * std
        if not challenger.add(scan, vehicle, Incumbent(believed, leeway)):
            return
        # Against a filter that was anchored and that no direct path contradicts, it takes twice the odds.
        needed = 0.0 if self.rival else tuned.sound_odds * (1 + math.isfinite(leeway))
        best, self.rival = challenger.verdict, None
        if best and best.log_odds > needed and self._is_within_reach(best.vehicle, vehicle, leeway):
            if is_faulty or believed is None or not beliefs.agree(best.vehicle, vehicle):
                self.rival = best
                apart = math.dist(best.vehicle.mean[:Z], vehicle.mean[:Z])
                self.doubt = max(self.doubt, 0.0 if best.defect or believed is None else apart)
        if not self.rival and challenger.idle_views > 3:
            self._rest()

    def _is_within_reach(self, rival: Gaussian, vehicle: Gaussian, leeway: float) -> bool:
        """A reflection passes for the direct path of a vehicle that is moved, turned and late by its bounce.

        So beyond half the leeway, a jump of the clock counts as distance too.
        """
        gap = beliefs.offset(rival, vehicle)
        apart, may_turn = (
            math.hypot(*gap[:Z]),
            self._turn_leeway + 5.0 * math.sqrt(vehicle.covariance[HEADING, HEADING]),
        )
        if apart > 0.5 * leeway:
            apart = math.hypot(apart, gap[BIAS])
        return math.isinf(leeway) or (apart < leeway and abs(gap[HEADING]) <= may_turn)

    def _rest(self) -> None:
        self._pause = min(max(2.0 * self._pause, 1.0), constants.TUNED.longest_pause)
        self._challenger, self._resumes = [], self._seconds + self._pause
