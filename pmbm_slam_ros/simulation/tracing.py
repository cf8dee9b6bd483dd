"""A scenario's ideal drive: every path that reaches an antenna, exact, with no clock bias."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Antenna, Motion, Sensor
from pmbm_slam_ros.drive import DIRECT_ORIGIN, UNKNOWN_ORIGIN, Drive, TrueLandmark
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.models.geometry import Link
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, LandmarkType, Scan
from pmbm_slam_ros.simulation.motion import drive_route
from pmbm_slam_ros.simulation.path_table import ROW, per_scan
from pmbm_slam_ros.simulation.radio import reflected_gain, scattered_gain
from pmbm_slam_ros.simulation.rays import Panels, Rays, scattered
from pmbm_slam_ros.simulation.scenario import Scenario
from pmbm_slam_ros.simulation.scene_settings import during
from pmbm_slam_ros.simulation.world import World, build_world, positions_at, stands_still

# Scans are traced in batches of about this many candidate rays, which bounds the memory.
_BATCH_CANDIDATES = 200_000
_MAX_SCANS = 1_000_000
_MAX_PANELS_IN_REACH = 3000


class _Batch(NamedTuple):
    """Scans of one link: their indices, their times, and the vehicle's states with any roll and pitch."""

    link: Link
    scans: Array
    seconds: Array
    states: Array


def trace(scenario: Scenario, seed: int) -> Drive:
    """The drive as a perfect receiver would record it. `landmarks` are the fixed ones that it hears."""
    truth, odometry = drive_route(scenario, seed)
    world = build_world(scenario, seed)
    antennas = scenario.antennas or {"": Antenna()}
    instants, heard = _hand_over(scenario, world, truth.states)
    if len(heard) * len(antennas) > _MAX_SCANS:
        raise InputError(
            f"The drive would have {len(heard) * len(antennas):,} scans; the limit is {_MAX_SCANS:,}."
        )
    station_names, antenna_names = list(world.stations), list(antennas)

    tracer = _Tracer(scenario, world)
    tilted_states = truth.states if truth.tilts is None else np.hstack([truth.states, truth.tilts])
    tables: list[Array] = []
    for station in np.unique(heard).tolist():
        rows = np.flatnonzero(heard == station)
        seconds, states = truth.stamps_ns[instants[rows]] * 1e-9, tilted_states[instants[rows]]
        for index, antenna in enumerate(antennas.values()):
            link = make_link(station, world.stations[station_names[station]], antenna, scenario.planar)
            tables += tracer.paths(_Batch(link, rows * len(antennas) + index, seconds, states))
    table = np.concatenate(tables)
    tables.clear()
    table = table[np.argsort(table["scan"], kind="stable")]
    landmarks = tracer.landmarks_of(table)

    keys = [
        (stamp_ns, station_names[station], antenna)
        for stamp_ns, station in zip(truth.stamps_ns[instants].tolist(), heard.tolist(), strict=True)
        for antenna in antenna_names
    ]
    values, powers, origins = (
        per_scan(table, table[name], len(keys)) for name in ("value", "power", "origin")
    )
    scans = [
        Scan(stamp_ns, paths, None, power, station, antenna)
        for (stamp_ns, station, antenna), paths, power in zip(keys, values, powers, strict=True)
    ]
    return Drive(_ideal_parameters(scenario, world), scans, odometry, truth, landmarks, origins)


def _ideal_parameters(scenario: Scenario, world: World) -> Parameters:
    propagation = scenario.propagation
    return Parameters(
        planar=scenario.planar,
        base_stations=world.stations,
        antennas=scenario.antennas,
        motion=Motion(std=(*scenario.route.noise_std, 0.0)),
        sensor=Sensor(
            detection_probability=1.0,
            clutter_rate=0.0,
            max_range=propagation.max_range,
            scatterer_range=propagation.scatterer_range,
        ),
    )


def _hand_over(scenario: Scenario, world: World, states: Array) -> tuple[Array, Array]:
    """Each instant and station that are heard together, in time order."""
    places = np.array([station.position[:2] for station in world.stations.values()])
    count, instants = min(scenario.handover.stations, len(places)), np.arange(len(states))
    nearest = np.zeros((len(states), 1), dtype=int)
    if len(places) > 1:
        from scipy.spatial import cKDTree  # slow to import, and most drives have one station

        nearest = np.sort(cKDTree(places).query(states[:, :2], k=list(range(1, count + 1)))[1], axis=1)
    if scenario.handover.interleave:
        return instants, nearest[instants, instants % count]
    return np.repeat(instants, count), nearest.ravel()


def _angles(directions: Array, frame: Array) -> Array:
    x, y, z = np.asarray(frame) @ directions.T
    return np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])


def _turned(vectors: Array, states: Array, back: bool = False) -> Array:
    """From the vehicle's frame into the map's, by roll, pitch and heading in turn; or `back`."""
    turned = np.array(np.broadcast_to(vectors, (len(states), 3)).T)
    turns = [*zip(states[:, 5:].T, ((1, 2), (2, 0)), strict=False), (states[:, 3], (0, 1))]
    for angles, (one, other) in reversed(turns) if back else turns:
        cosine, sine, u, v = np.cos(angles), np.sin(-angles if back else angles), turned[one], turned[other]
        turned[one], turned[other] = cosine * u - sine * v, sine * u + cosine * v
    return np.ascontiguousarray(turned.T)


