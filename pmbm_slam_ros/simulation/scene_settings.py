"""The sections of a scenario that say where the vehicle goes and what stands around it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pmbm_slam_ros.config.physical import Floats
from pmbm_slam_ros.config.schema import parameter
from pmbm_slam_ros.records import Array


def during(spans: Floats, seconds: Array) -> Array:
    """Whether each time lies in one of the spans, which are pairs of from and until."""
    begins, ends = np.reshape(spans, (-1, 2)).T - 1e-10
    return ((seconds[:, None] >= begins) & (seconds[:, None] < ends)).any(axis=1)


def _coordinates(default: Floats, meaning: str) -> Any:
    return parameter(default, meaning, low=-1e8, high=1e8, length=len(default) or None)


@dataclass(frozen=True)
class Route:
    x: Floats = _coordinates((), "x of the waypoints, m. A route that ends where it began is driven in laps.")
    y: Floats = _coordinates((), "y of the waypoints, m.")
    start: Floats = _coordinates((0.0, 0.0, 0.0), "Without waypoints: x, y and heading at the start.")
    turn_rate: float = parameter(0.0, "Without waypoints: the turn rate, rad/s.", low=-10, high=10)
    height: float = parameter(0.0, "z of base_link, m.", low=-1e5, high=1e5)
    speed: float = parameter(10.0, "Cruising speed, m/s.", low=0.01, high=200)
    acceleration: float = parameter(2.5, "Limit along and across the road, m/s².", low=0.01, high=100)
    corner_radius: float = parameter(8.0, "Radius that rounds a waypoint, m.", low=0.1, high=1e5)
    stop_at: Floats = parameter((), "Distances along the route at which the vehicle stops, m.", low=0)
    stop_for: Floats = parameter((), "How long each stop lasts, s.", low=0, high=1e6)
    noise_std: Floats = parameter(
        (0.0, 0.0, 0.0, 0.0),
        "Process noise on the true x, y, z and heading, per square root of a second, unseen by odometry.",
        low=0,
        high=1000,
        length=4,
    )


@dataclass(frozen=True)
class Wall:
    start: Floats = _coordinates((0.0, 0.0), "x and y of one end, m.")
    end: Floats = _coordinates((0.0, 0.0), "x and y of the other end, m.")
    heights: Floats = _coordinates((0.0, 10.0), "z of the lower and the upper edge, m.")
    lean: float = parameter(0.0, "Tilt about z = 0, to the left looking at `end`, rad.", low=-1.5, high=1.5)


@dataclass(frozen=True)
class Building:
    center: Floats = _coordinates((0.0, 0.0), "x and y of the middle, m.")
    size: Floats = parameter((20.0, 20.0, 15.0), "Length, width, height, m.", low=0.01, high=1e6, length=3)
    yaw: float = parameter(0.0, "Direction of its length, rad.", low=-7, high=7)


@dataclass(frozen=True)
class Mover:
    velocity: Floats = parameter((0.0, 0.0), "Along x and y, m/s.", low=-200, high=200, length=2)
    period: float = parameter(0.0, "Time after which it starts over, s. 0: never.", low=0)
    lead: float = parameter(0.0, "How long it has been under way when the drive begins, s.", low=0)


@dataclass(frozen=True)
class Car(Mover):
    center: Floats = _coordinates((0.0, 0.0), "x and y of the middle where it sets out, m.")
    size: Floats = parameter((4.5, 1.8, 1.5), "Length, width, height, m.", low=0.01, high=1000, length=3)
    yaw: float = parameter(0.0, "Heading if it is parked, rad. Else it faces its velocity.", low=-7, high=7)


@dataclass(frozen=True)
class Scatterer(Mover):
    position: Floats = _coordinates((0.0, 0.0, 0.0), "Where it stands or sets out, m.")
    spread: Floats = parameter(
        (0.0, 0.0, 0.0),
        "Each seed shifts it uniformly by up to this either way, m.",
        low=0,
        high=1e5,
        length=3,
    )


@dataclass(frozen=True)
class RandomScene:
    walls: int = parameter(0, "Skew, leaning walls drawn around the route.", low=0, high=50)
    wall_distance: Floats = parameter(
        (20.0, 60.0), "Their least and most distance from route and stations, m.", low=0, high=1e4, length=2
    )
    wall_lean: float = parameter(0.1, "The most that they lean, rad.", low=0, high=1)
    scatterers: int = parameter(0, "Scatterers drawn beside the route.", low=0, high=1000)
    station_spread: float = parameter(
        0.0,
        "Above 0, stations are turned at random and shifted by up to this (half of it in height), m.",
        low=0,
        high=1e4,
    )


@dataclass(frozen=True)
class Street:
    width: float = parameter(
        0.0, "Above 0, facades and lamp posts line the route this far apart, m.", low=0, high=1000
    )
    station_spacing: float = parameter(200.0, "Distance between that street's stations, m.", low=20, high=1e5)


@dataclass(frozen=True)
class Propagation:
    bounces: int = parameter(2, "Most reflections on one path.", low=0, high=2)
    ground: bool = parameter(True, "The plane z = 0 reflects.")
    blockage: bool = parameter(True, "Walls, buildings and cars block the paths that cross them.")
    direct_blocked: Floats = parameter(
        (), "Pairs of times, from and until, without the direct path, s.", low=0, allows_infinity=True
    )
    all_blocked: Floats = parameter((), "Likewise without any path: a tunnel.", low=0, allows_infinity=True)
    max_range: float = parameter(400.0, "Longest path that is heard, m.", low=1, high=1e5)
    scatterer_range: float = parameter(50.0, "Farthest scatterer that is heard, m.", low=0, high=1e5)
    max_paths: int = parameter(12, "A scan keeps this many of the strongest paths.", low=1, high=1000)
    reflection_loss_db: float = parameter(3.0, "Loss at each reflection, dB.", low=0, high=100)
    cross_section: float = parameter(10.0, "Radar cross-section of a scatterer, m².", low=1e-6, high=1e6)


@dataclass(frozen=True)
class Handover:
    stations: int = parameter(1, "How many of the nearest stations are heard.", low=1, high=16)
    interleave: bool = parameter(False, "They take turns, instead of all being heard at each stamp.")
