"""Odometry samples of either kind, turned into the motion between any two instants.

Between two samples the vehicle has a constant twist: the sample's own, or the one whose arc joins two poses.
Vectors in the plane are complex numbers, forward + i left.
"""

import cmath
import math
from bisect import bisect_left
from collections import deque
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.motion import MotionStep, arc
from pmbm_slam_ros.records import Attitude, Odometry, OdometryPose, OdometryTwist
from pmbm_slam_ros.slam.inputs.drops import Drops

_MOST_SAMPLES, _MOST_WAYPOINTS = 100_000, 2000
_TOP_SPEED, _TOP_YAW_RATE, _TOP_YAW_ACCELERATION = 200.0, 100.0, 10.0
# A pose may step by this much more than the speed explains, as when it is updated less often than published.
_JUMP_SLACK = 10.0
# How far from its arc a step must end to be a restart: at a pose of exactly zero, and at one near zero.
_RESTART_SLACK, _RESTART_TURN, _NEAR_RESTART_SLACK = 0.02, 0.1, 1.0
# How fast a guessed twist goes stale, and how wrong it can get.
_ACCELERATION, _SPEED_DOUBT = 2.0, 15.0
_YAW_ACCELERATION, _YAW_RATE_DOUBT = 0.3, 0.6
_FRESH_SECONDS = 1.0
_LONGEST_LATENCY = 0.3  # s
_OTHER_CLOCK_SECONDS = 10.0
# Planar odometry has no tilt and no climb, but for the rounding of a change of frame.
_ROUNDING = 1e-6
_STAMP = attrgetter("stamp_ns")


def is_sound(sample: Odometry) -> bool:
    if isinstance(sample, OdometryTwist):
        speed = math.hypot(sample.speed, sample.lateral_speed, sample.vertical_speed)
        return speed <= _TOP_SPEED and abs(sample.yaw_rate) <= _TOP_YAW_RATE
    return math.hypot(sample.x, sample.y, sample.z, sample.roll, sample.pitch, sample.yaw) < 1e12


def count_ignored_odometry(parameters: Parameters, drops: Drops, count: int = 1) -> None:
    text = f"The odometry is not used, since motion.model is {parameters.motion.model}"
    drops.add("odometry under another motion model", text, count)


def chord(twist: OdometryTwist, seconds: float) -> complex:
    """Where a constant twist leads, in the vehicle's frame at its beginning."""
    return complex(twist.speed, twist.lateral_speed) * complex(*arc(seconds, float(twist.yaw_rate) * seconds))


def joining_twist(first: OdometryPose, second: OdometryPose) -> OdometryTwist:
    """The twist whose arc leads from one pose to a later one."""
    seconds = (second.stamp_ns - first.stamp_ns) * 1e-9
    shift = complex(second.x - first.x, second.y - first.y) * cmath.rect(1.0, -first.yaw)
    turn = math.remainder(second.yaw - first.yaw, math.tau)
    velocity, climb = shift / complex(*arc(seconds, turn)), (second.z - first.z) / seconds
    return OdometryTwist(first.stamp_ns, velocity.real, turn / seconds, velocity.imag, climb)


def _has_restarted(first: OdometryPose, second: OdometryPose, twist: OdometryTwist) -> bool:
    """Whether the pose is back at its origin, where the last twist does not lead."""
    seconds, place = (second.stamp_ns - first.stamp_ns) * 1e-9, complex(second.x, second.y)
    step = chord(twist, seconds) * cmath.rect(1.0, first.yaw)
    miss = abs(place - complex(first.x, first.y) - step) - _ACCELERATION * seconds**2
    if abs(place) > _ROUNDING:  # The driver may have counted one step before it published.
        return abs(place) < 2.0 * abs(step) and miss > _NEAR_RESTART_SLACK + 2.0 * abs(step)
    turn_miss = abs(math.remainder(second.yaw - first.yaw - twist.yaw_rate * seconds, math.tau))
    has_turned = second.yaw == 0.0 and turn_miss > _RESTART_TURN + _TOP_YAW_ACCELERATION * seconds**2
    return has_turned or (miss > _RESTART_SLACK and math.hypot(first.x, first.y) > _RESTART_SLACK)


class _Waypoint(NamedTuple):
    """The integral of the odometry up to a stamp, and of the variances of what had to be guessed."""

    stamp_ns: int
    place: complex = 0j
    heading: float = 0.0
    height: float = 0.0
    position_variance: float = 0.0
    heading_variance: float = 0.0


def _doubt(seconds: float, age: float) -> tuple[float, float]:
    """The variances of position and heading that a twist of this age adds."""
    # A wrong speed stays wrong for about a second, so short steps must not average it away.
    span, age = seconds * max(seconds, 1.0), max(age, 0.0)
    speed, yaw_rate = min(_ACCELERATION * age, _SPEED_DOUBT), min(_YAW_ACCELERATION * age, _YAW_RATE_DOUBT)
    return span * speed**2, span * yaw_rate**2


