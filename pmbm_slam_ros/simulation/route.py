"""The true motion: a plan of distance and heading over time, and the poses that follow from it."""

import math
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.scene_settings import Route

_GRID_METRES = 0.25
_MAX_METRES = 1e6
_MAX_LEGS = 200_000


class Plan(NamedTuple):
    """Distance covered and unwrapped heading at rising `seconds`, with a constant acceleration between."""

    start: tuple[float, float]
    seconds: Array
    distances: Array
    speeds: Array
    headings: Array

    def at(self, seconds: Array) -> tuple[Array, Array]:
        """Distance and heading. After the plan's end the vehicle stands still."""
        seconds = np.minimum(seconds, self.seconds[-1])
        cell = np.minimum(np.searchsorted(self.seconds, seconds, side="right"), len(self.seconds) - 1) - 1
        elapsed = seconds - self.seconds[cell]
        mean_speed = 0.5 * (self.speeds[cell] + np.interp(seconds, self.seconds, self.speeds))
        distances = self.distances[cell] + elapsed * mean_speed
        return distances, np.interp(distances, self.distances, self.headings)


def plan_route(route: Route, duration: float | None) -> Plan:
    """Without a `duration`, the waypoints are driven once."""
    if route.x:
        start, lengths, turns, heading = _rounded_legs(route, duration)
    elif duration is None:
        raise InputError("A scenario needs `duration`, or waypoints in `route.x` and `route.y`.")
    else:
        start, heading = (route.start[0], route.start[1]), route.start[2]
        lengths, turns = np.array([route.speed * duration]), np.array([route.turn_rate * duration])
    ends = np.concatenate([[0.0], np.cumsum(lengths)])
    if ends[-1] > _MAX_METRES:
        raise InputError(f"The route is longer than the limit of {_MAX_METRES / 1e3:.0f} km.")
    if any(distance > ends[-1] for distance in route.stop_at):
        raise InputError(f"`route.stop_at` lies beyond the route's end, at {ends[-1]:.1f} m.")

    stop_at = np.floor(np.array(route.stop_at) * 1000 + 1e-6) / 1000
    marks = np.unique(np.concatenate([ends, stop_at]))
    # With a point between any two marks, no cell both begins and ends at rest.
    grid = np.concatenate([marks, 0.5 * (marks[1:] + marks[:-1]), np.arange(0.0, ends[-1], _GRID_METRES)])
    grid = np.unique(grid.round(6))
    limits = np.full(len(grid), route.speed**2)
    for begin, end, length, turn in zip(ends[:-1], ends[1:], lengths, turns, strict=True):
        if route.x and turn:
            corner = slice(*np.searchsorted(grid, [begin - 1e-6, end + 1e-6]))
            limits[corner] = np.minimum(limits[corner], route.acceleration * length / abs(turn))
    stops = np.searchsorted(grid, stop_at - 1e-6)
    limits[stops] = 0.0
    speeds = _reachable_speeds(grid, limits, route.acceleration)
    cell_seconds = np.concatenate([[0.0], 2 * np.diff(grid) / (speeds[1:] + speeds[:-1])])

    grid, speeds = np.insert(grid, stops + 1, grid[stops]), np.insert(speeds, stops + 1, 0.0)
    seconds = np.cumsum(np.insert(cell_seconds, stops + 1, route.stop_for))
    headings = heading + np.interp(grid, ends, np.concatenate([[0.0], np.cumsum(turns)]))
    return Plan(start, seconds, grid, speeds, headings)


def _reachable_speeds(grid: Array, squared_limits: Array, acceleration: float) -> Array:
    """The fastest profile under the limits: v²(s) = min over s' of limit²(s') + 2 a |s - s'|."""
    ramp = 2 * acceleration * grid
    speeding_up = np.minimum.accumulate(squared_limits - ramp) + ramp
    slowing_down = np.minimum.accumulate((squared_limits + ramp)[::-1])[::-1] - ramp
    return np.sqrt(np.maximum(np.minimum(speeding_up, slowing_down), 0.0))


def _rounded_legs(route: Route, duration: float | None) -> tuple[tuple[float, float], Array, Array, float]:
    """The start, the length and the turn of each straight and each corner, and the first heading."""
    points = np.column_stack([route.x, route.y])
    legs = np.diff(points, axis=0)
    lengths, headings = np.hypot(*legs.T), np.arctan2(legs[:, 1], legs[:, 0])
    if len(legs) == 0 or lengths.min() < 0.01:
        raise InputError("`route.x` and `route.y` need two or more waypoints, each apart from the next.")
    if np.abs(wrapped(np.diff(headings))).max(initial=0.0) > 3.1:
        raise InputError("The route doubles back at a waypoint. Give a U-turn two corners.")
    if duration is not None and np.array_equal(points[0], points[-1]):
        # Rounding shortens a lap, so plan twice the distance.
        laps = math.ceil(2 * route.speed * duration / lengths.sum())
        if laps * len(lengths) > _MAX_LEGS:
            raise InputError(f"`duration` asks for more than {_MAX_LEGS:,} legs of the closed route.")
        lengths, headings = np.tile(lengths, laps), np.tile(headings, laps)

    turns = wrapped(np.diff(headings))
    tangents = np.tan(0.5 * np.abs(turns))
    cuts = np.minimum(route.corner_radius * tangents, 0.5 * np.minimum(lengths[1:], lengths[:-1]))
    piece_lengths, piece_turns = np.zeros((2, 2 * len(lengths) - 1))
    piece_lengths[::2] = lengths - np.append(cuts, 0.0) - np.append(0.0, cuts)
    piece_lengths[1::2] = cuts * np.abs(turns) / np.maximum(tangents, 1e-12)
    piece_turns[1::2] = turns
    kept = piece_lengths > 1e-9
    return (points[0, 0], points[0, 1]), piece_lengths[kept], piece_turns[kept], headings[0]


def chord_ratio(turns: Array) -> Array:
    """An arc's chord over its length."""
    return np.sinc(turns / (2 * math.pi))


def integrate(start: Array, distances: Array, turns: Array, jolts: Array) -> Array:
    """The start (x, y, z, heading), then the pose after each arc and the jolt that follows it."""
    headings = start[3] + np.concatenate([[0.0], np.cumsum(turns + jolts[:, 3])])
    chords, bearings = distances * chord_ratio(turns), headings[:-1] + 0.5 * turns
    steps = np.column_stack([chords * np.cos(bearings), chords * np.sin(bearings), np.zeros(len(turns))])
    positions = start[:3] + np.vstack([np.zeros(3), np.cumsum(steps + jolts[:, :3], axis=0)])
    return np.column_stack([positions, wrapped(headings)])


def outline(plan: Plan) -> Array:
    """x, y and heading at each point of the plan, free of noise."""
    turns = np.diff(plan.headings)
    start = np.array([*plan.start, 0.0, plan.headings[0]])
    return integrate(start, np.diff(plan.distances), turns, np.zeros((len(turns), 4)))[:, [0, 1, 3]]
