"""The odometry's speeds and yaw rate, as a latency multiplies them.

Each is smoothed, and then held until it has changed by more than its noise. A rate that followed the noise
would be correlated with the error that the same noise leaves in the pose, and a latency would seem
to explain that.
"""

import cmath
import math
from typing import NamedTuple

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.models.geometry import HEADING, X, Y
from pmbm_slam_ros.models.motion import MotionStep

_SECONDS, _NOISE_SECONDS = 0.15, 15.0  # of the smoothing, and over which the noise is measured
_SIGMAS, _JUMP_SIGMAS = 3.5, 5.0
_LEAST_NOISE = 0.1  # of the stated one
_TOP_ACCELERATION = 6.0  # m/s²
_UNKNOWN_SPEED_STD = 15.0  # m/s


class _Rate(NamedTuple):
    """`density` is that of its white noise: a variance times s. `std` is the smoothed value's."""

    held: complex = 0.0
    smoothed: complex = 0.0
    latest: complex = 0.0
    density: float = 0.0
    std: float = _UNKNOWN_SPEED_STD

    def after(self, change: complex, seconds: float, total_seconds: float, stated_std: float) -> "_Rate":
        rate, age = change / seconds, total_seconds - seconds
        square = 0.5 * seconds * abs(rate - self.latest) ** 2 if age else stated_std**2
        square = min(square, 4.0 * self.density) if age > 1.0 else square  # A real change is no noise.
        density = self.density + min(seconds / min(total_seconds, _NOISE_SECONDS), 1.0) * (
            square - self.density
        )
        density = max(density, (_LEAST_NOISE * stated_std) ** 2, 1e-12)
        weight = max(1.0 - math.exp(-seconds / _SECONDS), seconds / total_seconds)
        smoothed = self.smoothed + weight * (rate - self.smoothed)
        std = math.sqrt(density / min(total_seconds, 2.0 * _SECONDS))
        has_changed = age <= _SECONDS or abs(smoothed - self.held) > _SIGMAS * std
        return _Rate(smoothed if has_changed else self.held, smoothed, rate, density, std)


class Rates(NamedTuple):
    """`velocity` is forward + i left, and good to `speed_std`. They have been measured for `seconds`."""

    velocity: complex = 0j
    yaw_rate: float = 0.0
    speed_std: float = _UNKNOWN_SPEED_STD
    seconds: float = 0.0
    parts: tuple[_Rate, _Rate] = (_Rate(), _Rate())

    def after(self, step: MotionStep, parameters: Parameters) -> "Rates":
        if step.seconds == 0.0:
            return self
        times, std = (step.seconds, self.seconds + step.seconds), parameters.motion.std
        way = self.parts[0].after(complex(step.forward, step.left), *times, max(std[X], std[Y]))
        turn = self.parts[1].after(step.turn, *times, std[HEADING])
        speed_std = math.hypot(way.std, step.position_std / step.seconds)
        return Rates(way.held, turn.held.real, speed_std, times[1], (way, turn))

    def jump_from(self, before: "Rates") -> float:
        """The latest step's change of speed, if neither noise nor any vehicle could have made it. Else 0."""
        (was, _), (now, _), seconds = before.parts, self.parts, self.seconds - before.seconds
        if not (seconds and before.seconds > 1.0):
            return 0.0
        most = _TOP_ACCELERATION * (0.5 * seconds + _SECONDS) + _JUMP_SIGMAS * math.sqrt(
            was.density / seconds
        )
        return abs(now.latest - was.smoothed) * (abs(now.latest - was.smoothed) > most)

    @property
    def yaw_rate_std(self) -> float:
        return self.parts[1].std

    @property
    def turning(self) -> float:
        """The yaw rate over the most that noise makes. Below 1 the vehicle may be going straight."""
        return abs(self.parts[1].smoothed) / (_SIGMAS * self.yaw_rate_std)

    @property
    def are_settled(self) -> bool:
        return self.seconds > _SECONDS


def coasted(since: MotionStep, velocity: complex, heading: float) -> tuple[MotionStep, Rates]:
    """In place of odometry: the motion since a sample, and the rates, from a velocity in the map."""
    velocity *= cmath.rect(1.0, -heading)
    way = velocity * since.seconds
    return since._replace(forward=way.real, left=way.imag), Rates(velocity, speed_std=0.0)
