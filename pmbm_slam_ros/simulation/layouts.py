"""Scenes that are drawn anew for each seed: skew walls around a route, or a street along it."""

import math
from dataclasses import replace

import numpy as np

from pmbm_slam_ros.config.physical import Floats, Station
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.route import outline, plan_route
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.scene_settings import Scatterer, Wall


def _floats(*values: float) -> Floats:
    return tuple(map(float, values))


def _axes(heading: float) -> tuple[Array, Array]:
    """Forward and left."""
    return np.array([math.cos(heading), math.sin(heading)]), np.array([-math.sin(heading), math.cos(heading)])


def with_random_scene(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    wanted = scenario.random
    stations = dict(scenario.base_stations)
    walls, scatterers = dict(scenario.walls), dict(scenario.scatterers)
    if wanted.station_spread:
        for name, station in stations.items():
            shift = wanted.station_spread * rng.uniform(-1, 1, 3) * (1, 1, 0.5)
            turn = rng.uniform(-1, 1, 3) * (0.1, 0.2, math.pi)
            stations[name] = replace(
                station, position=_floats(*(station.position + shift)), rpy=_floats(*turn)
            )

    poses = outline(plan_route(scenario.route, scenario.duration))
    enclosed = np.vstack([poses[:, :2], *(station.position[:2] for station in stations.values())])
    middle = 0.5 * (enclosed.min(axis=0) + enclosed.max(axis=0))
    radius = np.linalg.norm(enclosed - middle, axis=1).max()
    least, most = wanted.wall_distance
    first = rng.uniform(0, 2 * math.pi)
    for index in range(wanted.walls):
        outward, along = _axes(first + 2 * math.pi * (index + rng.uniform(-0.3, 0.3)) / wanted.walls)
        foot, half = middle + outward * (radius + rng.uniform(least, most)), along * (radius + 30)
        # It reaches below z = 0, where a leaning wall's reflection may lie.
        walls[f"random{index}"] = Wall(
            _floats(*(foot - half)),
            _floats(*(foot + half)),
            (-20.0, 80.0),
            rng.uniform(-wanted.wall_lean, wanted.wall_lean),
        )
    for index in range(wanted.scatterers):
        x, y, heading = poses[int(len(poses) * (index + rng.uniform()) / wanted.scatterers)]
        place = (x, y) + _axes(heading)[1] * rng.choice([-1, 1]) * rng.uniform(10, 25)
        scatterers[f"random{index}"] = Scatterer(position=_floats(*place, rng.uniform(0, 30)))
    return replace(scenario, base_stations=stations, walls=walls, scatterers=scatterers)


def with_street(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """Line each leg with facades of varied length, height, setback and angle, lamp posts and stations."""
    width, spacing = scenario.street.width, scenario.street.station_spacing
    stations = dict(scenario.base_stations)
    walls, scatterers = dict(scenario.walls), dict(scenario.scatterers)
    points = np.column_stack([scenario.route.x, scenario.route.y])
    next_station = 0.25 * spacing
    for begin, leg in zip(points, np.diff(points, axis=0), strict=False):
        length, (forward, left) = math.hypot(*leg), _axes(math.atan2(leg[1], leg[0]))
        for side in (left, -left):
            along = width
            while (until := min(along + rng.uniform(20, 70), length - width)) > along + 5:
                setback = 0.5 * width + rng.uniform(0.5, 4)
                start = begin + forward * along + side * setback
                end = begin + forward * until + side * (setback + rng.uniform(-0.5, 0.5))
                walls[f"facade{len(walls)}"] = Wall(_floats(*start), _floats(*end), (0.0, rng.uniform(9, 30)))
                post = begin + forward * rng.uniform(along, until) + side * 0.35 * width
                scatterers[f"post{len(scatterers)}"] = Scatterer(position=_floats(*post, rng.uniform(3, 8)))
                along = until + rng.uniform(0, 15)
        while next_station < length:
            place = begin + forward * next_station + left * 0.4 * width * (-1) ** len(stations)
            stations[f"street{len(stations)}"] = Station(_floats(*place, 10.0))
            next_station += spacing
        next_station -= length
    return replace(scenario, base_stations=stations, walls=walls, scatterers=scatterers)
