import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.drive import DIRECT_ORIGIN, UNKNOWN_ORIGIN
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.records import SPEED_OF_LIGHT, LandmarkType
from pmbm_slam_ros.simulation import tracing
from pmbm_slam_ros.simulation.rays import Panels
from pmbm_slam_ros.simulation.scenario import PARSER, Scenario, load_scenario
from pmbm_slam_ros.simulation.tracing import trace
from pmbm_slam_ros.simulation.world import BUILDING, CAR, WALL, build_world, positions_at


def road(**changes):
    """Ten seconds along the x axis at 10 m/s, past a station at (50, 10, 6)."""
    plain = {"duration": 10, "route.height": 2, "base_stations.bs0.position": [50, 10, 6]}
    return Scenario(**vars(PARSER.parse(plain, {"propagation.ground": False}, changes)))


def heard(drive, origin):
    """The true x at each scan with a path of this origin."""
    return drive.truth.states[[origin in origins for origins in drive.origins], 0]


def lengths(scan):
    return np.sort(scan.paths[:, 0]) * SPEED_OF_LIGHT


@pytest.mark.parametrize(
    ("name", "overrides"),
    [("random", {}), ("city", {"scan_rate": 1}), ("city", {"scan_rate": 1, "planar": True})],
)
def test_every_labelled_path_agrees_with_the_filters_model(name, overrides):
    drive = trace(load_scenario(name, overrides), 3)
    parameters, kinds, predicted = drive.parameters, set(), np.zeros(5)
    for scan, origins in zip(drive.scans, drive.origins, strict=True):
        antenna = parameters.antennas.get(scan.antenna, Antenna())
        link = make_link(0, parameters.base_stations[scan.station], antenna, parameters.planar)
        pose = drive.truth.states[np.searchsorted(drive.truth.stamps_ns, scan.stamp_ns)]
        for path, origin in zip(scan.paths, origins, strict=True):
            if origin == UNKNOWN_ORIGIN:
                continue
            kind, point = geometry.STATION, link.station_position
            if origin != DIRECT_ORIGIN:
                kind, point = int(drive.landmarks[origin].type), tuple(drive.landmarks[origin].position)
                assert drive.landmarks[origin].station == scan.station
            geometry.predict_path(kind, geometry.place_receiver(pose, link), link, point, predicted)
            assert path[0] * SPEED_OF_LIGHT == pytest.approx(predicted[0], abs=1e-6)
            assert np.exp(1j * path[1:]) == pytest.approx(np.exp(1j * predicted[1:]), abs=1e-6)
            kinds.add(kind)
    assert len(kinds) == 3