class _Tracer:
    """Traces links through one world, and numbers the landmarks that it meets."""

    def __init__(self, scenario: Scenario, world: World) -> None:
        self._world, self._propagation = world, scenario.propagation
        self._wavelength = SPEED_OF_LIGHT / scenario.radio.carrier
        self._station_names = list(world.stations)
        self._landmarks: list[TrueLandmark] = []
        self._numbers: dict[tuple, int] = {}

    def paths(self, whole: _Batch) -> Iterator[Array]:
        """Tables of the link's paths."""
        station, reach = np.array(whole.link.station_position), self._propagation.max_range
        antennas = whole.states[:, :3] + _turned(np.array(whole.link.mount_position), whole.states)
        panels, points = self._world.panels, self._world.scatterers
        panels = panels[_within_reach(panels, np.hypot(*panels["half_size"].T), station, antennas, reach)]
        points = points[_within_reach(points, np.zeros(len(points)), station, antennas, reach)]
        if len(panels) > _MAX_PANELS_IN_REACH:
            raise InputError(
                f"{len(panels):,} surfaces are within `propagation.max_range` of one station; "
                f"the limit is {_MAX_PANELS_IN_REACH:,}."
            )
        size = max(
            1, _BATCH_CANDIDATES // (1 + len(points) + len(panels) ** max(1, self._propagation.bounces))
        )
        for begin in range(0, len(antennas), size):
            part = slice(begin, begin + size)
            batch = _Batch(whole.link, whole.scans[part], whole.seconds[part], whole.states[part])
            table = np.concatenate(list(self._each_kind(batch, antennas[part], panels, points)))
            table = table[np.lexsort((-table["power"], table["scan"]))]
            rank = np.arange(len(table)) - np.searchsorted(table["scan"], table["scan"])
            yield table[rank < self._propagation.max_paths]

    def _each_kind(self, batch: _Batch, antennas: Array, panels: Array, points: Array) -> Iterator[Array]:
        propagation, station = self._propagation, np.array(batch.link.station_position)
        placed = Panels(panels, batch.seconds)
        for bounces in range(propagation.bounces + 1):
            rays = self._arriving(placed.reflections(station, antennas, bounces), batch, placed)
            origins = np.full(len(rays.sources), UNKNOWN_ORIGIN if bounces else DIRECT_ORIGIN)
            if bounces == 1:
                normals = panels["axes"][:, 2]
                images = (
                    station + 2 * normals * ((panels["position"] - station) * normals).sum(axis=1)[:, None]
                )
                origins = self._number(LandmarkType.VIRTUAL_ANCHOR, batch.link, panels, images, rays.sources)
            loss_db = bounces * propagation.reflection_loss_db
            yield _table(rays, batch, reflected_gain(self._wavelength, rays.legs(), loss_db), origins)

        rays = scattered(station, antennas, positions_at(points, batch.seconds), propagation.scatterer_range)
        rays = self._arriving(rays, batch, placed)
        origins = self._number(LandmarkType.SCATTERER, batch.link, points, points["position"], rays.sources)
        yield _table(
            rays, batch, scattered_gain(self._wavelength, rays.legs(), propagation.cross_section), origins
        )

    def _arriving(self, rays: Rays, batch: _Batch, placed: Panels) -> Rays:
        propagation, legs = self._propagation, rays.legs()
        spans = propagation.all_blocked + (propagation.direct_blocked if legs.shape[1] == 1 else ())
        kept = (legs.sum(axis=1) <= propagation.max_range) & (legs.min(axis=1) > 0)
        rays = rays.where(kept & ~during(spans, batch.seconds)[rays.instants])
        return placed.unblocked(rays) if propagation.blockage else rays

    def _number(self, kind: LandmarkType, link: Link, things: Array, positions: Array, met: Array) -> Array:
        """The origin of each ray that has `met` one of `things`. Panels in one plane are one landmark."""
        numbers = np.full(len(things), UNKNOWN_ORIGIN)
        for index in np.intersect1d(met, np.flatnonzero(stands_still(things))):
            key = (kind, link.station, *positions[index].round(4))
            numbers[index] = self._numbers.setdefault(key, len(self._landmarks))
            if numbers[index] == len(self._landmarks):
                self._landmarks.append(
                    TrueLandmark(kind, positions[index].copy(), self._station_names[link.station])
                )
        return numbers[met]

    def landmarks_of(self, table: Array) -> list[TrueLandmark]:
        """The landmarks with a path in `table`, whose origins are renumbered to match."""
        known = table["origin"] >= 0
        used, table["origin"][known] = np.unique(table["origin"][known], return_inverse=True)
        return [self._landmarks[number] for number in used]


def _within_reach(things: Array, radii: Array, station: Array, antennas: Array, reach: float) -> Array:
    """False for what stands too far off to touch a path of at most `reach` to any of the antennas."""
    places = things["position"]
    to_antennas = np.linalg.norm(places - places.clip(antennas.min(axis=0), antennas.max(axis=0)), axis=1)
    shortest = np.linalg.norm(places - station, axis=1) + to_antennas - 2 * radii
    return (shortest <= reach) | ~stands_still(things)


def _table(rays: Rays, batch: _Batch, gains: Array, origins: Array) -> Array:
    """The rays that arrive within the antenna's field of view, as paths."""
    link, points = batch.link, rays.points
    arrivals = _turned(points[:, -2] - points[:, -1], batch.states[rays.instants], back=True)
    table = np.zeros(len(gains), dtype=ROW)
    table["scan"], table["power"], table["origin"] = batch.scans[rays.instants], gains, origins
    table["value"][:, 0] = rays.legs().sum(axis=1) / SPEED_OF_LIGHT
    table["value"][:, 1:3] = _angles(arrivals, np.array(link.mount_frame))
    table["value"][:, 3:5] = _angles(points[:, 1] - points[:, 0], np.array(link.station_frame))
    return table[(np.abs(table["value"][:, 1:3]) <= link.half_view).all(axis=1)]
