"""Odometry samples of either kind, turned into the motion between any two instants.

Between two samples the vehicle has a constant twist: the sample's own, or the one whose arc joins two poses.
Vectors in the plane are complex numbers, forward + i left.
"""

import cmath
import math
from bisect import bisect_left
from collections import deque
from operator import attrgetter

from pmbm_slam_ros.models.motion import MotionStep, arc
from pmbm_slam_ros.records import Odometry, OdometryPose, OdometryTwist
from pmbm_slam_ros.slam.inputs.drops import Drops

_MOST_SAMPLES = 100_000
_TOP_SPEED, _TOP_YAW_RATE = 200.0, 100.0
# A pose may step by this much more than the speed explains, as when it is updated less often than published.
_JUMP_SLACK = 10.0
# How fast a guessed twist goes stale, and how wrong it can get.
_ACCELERATION, _SPEED_DOUBT = 2.0, 15.0
_YAW_ACCELERATION, _YAW_RATE_DOUBT = 0.1, 0.3
_FRESH_SECONDS = 1.0
_OTHER_CLOCK_SECONDS = 10.0


def is_sound(sample: Odometry) -> bool:
    if isinstance(sample, OdometryTwist):
        return abs(sample.speed) <= _TOP_SPEED and abs(sample.yaw_rate) <= _TOP_YAW_RATE
    return abs(sample.x) < 1e12 and abs(sample.y) < 1e12 and abs(sample.yaw) < 1e12


def chord(velocity: complex, yaw_rate: float, seconds: float) -> complex:
    """Where a constant twist leads, in the vehicle's frame at its beginning."""
    return velocity * complex(*arc(seconds, yaw_rate * seconds))


def joining_twist(first: OdometryPose, second: OdometryPose) -> tuple[complex, float]:
    """The velocity and the yaw rate whose arc leads from one pose to a later one."""
    seconds = (second.stamp_ns - first.stamp_ns) * 1e-9
    shift = complex(second.x - first.x, second.y - first.y) * cmath.rect(1.0, -first.yaw)
    turn = math.remainder(second.yaw - first.yaw, math.tau)
    return shift / complex(*arc(seconds, turn)), turn / seconds