@given(st.integers(0, 10**6))
def test_double_bounces_take_the_shortest_way_over_their_walls(seed):
    world = build_world(load_scenario("random"), seed)
    station, antenna = np.array(world.stations["bs0"].position), np.array([20.0, -30.0, 1.0])
    rays = Panels(world.panels, np.zeros(1)).reflections(station, antenna[None], 2)
    assert len(rays.points) > 0
    points = rays.points[seed % len(rays.points)]
    gaps = np.einsum("bpk,pk->bp", points[1:3, None] - world.panels["position"], world.panels["axes"][:, 2])
    walls = world.panels[np.abs(gaps).argmin(axis=1)]

    def length(places):
        bounces = walls["position"] + np.einsum("be,bek->bk", places.reshape(2, 2), walls["axes"][:, :2])
        return np.linalg.norm(np.diff([station, *bounces, antenna], axis=0), axis=1).sum()

    traced = np.einsum("bek,bk->be", walls["axes"][:, :2], points[1:3] - walls["position"]).ravel()
    assert length(traced) == pytest.approx(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
    assert minimize(length, traced).fun == pytest.approx(length(traced), abs=1e-7)


def test_a_canyon_has_exactly_the_images_of_its_walls_and_ground():
    walls = {"n": {"start": [-99, 15], "end": [199, 15]}, "s": {"start": [-99, -6], "end": [199, -6]}}
    drive = trace(road(walls=walls, propagation={"ground": True}), 0)
    images = [(y, z) for y in (10, 20, -22) for z in (6, -6)] + [(-32, 6), (52, 6)]
    for scan, (x, *_) in zip(drive.scans, drive.truth.states, strict=True):
        assert lengths(scan) == pytest.approx(sorted(math.hypot(x - 50, y, z - 2) for y, z in images))
    assert sorted(tuple(each.position.round(6)) for each in drive.landmarks) == [
        (50, -22, 6),
        (50, 10, -6),
        (50, 20, 6),
    ]


def test_a_wall_reflects_only_between_its_ends_and_below_its_top():
    wall = {"start": [40.1, -10], "end": [60.1, -10]}
    x = heard(trace(road(walls={"a": wall}), 0), 0)
    # The reflection lies two thirds of the way from the station's foot to the vehicle's, 3.33 m up.
    assert (x.min(), x.max()) == pytest.approx((36, 65))
    assert len(trace(road(walls={"a": {**wall, "heights": [0, 3.4]}}), 0).landmarks) == 1
    assert trace(road(walls={"a": {**wall, "heights": [0, 3.3]}}), 0).landmarks == []


def test_walls_in_one_plane_are_one_landmark():
    walls = {"a": {"start": [10, -10], "end": [40, -10]}, "b": {"start": [90, -10], "end": [60, -10]}}
    drive = trace(road(walls=walls), 0)
    assert len(drive.landmarks) == 1
    assert heard(drive, 0).min() < 10 and heard(drive, 0).max() > 90


def test_a_building_casts_its_shadow_unless_the_ray_clears_it():
    def hidden(height, **more):
        kiosk = {"center": [50, 4.5], "size": [10.2, 1, height]}
        drive = trace(road(buildings={"kiosk": kiosk}, **more), 0)
        return np.setdiff1d(drive.truth.states[:, 0], heard(drive, DIRECT_ORIGIN))

    assert hidden(9) == pytest.approx(np.arange(40, 61))
    assert len(hidden(3.7)) > 0
    assert len(hidden(3.5)) == len(hidden(9, propagation={"blockage": False})) == 0


def test_a_passing_bus_blocks_and_reflects_but_is_no_landmark():
    def passing(y):
        bus = {"center": [0, y], "size": [10.5, 2, 5], "velocity": [10, 0]}
        return trace(road(route={"start": [50, 0, 0], "speed": 0.01}, cars={"bus": bus}), 0)

    blocked = [DIRECT_ORIGIN not in origins for origins in passing(4).origins]
    assert np.flatnonzero(blocked).tolist() == list(range(45, 56))
    drive = passing(-4)
    mirrored = [np.isclose(lengths(scan), math.hypot(16, 4), atol=1e-3).any() for scan in drive.scans]
    assert np.flatnonzero(mirrored).tolist() == list(range(45, 56))
    assert drive.landmarks == []


def test_a_scatterer_moves_starts_over_and_is_heard_only_nearby():
    mover = {"position": [0, -5, 1], "velocity": [0, -2], "period": 3, "lead": 1}
    drive = trace(road(scatterers={"a": mover}), 0)
    for scan, state in zip(drive.scans, drive.truth.states, strict=True):
        place = np.array([0, -5 - 2 * ((scan.stamp_ns * 1e-9 + 1) % 3), 1])
        near, far = math.dist(place, state[:3]), math.dist(place, (50, 10, 6))
        assert lengths(scan)[1:] == pytest.approx([near + far] if near <= 50 else [])


def test_spans_block_the_direct_path_or_everything():
    drive = trace(load_scenario("lap-blocked", {"propagation.all_blocked": [18, math.inf]}), 0)
    without = [index for index, origins in enumerate(drive.origins) if DIRECT_ORIGIN not in origins]
    assert without == [*range(12, 28), *range(36, 40)]
    assert [len(scan.paths) == 0 for scan in drive.scans] == [False] * 36 + [True] * 4


def test_only_the_strongest_paths_within_range_and_view_are_kept():
    few, many = (
        trace(load_scenario("city", {"scan_rate": 1, "propagation.max_paths": n}), 0) for n in (3, 99)
    )
    for short, whole in zip(few.scans, many.scans, strict=True):
        assert short.powers.tolist() == sorted(whole.powers, reverse=True)[:3]
    paths = np.concatenate([scan.paths for scan in many.scans])
    assert 200 < paths[:, 0].max() * SPEED_OF_LIGHT <= 250
    assert 1.7 < np.abs(paths[:, 1]).max() <= 1.75


def test_stations_hand_over_share_a_stamp_or_take_turns():
    stations = {name: {"position": [x, 10, 6]} for name, x in (("bs0", 0), ("bs1", 49), ("bs2", 100))}

    def names(**handover):
        return [scan.station[-1] for scan in trace(road(base_stations=stations, handover=handover), 0).scans]

    assert "".join(names()) == "0" * 25 + "1" * 50 + "2" * 25
    assert "".join(names(stations=2)[:100]) == "01" * 50
    assert "".join(names(stations=9, interleave=True)) == "012" * 33 + "0"


def test_culling_and_batching_change_no_path(monkeypatch):
    scenario = load_scenario(
        "street", {"duration": 40, "scan_rate": 0.5, "route.x": [0, 700], "route.y": [0, 0]}
    )
    fast = trace(scenario, 0)
    monkeypatch.setattr(tracing, "_within_reach", lambda things, *_: np.ones(len(things), dtype=bool))
    monkeypatch.setattr(tracing, "_BATCH_CANDIDATES", 1)
    for one, other in zip(fast.scans, trace(scenario, 0).scans, strict=True):
        assert lengths(one) == pytest.approx(lengths(other))
    assert len({scan.station for scan in fast.scans}) == 3


def test_each_seed_draws_its_own_scene():
    for seed in range(5):
        drive = trace(load_scenario("random"), seed)
        anchors = [
            index for index, each in enumerate(drive.landmarks) if each.type == LandmarkType.VIRTUAL_ANCHOR
        ]
        assert [len(heard(drive, index)) for index in anchors] == [40] * 4
    first, second = (build_world(load_scenario("random"), seed) for seed in (0, 1))
    assert first.stations != second.stations
    assert np.abs(first.corners(WALL) - second.corners(WALL)).max() > 10
    worlds = (build_world(load_scenario("lap"), seed) for seed in range(50))
    heights = [positions_at(world.scatterers, np.zeros(1))[0, :, 2] for world in worlds]
    assert 0 <= np.min(heights) < 2 and 38 < np.max(heights) <= 40


def test_the_world_can_be_drawn():
    world = build_world(load_scenario("city"), 0)
    hall = world.corners(BUILDING)[:5].reshape(-1, 3)
    assert [*hall.min(axis=0), *hall.max(axis=0)] == pytest.approx([11, 11, 0, 53, 59, 18])
    assert world.corners(CAR, 1.0)[4].mean(axis=0) == pytest.approx([88, 2.5, 3.2])