class OdometryTrack:
    """Keeps the samples from the last one that has been reached onwards, and the latest part of the way."""

    def __init__(self, timeout_ns: int, drops: Drops) -> None:
        self._timeout_ns, self._drops = timeout_ns, drops
        self._samples: deque[Odometry] = deque()
        self._periods: deque[float] = deque(maxlen=5)
        self._way: deque[_Waypoint] = deque(maxlen=_MOST_WAYPOINTS)
        self._step_start = _Waypoint(0)
        self._twist: OdometryTwist | None = None
        self._before_gap: Odometry | None = None
        self._restart: tuple[OdometryPose, OdometryPose] | None = None  # the poses on either side of it
        self._heard = self._is_levelled = self._tilts = self._crossed_gap = False

    def covers(self, stamp_ns: int) -> bool:
        return bool(self._samples) and self._samples[-1].stamp_ns >= stamp_ns

    def shares_trigger(self, stamp_ns: int) -> bool:
        """Whether the stamp just reached is a sample's, on a grid so coarse that no latency spans a step."""
        is_shared = bool(self._samples) and self._samples[0].stamp_ns == stamp_ns
        return is_shared and self._usual_period() > _LONGEST_LATENCY

    def add(self, sample: Odometry) -> None:
        samples = self._samples
        self._heard = True
        if not self.covers(sample.stamp_ns):
            samples.append(sample)
        else:
            place = bisect_left(samples, sample.stamp_ns, key=_STAMP)
            if samples[place].stamp_ns != sample.stamp_ns:
                samples.insert(place, sample)
            elif sample.stamp_ns == 0:
                self._drops.add(
                    "odometry not stamped", "Dropped more odometry stamped 0. Is the stamp never filled in?"
                )
            else:
                self._drops.add("odometry repeated", "Dropped odometry with the stamp of an earlier sample")
        if len(samples) > _MOST_SAMPLES:
            if self._way:
                self._integrate_to(samples[1].stamp_ns)
            else:
                samples.popleft()

    def begin_at(self, stamp_ns: int) -> None:
        self._step_start = _Waypoint(stamp_ns)
        self._way.append(self._step_start)

    def forget_motion(self) -> int | None:
        """If no scan has come for a while, begin the next step at the newest sample, and return its stamp."""
        if not self._way or not self.covers(self._way[-1].stamp_ns + round(0.5e9 * _FRESH_SECONDS)):
            return None
        self._integrate_to(self._samples[-1].stamp_ns)
        self._step_start = self._way[-1]
        return self._step_start.stamp_ns

    def step_to(self, stamp_ns: int, seconds: float) -> MotionStep:
        """The motion over the `seconds` since the last step, or since the beginning."""
        self._integrate_to(stamp_ns)
        if seconds == 0.0:
            return MotionStep(0.0)
        step = self._motion_from(self._step_start, seconds)
        step = step._replace(error_lasts=step.position_std > 0.0)
        if (self._way[-1].stamp_ns - stamp_ns) * 1e-9 > _FRESH_SECONDS:
            position_std, heading_std = map(math.sqrt, _doubt(seconds, math.inf))
            step = MotionStep(seconds, position_std=position_std, heading_std=heading_std)
        if step.position_std > 0.0:
            self._explain_guess(stamp_ns)
        self._step_start, self._heard, self._crossed_gap = self._way[-1], False, False
        return step

    def motion_since(self, stamp_ns: int, seconds: float) -> MotionStep:
        """The motion over the `seconds` from a stamp to the end of the last step."""
        place = bisect_left(self._way, stamp_ns, key=_STAMP)
        after = self._way[place]
        if place == 0:
            unknown = (after.stamp_ns - stamp_ns) * 1e-9
            variances = -((unknown * _SPEED_DOUBT) ** 2), -((unknown * _YAW_RATE_DOUBT) ** 2)
            return self._motion_from(_Waypoint(*after[:4], *variances), seconds)
        before = self._way[place - 1]
        share = (after.stamp_ns - stamp_ns) / (after.stamp_ns - before.stamp_ns)
        between = _Waypoint._make(
            late + share * (early - late) for early, late in zip(before, after, strict=True)
        )  # type: ignore[operator]
        return self._motion_from(between, seconds)

    def attitude(self, since_ns: int) -> Attitude | None:
        """Of the last pose that has been reached, if that is newer than a stamp and the odometry is 3-D."""
        pose = self._samples[0] if self._samples else None
        if not isinstance(pose, OdometryPose) or not since_ns < pose.stamp_ns <= self._way[-1].stamp_ns:
            return None
        self._tilts |= abs(pose.roll) + abs(pose.pitch) > _ROUNDING
        is_upright = max(abs(pose.roll), abs(pose.pitch)) < 1.0
        return Attitude(pose.stamp_ns, pose.roll, pose.pitch) if self._tilts and is_upright else None

    def _motion_from(self, start: _Waypoint, seconds: float) -> MotionStep:
        end = self._way[-1]
        shift, turn = (end.place - start.place) * cmath.rect(1.0, -start.heading), end.heading - start.heading
        position_std = math.sqrt(max(end.position_variance - start.position_variance, 0.0))
        heading_std = math.sqrt(max(end.heading_variance - start.heading_variance, 0.0))
        up = end.height - start.height
        return MotionStep(
            seconds, shift.real, shift.imag, turn, position_std, heading_std, up, self._is_levelled
        )

    def _integrate_to(self, stamp_ns: int) -> None:
        samples = self._samples
        now, place, heading, height, position_variance, heading_variance = self._way[-1]
        while True:
            while len(samples) > 1 and samples[1].stamp_ns <= now:
                self._periods.append((samples[1].stamp_ns - samples.popleft().stamp_ns) * 1e-9)
            if now >= stamp_ns:
                return
            end, age = self._enter_segment(now, stamp_ns)
            seconds, now = (end - now) * 1e-9, end
            if self._twist is not None:
                place += chord(self._twist, seconds) * cmath.rect(1.0, heading)
                heading += float(self._twist.yaw_rate) * seconds
                height += float(self._twist.vertical_speed) * seconds
            if age > 0.0:
                added = _doubt(seconds, age)
                position_variance, heading_variance = (
                    position_variance + added[0],
                    heading_variance + added[1],
                )
            self._way.append(_Waypoint(now, place, heading, height, position_variance, heading_variance))

    def _enter_segment(self, now: int, goal: int) -> tuple[int, float]:
        """Set the twist that holds from `now`. Returns until when, and its age in s if it is a guess."""
        if not self._samples:
            return goal, math.inf
        first = self._samples[0]
        following = self._samples[1] if len(self._samples) > 1 else None
        end = goal if following is None else min(goal, following.stamp_ns)
        is_gap = now >= first.stamp_ns and self._is_gap(first, following, goal)
        has_jumped = False
        if isinstance(first, OdometryTwist):
            self._twist, self._is_levelled = first, False
        elif isinstance(following, OdometryPose) and not is_gap:
            has_jumped = not self._join(first, following)
        if self._twist is None:
            return end, math.inf
        if now < first.stamp_ns:
            return min(goal, first.stamp_ns), (first.stamp_ns - now) * 1e-9 - _FRESH_SECONDS
        age = (end - first.stamp_ns) * 1e-9
        if is_gap:
            age -= min(3.0 * self._usual_period(), _FRESH_SECONDS)
            self._before_gap, self._crossed_gap = first if age > 0.0 else self._before_gap, True
            return end, age
        assert following is not None
        if has_jumped:
            if end == following.stamp_ns:
                self._drops.add("odometry jump", "The odometry's pose jumped: taken as a new origin")
            return end, age
        if isinstance(first, OdometryPose) and (now, end) != (first.stamp_ns, following.stamp_ns):
            # Two poses far apart in time say little of the way between them.
            return end, min(age, (following.stamp_ns - now) * 1e-9) - 2.0 * _FRESH_SECONDS
        return end, 0.0

    def _is_gap(self, first: Odometry, following: Odometry | None, goal: int) -> bool:
        """The pose that ends a gap is used only if a live scan would wait for it, in a recording too."""
        if following is None or first is self._before_gap:
            return True
        seconds = (following.stamp_ns - first.stamp_ns) * 1e-9
        if seconds <= _FRESH_SECONDS or seconds <= 3.0 * self._usual_period():
            return False
        if isinstance(first, OdometryPose) and following.stamp_ns - goal <= self._timeout_ns:
            return False
        self._before_gap = first
        return True

    def _usual_period(self) -> float:
        return median(self._periods) if len(self._periods) >= 3 else math.inf

    def _join(self, first: OdometryPose, second: OdometryPose) -> bool:
        """Take the twist that leads from one pose to the next, unless no vehicle could have done that."""
        seconds = (second.stamp_ns - first.stamp_ns) * 1e-9
        speed = _TOP_SPEED
        if self._restart is not None and first is self._restart[1]:
            # After one empty pose, the old origin may hold again.
            old, place = self._restart[0], (second.x, second.y)
            if 2.0 * math.dist(place, (old.x, old.y)) < math.hypot(*place):
                return False
        if self._twist is not None:
            if _has_restarted(first, second, self._twist):
                self._restart = first, second
                return False
            speed = min(speed, abs(self._twist.speed) + 3.0 * _SPEED_DOUBT + _ACCELERATION * seconds)
        twist = joining_twist(first, second)
        distance = math.hypot(second.x - first.x, second.y - first.y, second.z - first.z)
        if distance > _JUMP_SLACK + speed * seconds or abs(twist.yaw_rate) * seconds > 0.5 + 10.0 * seconds:
            return False
        self._twist = twist
        self._is_levelled |= bool(abs(second.z - first.z) > _ROUNDING)
        return True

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
        elif lead or self._crossed_gap:
            self._drops.add("no odometry", "Guessed the motion across a gap in the odometry")
