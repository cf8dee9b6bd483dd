"""Trace drives of ideal paths through the scenes that Sionna RT ships. `ideal_drives.py` calls this."""

import math
from dataclasses import replace
from typing import NamedTuple

import mitsuba as mi
import numpy as np
import sionna.rt as rt
from scipy import ndimage
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.angles import wrapped
from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.drive import Drive, Truth
from pmbm_slam_ros.records import Array, OdometryTwist, Scan
from pmbm_slam_ros.simulation.motion import drive_route
from pmbm_slam_ros.simulation.route import plan_route
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.scene_settings import Route
from pmbm_slam_ros.simulation.tilt import sway

ANTENNA_HEIGHT = 1.7
STRONGEST = 12
GROUND_NAMES = ("ground", "Plane", "Terrain", "floor")
HALF_AREA = 130
RECEIVERS_AT_ONCE = 50


class Wish(NamedTuple):
    """The drive begins near `around`. `hidden` is the share of scans that should lack any direct path.

    One station stands near there too. Several stand along the route, and the two strongest are heard.
    """

    scene: str
    around: tuple[float, float]
    station_height: float
    speed: float
    scans: int
    hidden: float
    stations: int = 1


class Site:
    """A scene's open ground around a point, on a grid of one metre."""

    def __init__(self, scene: rt.Scene, around: tuple[float, float]) -> None:
        self._scene, self._corner = scene, np.array(around) - HALF_AREA
        side = 2 * HALF_AREA
        cells = np.indices((side, side)).reshape(2, -1).T + self._corner
        hits = self._from_above(cells)
        ground = next(scene.objects[name] for name in GROUND_NAMES if name in scene.objects).mi_mesh
        is_open = np.array(hits.shape == mi.ShapePtr(ground)).reshape(side, side)
        self._open = ndimage.binary_erosion(is_open, iterations=2)
        self.open_places = cells[self._open.ravel()]

    def _from_above(self, places: Array) -> mi.SurfaceInteraction3f:
        origins = mi.Point3f(np.column_stack([places, np.full(len(places), 500.0)]).T)
        return self._scene.mi_scene.ray_intersect(mi.Ray3f(origins, mi.Vector3f(0, 0, -1)))

    def heights(self, places: Array) -> Array:
        return np.array(self._from_above(places).p.z, dtype=float)

    def is_open(self, places: Array) -> bool:
        cells = np.round(places - self._corner).astype(int).clip(0, 2 * HALF_AREA - 1)
        return bool(self._open[tuple(cells.T)].all())

    def hidden(self, station: Array, places: Array) -> Array:
        distances = np.linalg.norm(places - station, axis=1)
        rays = mi.Ray3f(mi.Point3f(*station.tolist()), mi.Vector3f((places - station).T / distances))
        rays.maxt = mi.Float(distances)
        return np.array(self._scene.mi_scene.ray_test(rays))


def _waypoints(site: Site, start: Array, length: float, rng: np.random.Generator) -> Array | None:
    """A random walk over open ground, or None at a dead end."""
    points, heading, covered = [start], rng.uniform(-math.pi, math.pi), 0.0
    for _ in range(150):
        turned, leg = heading + rng.uniform(-1.7, 1.7), rng.uniform(12, 50)
        end = points[-1] + leg * np.array([math.cos(turned), math.sin(turned)])
        if site.is_open(np.linspace(points[-1], end, 60)):
            points, heading, covered = [*points, end], turned, covered + leg
            if covered > length:
                return np.array(points)
    return None


