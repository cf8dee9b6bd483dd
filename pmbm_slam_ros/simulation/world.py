"""What a scenario's waves meet, as arrays: flat panels and point scatterers, any of which may move."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config.physical import Station
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.layouts import with_random_scene, with_street
from pmbm_slam_ros.simulation.randomness import Stream, generator
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.scene_settings import Building, Car, Mover, Wall

WALL, BUILDING, CAR, GROUND = range(4)

_PLACE = [("position", float, 3), ("velocity", float, 3), ("period", float), ("lead", float)]
POINT = np.dtype(_PLACE)
# The rows of `axes` are a rectangle's two edges and its normal, which points out of a building or a car.
PANEL = np.dtype([*_PLACE, ("axes", float, (3, 3)), ("half_size", float, 2), ("kind", int)])

_UP = np.array([0.0, 0.0, 1.0])
_STILL = Mover()


class _Rectangle(NamedTuple):
    center: Array
    first_edge: Array
    second_edge: Array
    half_size: tuple[float, float]


def positions_at(things: Array, seconds: Array) -> Array:
    """(times, things, 3) for panels or points."""
    elapsed = (seconds[:, None] + things["lead"]) % np.where(things["period"] > 0, things["period"], np.inf)
    return things["position"] + elapsed[..., None] * things["velocity"]


def stands_still(things: Array) -> Array:
    return np.linalg.norm(things["velocity"], axis=1) == 0


@dataclass(frozen=True, eq=False)
class World:
    """One seed's scene. Times count from the first scan."""

    stations: dict[str, Station]
    panels: Array
    scatterers: Array

    def corners(self, kind: int, seconds: float = 0.0) -> Array:
        """(n, 4, 3): `WALL`, `BUILDING` or `CAR` panels, to draw. A box is four sides, then its roof."""
        panels = self.panels[self.panels["kind"] == kind]
        edges = panels["axes"][:, :2] * panels["half_size"][..., None]
        signs = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        return positions_at(panels, np.array([seconds]))[0, :, None] + signs @ edges


def build_world(scenario: Scenario, seed: int) -> World:
    """The world in which `simulate(scenario, seed)` drives."""
    rng = generator(seed, Stream.WORLD)
    if scenario.street.width:
        scenario = with_street(scenario, rng)
    if scenario.random.walls or scenario.random.scatterers or scenario.random.station_spread:
        scenario = with_random_scene(scenario, rng)
    if not scenario.base_stations:
        raise InputError(
            "The scenario has no station. Add one under `base_stations`, or start from `base: lap`."
        )

    panels = [_panel(_wall(wall), WALL) for wall in scenario.walls.values()]
    panels += [
        _panel(side, BUILDING) for each in scenario.buildings.values() for side in _box(each, each.yaw)
    ]
    points = [
        _place(each.position + rng.uniform(-1, 1, 3) * each.spread, each)
        for each in scenario.scatterers.values()
    ]
    for car in scenario.cars.values():
        yaw = math.atan2(car.velocity[1], car.velocity[0]) if any(car.velocity) else car.yaw
        panels += [_panel(side, CAR, car) for side in _box(car, yaw)]
        # A car also scatters, from just outside a front corner of its roof.
        corner = _yawed(yaw) @ (np.multiply(car.size, (0.5, 0.5, 1.0)) + 0.02)
        points.append(_place(corner + (*car.center, 0.0), car))
    if scenario.propagation.ground:
        east, north, _ = np.eye(3)
        panels.append(_panel(_Rectangle(np.zeros(3), east, north, (math.inf, math.inf)), GROUND))

    world = World(scenario.base_stations, np.array(panels, dtype=PANEL), np.array(points, dtype=POINT))
    return _flattened(world) if scenario.planar else world


def _flattened(world: World) -> World:
    """Every upright panel cuts the plane z = 0, and all else lies in it."""
    panels = world.panels[world.panels["axes"][:, 1, 2] > 0]
    panels["axes"][:, 1] = _UP
    panels["axes"][:, 2] = np.cross(panels["axes"][:, 0], _UP)
    panels["position"][:, 2] = world.scatterers["position"][:, 2] = 0.0
    return World(world.stations, panels, world.scatterers)


def _place(position: Array, mover: Mover) -> tuple:
    return position, (*mover.velocity, 0.0), mover.period, mover.lead


def _panel(rectangle: _Rectangle, kind: int, mover: Mover = _STILL) -> tuple:
    center, first, second, half_size = rectangle
    return *_place(center, mover), np.array([first, second, np.cross(first, second)]), half_size, kind


def _yawed(yaw: float) -> Array:
    cosine, sine = math.cos(yaw), math.sin(yaw)
    return np.array([[cosine, -sine, 0.0], [sine, cosine, 0.0], [0.0, 0.0, 1.0]])


def _wall(wall: Wall) -> _Rectangle:
    span = np.subtract(wall.end, wall.start)
    along, left, _ = _yawed(math.atan2(span[1], span[0])).T
    rise = _UP + math.tan(wall.lean) * left
    low, high = wall.heights
    center = np.append(wall.start + 0.5 * span, 0.0) + 0.5 * (low + high) * rise
    cosine = math.cos(wall.lean)
    return _Rectangle(center, along, rise * cosine, (0.5 * math.hypot(*span), 0.5 * (high - low) / cosine))


def _box(box: Building | Car, yaw: float) -> list[_Rectangle]:
    half, (forward, left, _) = 0.5 * np.array(box.size), _yawed(yaw).T
    middle = np.array([*box.center, half[2]])
    sides = [
        _Rectangle(
            middle + sign * outward * half[axis],
            np.cross(_UP, sign * outward),
            _UP,
            (half[1 - axis], half[2]),
        )
        for axis, outward in enumerate((forward, left))
        for sign in (1, -1)
    ]
    return [*sides, _Rectangle(middle + _UP * half[2], forward, left, (half[0], half[1]))]
