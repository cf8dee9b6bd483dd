"""Watches each station under the leading hypothesis, and proposes what would explain a misfit."""

import math
from collections.abc import Iterator

from pmbm_slam_ros.models.geometry import DELAY, DOA_AZIMUTH
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.sensors import fixes_define_map
from pmbm_slam_ros.records import Fix, StationState, StationUse
from pmbm_slam_ros.slam import beliefs, constants
from pmbm_slam_ros.slam.hypothesis import Hypothesis
from pmbm_slam_ros.slam.proposals import explanations
from pmbm_slam_ros.slam.proposals.conventions import ConventionTest
from pmbm_slam_ros.slam.proposals.direct_path import DirectPathTest
from pmbm_slam_ros.slam.proposals.drag import DragTest
from pmbm_slam_ros.slam.statements import Statement

_MOST_STATIONS = 16  # the latest heard
_FRESH_SECONDS = 1.5  # longer than stations take to have their turns, or a diffraction passes for direct
_CORNER_SECONDS = 10.0  # after which a diffraction that was taken for the direct path has shown
_FIX_SECONDS = 10.0  # for which a satellite fix vouches for the pose
_UNKNOWN_CLOCK = 100.0  # m²
_CLOSE_SECOND = 0.85  # of the best score


class StationWatch:
    def __init__(self, first: Hypothesis) -> None:
        self._stated, self._tests = first.parameters.base_stations, dict[str, DirectPathTest]()
        self._conventions: ConventionTest | None = ConventionTest()
        self._pauses: dict[str, tuple[float, float]] = {}  # by question: until when, and how long
        self._metres, self._scored_at = 0.0, -math.inf
        self._doubted = -math.inf  # when the direct path that was last taken for a diffraction began
        self.restart(first)

    def restart(self, leader: Hypothesis) -> None:
        """For a new leader."""
        self._leader, self._vehicle = leader, leader.vehicle
        self._drag = DragTest(leader)
        for test in self._tests.values():
            test.restart(leader.seconds)

    def forget_agreement(self) -> None:
        """For a leader whose pose no station has borne out."""
        for test in self._tests.values():
            test.taken_seconds = 0.0

    def add(self) -> list[Statement]:
        """After the leader has applied a scan. Returns the proposals."""
        leader, scan, now = self._leader, self._leader.scan, self._leader.seconds
        name, before, self._vehicle = scan.source[0], self._vehicle, leader.vehicle
        test = self._tests[name] = self._tests.pop(name) if name in self._tests else DirectPathTest(now)
        if len(self._tests) > _MOST_STATIONS:
            del self._tests[next(iter(self._tests))]
        self._drag.predict()
        self._metres += math.hypot(scan.step.forward, scan.step.left)
        tested_at = test.tested_at.get(scan.source, -math.inf)
        if self._drag.jump and leader.is_revisable and self._is_due("spin"):
            return [explanations.spinning(leader, self._drag.jump)]
        if not (scan.is_used and len(scan.paths)) or now - tested_at < constants.TUNED.view_seconds:
            return []
        test.add(leader, self.has_had_direct_path)
        if test.taken_at == now:
            self._conventions = None
        elif self._conventions:
            self._conventions.add(scan, test.seen, self._metres)
        self._metres = 0.0
        if not leader.is_revisable:
            return []
        return [*self._after_a_shadow(name, before), *self._for_a_slow_fault(), *self._for_a_misfit(name)]

    @property
    def has_angles(self) -> bool:
        return bool(self._leader.scan.measured[DOA_AZIMUTH:].any())

    @property
    def has_sound_station(self) -> bool:
        """Whether some direct path bears the pose out."""
        recently = self._leader.seconds - _FRESH_SECONDS
        return any(each.taken_at > recently and each.contradiction < 0.25 for each in self._tests.values())

    def stations_followed(self, seconds: float) -> int:
        """How many stations' direct paths have been taken for this long."""
        return sum(each.taken_seconds > seconds for each in self._tests.values())

    @property
    def has_had_direct_path(self) -> bool:
        return self._conventions is None

    @property
    def is_contradicted(self) -> bool:
        return any(map(self._contradicts, self._tests.values()))

    @property
    def metres(self) -> float:
        """By how much the direct paths contradict the pose."""
        return max((each.metres for each in self._tests.values() if self._contradicts(each)), default=0.0)

    @property
    def cause(self) -> str:
        """Why the direct paths contradict the pose, unless they are outvoted."""
        if self._conventions and self._conventions.cause:
            return self._conventions.cause
        against = [name for name, test in self._tests.items() if self._contradicts(test)]
        if self.has_fix:
            return ""
        if against and self.has_sound_station:  # That outvotes a station only if others have agreed with it.
            others = sum(
                each.taken_seconds > _FRESH_SECONDS for key, each in self._tests.items() if key not in against
            )
            is_alone = others < (2 if self.has_angles else 3)
            against = [
                name for name in against if is_alone and not self._may_be_reflection(self._tests[name])
            ]
        if not against:
            return ""
        misfit = explanations.misfit_in_words(self._leader, against[-1], self._tests[against[-1]])
        advice = explanations.MOTION_ADVICE[self._leader.parameters.motion.model]
        return misfit if misfit.endswith("?") else f"{misfit}. {advice}"

    @property
    def allows_jump(self) -> bool:
        """Once two stations have agreed on the pose, one alone cannot say that the vehicle is elsewhere."""
        against = sum(each.contradiction > 0.2 for each in self._tests.values())
        return against > 1 or self.stations_followed(_FRESH_SECONDS) < 2

    @property
    def has_fix(self) -> bool:
        """Satellite fixes that fit outvote any station."""
        return self._leader.seconds - self._leader.aided_at.get(Fix, -math.inf) < _FIX_SECONDS

    def swap(self, name: str, other: str) -> Statement:
        heard_from = min(self._tests[each].heard_from for each in (name, other) if each in self._tests)
        return explanations.swapped(self._leader, name, other, heard_from)

    def states(self) -> dict[str, StationState]:
        leader, states = self._leader, {}
        latest = {name: each for each in leader.statements for name in each.stations}
        for name, test in sorted(self._tests.items()):
            use, cause = StationUse.OUT_OF_SIGHT, latest[name].cause if name in latest else ""
            if test.position and name in latest and latest[name].key.startswith("misplaced"):
                metres = math.dist(test.position, self._stated[name].position)
                cause = explanations.misplacement_in_words(name, metres, latest[name].instead)
            if self._contradicts(test) and not self._may_be_reflection(test):
                use, cause = StationUse.EXCLUDED, explanations.misfit_in_words(leader, name, test)
            elif test.taken_at > leader.seconds - _FRESH_SECONDS:
                use = StationUse.IN_USE
            states[name] = StationState(use, cause)
        return states

    def _contradicts(self, test: DirectPathTest) -> bool:
        return test.contradiction > 0.45 and self._leader.seconds - test.heard_at < _FRESH_SECONDS

    def _may_be_reflection(self, test: DirectPathTest) -> bool:
        """Two bounces between parallel walls look straight too. They come late, and do not last."""
        is_brief = self._leader.seconds - test.uncontradicted_at < 2.0 * _FRESH_SECONDS
        return bool(is_brief and test.residual[DELAY] > 0.0)

    def _is_due(self, question: str) -> bool:
        """Note that a question is asked, unless it is too soon. One that recurs waits ever longer."""
        tuned, now = constants.TUNED, self._leader.seconds
        until, pause = self._pauses.get(question, (-math.inf, 0.0))
        if now >= until:
            pause = min(2.0 * pause, tuned.longest_pause) if now < until + pause else tuned.first_pause
            self._pauses = {key: each for key, each in self._pauses.items() if now < sum(each)}
            self._pauses[question] = now + pause, pause
        return now >= until

    def _after_a_shadow(self, name: str, before: Gaussian) -> Iterator[Statement]:
        """A direct path that has just come into sight, and moves the pose, may be a diffraction."""
        tuned, leader, test = constants.TUNED, self._leader, self._tests[name]
        has_corners = leader.parameters.tuning.world != "paper" and not leader.scan.has_first_path_only
        if has_corners and test.taken_at == leader.seconds < test.taken_from + 1.0:
            predicted = beliefs.predicted(leader.parameters, before, leader.scan.step)
            if beliefs.apart(predicted, leader.vehicle) > tuned.jump and self._is_due(f"{name} new"):
                until = leader.seconds + _FRESH_SECONDS
                yield explanations.round_a_corner(name, tuned.corner_log_odds, test.taken_from, until)

    def _for_a_slow_fault(self) -> Iterator[Statement]:
        tuned, leader = constants.TUNED, self._leader
        if leader.parameters.motion.model == "odometry" and self._drag.fails and self._is_due("drag"):
            yield explanations.slipped(leader, tuned.dragged_log_odds, self._drag.since, self._drag.speed)
            yield from self._against_aids(self._drag.since)
        if leader.seconds - self._scored_at < tuned.test_seconds:
            return
        for quantity, score in leader.revisable.scores().items():
            if score > tuned.sensor_score and self._is_due(f"{quantity.group} {quantity.value}"):
                yield explanations.miscalibrated(leader, quantity)
        self._scored_at = leader.seconds
        yield from self._for_a_misplacement()

    def _for_a_misplacement(self) -> Iterator[Statement]:
        """Two stations show only the distance between them, so a close second is a suspect too."""
        tuned, ranked = constants.TUNED, self._leader.revisable.misplacements()
        suspects = ranked[:1] + [
            each
            for each in ranked[1:2]
            if each.log_odds > max(_CLOSE_SECOND * ranked[0].log_odds, tuned.telling_score)
        ]
        for rank, found in enumerate(suspects):
            harm = found.log_odds * min(max(2.0 * math.sqrt(found.drag.trace()), 0.05), 1.0)
            if harm >= tuned.misplaced_score and (test := self._tests.get(found.station)):
                statement = explanations.misplaced(self._leader, suspects, rank, test.heard_from)
                if self._is_due(f"{statement.key} {statement.shown_log_odds:.0f}"):
                    yield statement

    def _against_aids(self, since: float) -> Iterator[Statement]:
        for kind, used_at in self._leader.aided_at.items():
            if used_at > since and not (kind is Fix and fixes_define_map(self._leader.parameters)):
                yield explanations.without_aid(self._leader, kind, since - _FRESH_SECONDS)

    def _for_a_misfit(self, name: str) -> Iterator[Statement]:
        leader, tests, test = self._leader, self._tests, self._tests[name]
        if test.misfit < 1.0:
            return
        other = explanations.swapped_with(leader.parameters, name, leader.vehicle.mean, test.residual)
        if other and test.taken_at < leader.seconds and self._is_due(f"{name} {other}"):
            yield self.swap(name, other)
        if not self._is_due(f"{name} misfit"):
            return
        since = test.sound_at - 0.5 * constants.TUNED.test_seconds
        yield from self._against_aids(since)
        # The jump of a lone station's clock is put down to the receiver's, which the initializer finds.
        is_lone_clock = len(self._stated) == 1 and abs(test.residual[DELAY]) > max(0.9 * test.metres, 1.0)
        if test.seen["variance"][DELAY] < _UNKNOWN_CLOCK and not (
            leader.scan.step.position_std or is_lone_clock
        ):
            others = [key for key, each in tests.items() if each.taken_seconds and key != name]
            yield explanations.changed(leader, name, since, test, others)
        newest = max(tests, key=lambda each: tests[each].taken_from)
        began = tests[newest].taken_from
        if began > since - _CORNER_SECONDS and began != self._doubted:
            self._doubted = began
            until = min(max(tests[newest].taken_at, began + _FRESH_SECONDS), began + 2.0 * _FRESH_SECONDS)
            yield explanations.round_a_corner(newest, constants.TUNED.fault_log_odds, began, until)
        if test.contradiction > 0.2 and not self.has_sound_station:
            speed = min(test.metres / (leader.seconds - since), constants.TUNED.top_speed)
            yield explanations.slipped(leader, constants.TUNED.slip_log_odds, since, speed)