def _feet(site: Site, places: Array, count: int, rng: np.random.Generator) -> Array:
    """Open places beside the route, one for each of `count` equal parts of it."""
    middles = [part[len(part) // 2] for part in np.array_split(places, count)]
    gaps = np.linalg.norm(site.open_places[:, None] - middles, axis=2)
    return np.array([rng.choice(site.open_places[gap < 40]) for gap in gaps.T])


def _plan(site: Site, wish: Wish, rng: np.random.Generator) -> tuple[Array, Truth, Scenario]:
    """Of many random stations and routes, those whose direct paths are hidden most nearly as wished."""
    near = site.open_places[np.linalg.norm(site.open_places - wish.around, axis=1) < 50]
    candidates = []
    while len(candidates) < 40:
        foot, start = rng.choice(near, 2)
        points = _waypoints(site, start, 1.1 * wish.speed * wish.scans / 10, rng)
        if points is None:
            continue
        route = Route(tuple(points[:, 0]), tuple(points[:, 1]), speed=wish.speed, acceleration=4.0)
        scenario = Scenario(duration=wish.scans / 10, route=route)
        truth = drive_route(scenario, seed=0)[0]
        places = truth.states[:, :2]
        if not site.is_open(places):
            continue
        feet = foot[None] if wish.stations == 1 else _feet(site, places, wish.stations, rng)
        if np.linalg.norm(places[:, None] - feet, axis=2).min() > 5:
            truth.states[:, 2] = site.heights(places) + ANTENNA_HEIGHT
            stations = np.column_stack([feet, site.heights(feet) + wish.station_height])
            hidden = np.all([site.hidden(each, truth.states[:, :3]) for each in stations], axis=0)
            candidates.append((abs(hidden.mean() - wish.hidden), stations, truth, scenario))
    return min(candidates, key=lambda candidate: candidate[0])[1:]


def _trace(scene: rt.Scene, stamps_ns: Array, states: Array) -> list[Scan]:
    names = [f"rx{index}" for index in range(len(states))]
    for name, state in zip(names, states, strict=True):
        scene.add(rt.Receiver(name, position=state[:3].tolist()))
    paths = rt.PathSolver()(scene, max_depth=2, samples_per_src=150_000, refraction=False, diffraction=True)
    for name in names:
        scene.remove(name)

    def table(tensor: mi.TensorXf) -> Array:
        return np.array(tensor, dtype=float).reshape(len(states), -1)

    gains = (table(paths.a[0]) ** 2 + table(paths.a[1]) ** 2) * table(paths.valid)
    values = np.stack(
        [
            table(paths.tau),
            wrapped(table(paths.phi_r) - states[:, 3:4]),
            math.pi / 2 - table(paths.theta_r),
            table(paths.phi_t),
            math.pi / 2 - table(paths.theta_t),
        ],
        axis=2,
    )
    scans = []
    for stamp_ns, value, gain in zip(stamps_ns.tolist(), values, gains, strict=True):
        kept = np.argsort(-gain)[: min(STRONGEST, np.count_nonzero(gain > 0))]
        scans.append(Scan(stamp_ns, value[kept], powers=gain[kept]))
    return scans


def _scans_of(scene: rt.Scene, station: Array, truth: Truth) -> list[Scan]:
    scene.add(rt.Transmitter("station", position=station.tolist()))
    scans = []
    for begin in range(0, len(truth.states), RECEIVERS_AT_ONCE):
        part = slice(begin, begin + RECEIVERS_AT_ONCE)
        scans += _trace(scene, truth.stamps_ns[part], truth.states[part])
    scene.remove("station")
    return scans


def _road_tilts(site: Site, states: Array) -> Array:
    """Roll and pitch of a car that stands on the ground at each pose, smoothed as its springs do."""
    ahead = np.column_stack([np.cos(states[:, 3]), np.sin(states[:, 3])])
    rises = [
        site.heights(states[:, :2] + arm) - site.heights(states[:, :2] - arm)
        for arm in (ahead @ [[0, 1], [-1, 0]], -ahead)
    ]
    return ndimage.gaussian_filter1d(np.arctan(np.column_stack(rises) / 2), 3.0, axis=0)


def _tilted(level: Drive, road: Array, body: Array) -> Drive:
    """The same drive in a car that leans with the `road`, and its `body` on top of that."""
    truth, scans = replace(level.truth, tilts=road + body), []
    for scan in level.scans:
        tilt, paths = truth.tilts[np.searchsorted(truth.stamps_ns, scan.stamp_ns)], scan.paths.copy()
        azimuth, elevation = paths[:, 1:3].T
        rays = np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
        x, y, z = Rotation.from_euler("xy", tilt).as_matrix().T @ rays
        paths[:, 1], paths[:, 2] = np.arctan2(y, x), np.arcsin(z)
        scans.append(replace(scan, paths=paths))
    steps, seconds = np.diff(truth.states, axis=0), np.diff(truth.stamps_ns)[:, None] * 1e-9
    rates = np.column_stack([np.linalg.norm(steps[:, :3], axis=1), wrapped(steps[:, 3])]) / seconds
    odometry = list(map(OdometryTwist, truth.stamps_ns.tolist(), *np.vstack([rates, rates[-1]]).T.tolist()))
    return replace(level, scans=scans, truth=truth, odometry=odometry)


def trace_drives(wish: Wish, seed: int) -> tuple[Drive, Drive]:
    """A drive in a car that stays level, and the same in one that tilts."""
    scene, rng = rt.load_scene(getattr(rt.scene, wish.scene)), np.random.default_rng(seed)
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    site = Site(scene, wish.around)
    stations, truth, scenario = _plan(site, wish, rng)
    scans = []
    for heard in zip(*(_scans_of(scene, station, truth) for station in stations), strict=True):
        strongest = np.argsort([-scan.powers.sum() for scan in heard])[:2]
        scans += [replace(heard[index], station=f"bs{index}") for index in sorted(strongest)]

    # On a hill the height changes, which the motion model must allow for.
    climb_std = 0.5 if np.ptp(truth.states[:, 2]) > 0.05 else 0.0
    level_std, turn_std = (0.3, 0.02) if wish.stations == 1 else (0.1, 0.005)
    parameters = {
        **{f"base_stations.bs{index}.position": each for index, each in enumerate(stations.tolist())},
        "initial.std": [0.3, 0.3, 0.0, 0.01, 0.3],
        "motion.std": [level_std, level_std, climb_std, turn_std, 0.3],
        "sensor": {"detection_probability": 0.9, "clutter_rate": 4.0, "scatterer_range": 400.0},
    }
    level = Drive(parse_parameters(parameters), scans, truth=truth)
    body = sway(plan_route(scenario.route, scenario.duration), truth.stamps_ns * 1e-9, rng)
    return level, _tilted(level, _road_tilts(site, truth.states), body)