class OdometryTrack:
    """Keeps the samples from the last one that has been reached onwards."""

    def __init__(self, drops: Drops) -> None:
        self._drops = drops
        self._samples: deque[Odometry] = deque()
        self._reached_ns: int | None = None
        self._twist: tuple[complex, float] | None = None
        self._heard = False
        self._begin_step()

    def covers(self, stamp_ns: int) -> bool:
        return bool(self._samples) and self._samples[-1].stamp_ns >= stamp_ns

    def add(self, sample: Odometry) -> None:
        samples = self._samples
        self._heard = True
        if not self.covers(sample.stamp_ns):
            samples.append(sample)
        else:
            place = bisect_left(samples, sample.stamp_ns, key=attrgetter("stamp_ns"))
            if samples[place].stamp_ns != sample.stamp_ns:
                samples.insert(place, sample)
            elif sample.stamp_ns == 0:
                self._drops.add(
                    "odometry not stamped", "Dropped more odometry stamped 0. Is the stamp never filled in?"
                )
            else:
                self._drops.add("odometry repeated", "Dropped odometry with the stamp of an earlier sample")
        if len(samples) > _MOST_SAMPLES:
            if self._reached_ns is None:
                samples.popleft()
            else:
                self._integrate_to(samples[1].stamp_ns)

    def begin_at(self, stamp_ns: int) -> None:
        self._reached_ns = stamp_ns

    def forget_motion(self) -> int | None:
        """If no scan has come for a while, begin the next step at the newest sample, and return its stamp."""
        if self._reached_ns is None or not self.covers(self._reached_ns + round(0.5e9 * _FRESH_SECONDS)):
            return None
        self._integrate_to(self._samples[-1].stamp_ns)
        self._begin_step()
        return self._reached_ns

    def step_to(self, stamp_ns: int, seconds: float) -> MotionStep:
        """The motion over the `seconds` since the last step, or since the beginning."""
        if seconds == 0.0:
            return MotionStep(0.0)
        self._integrate_to(stamp_ns)
        if self._reached_ns is not None and (self._reached_ns - stamp_ns) * 1e-9 > _FRESH_SECONDS:
            self._begin_step()
            self._doubt(seconds, math.inf)
        if self._position_std > 0.0:
            self._explain_guess(stamp_ns)
        shift = self._shift
        step = MotionStep(seconds, shift.real, shift.imag, self._turn, self._position_std, self._heading_std)
        self._begin_step()
        self._heard = False
        return step

    def _begin_step(self) -> None:
        self._shift, self._turn, self._position_std, self._heading_std = 0j, 0.0, 0.0, 0.0

    def _integrate_to(self, stamp_ns: int) -> None:
        samples, now = self._samples, self._reached_ns
        assert now is not None
        while True:
            while len(samples) > 1 and samples[1].stamp_ns <= now:
                samples.popleft()
            if now >= stamp_ns:
                break
            end, age = self._enter_segment(now, stamp_ns)
            seconds = (end - now) * 1e-9
            if self._twist is not None:
                velocity, yaw_rate = self._twist
                self._shift += chord(velocity, yaw_rate, seconds) * cmath.rect(1.0, self._turn)
                self._turn += yaw_rate * seconds
            if age > 0.0:
                self._doubt(seconds, age)
            now = end
        self._reached_ns = now

    def _enter_segment(self, now: int, goal: int) -> tuple[int, float]:
        """Set the twist that holds from `now`. Returns until when, and its age in s if it is a guess."""
        samples = self._samples
        if not samples:
            return goal, math.inf
        first = samples[0]
        following = samples[1] if len(samples) > 1 else None
        joined = True
        if isinstance(first, OdometryTwist):
            self._twist = complex(first.speed), float(first.yaw_rate)
        elif isinstance(following, OdometryPose):
            joined = self._join(first, following)
        if self._twist is None:
            return goal if following is None else min(goal, following.stamp_ns), math.inf
        if now < first.stamp_ns:
            return min(goal, first.stamp_ns), (first.stamp_ns - now) * 1e-9 - _FRESH_SECONDS
        if following is None:
            return goal, (goal - first.stamp_ns) * 1e-9 - _FRESH_SECONDS
        end = min(goal, following.stamp_ns)
        if not joined:
            if end == following.stamp_ns:
                self._drops.add("odometry jump", "The odometry's pose jumped: taken as a new origin")
            return end, (end - first.stamp_ns) * 1e-9
        if isinstance(first, OdometryPose) and (now, end) != (first.stamp_ns, following.stamp_ns):
            # Two poses far apart in time say little of the way between them.
            return end, min(end - first.stamp_ns, following.stamp_ns - now) * 1e-9 - 2.0 * _FRESH_SECONDS
        return end, 0.0

    def _join(self, first: OdometryPose, second: OdometryPose) -> bool:
        """Take the twist that leads from one pose to the next, unless no vehicle could have done that."""
        seconds = (second.stamp_ns - first.stamp_ns) * 1e-9
        speed = _TOP_SPEED
        if self._twist is not None:
            speed = min(speed, abs(self._twist[0]) + 3.0 * _SPEED_DOUBT + _ACCELERATION * seconds)
        twist = joining_twist(first, second)
        distance, turn = math.hypot(second.x - first.x, second.y - first.y), abs(twist[1]) * seconds
        if distance > _JUMP_SLACK + speed * seconds or turn > 0.5 + 10.0 * seconds:
            return False
        self._twist = twist
        return True

    def _doubt(self, seconds: float, age: float) -> None:
        # A wrong speed stays wrong for about a second, so short steps must not average it away.
        span = math.sqrt(seconds * max(seconds, 1.0))
        self._position_std = math.hypot(self._position_std, span * min(_ACCELERATION * age, _SPEED_DOUBT))
        self._heading_std = math.hypot(
            self._heading_std, span * min(_YAW_ACCELERATION * age, _YAW_RATE_DOUBT)
        )

    def _explain_guess(self, stamp_ns: int) -> None:
        if not self._samples:
            self._drops.add("no odometry", "Guessed the motion: there is no odometry. Check motion.model")
            return
        lead = max(self._samples[0].stamp_ns - stamp_ns, 0) + min(self._samples[-1].stamp_ns - stamp_ns, 0)
        if self._heard and abs(lead) * 1e-9 > _OTHER_CLOCK_SECONDS:
            self._drops.add(
                "different clocks",
                f"Guessed the motion: odometry is stamped {lead * 1e-9:+.0f} s from the scans. "
                "Are they on different clocks?",
            )
        elif lead:
            self._drops.add("no odometry", f"Guessed the motion: odometry is {abs(lead) * 1e-9:.1f} s away")
