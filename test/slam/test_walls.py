"""From virtual anchors to walls: outlines, one wall for a plane, and the evidence against false ones."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from slam.helpers import lap, run

from pmbm_slam_ros import Landmark, LandmarkType, Slam
from pmbm_slam_ros.slam.mapping import wall_map
from pmbm_slam_ros.slam.mapping.patches import patches_of
from pmbm_slam_ros.slam.mapping.planes import Planes, crossings
from pmbm_slam_ros.slam.mapping.wall_map import WallMap

ALL_FIVE, MODEM, DELAY_ALONE = (np.arange(5) < count for count in (5, 3, 1))
NORTH, SOUTH, EAST = (math.pi / 2, 10.0), (-math.pi / 2, 8.0), (0.0, 70.0)
MAST, OTHER_MAST = np.array([0.0, 0.0, 6.0]), np.array([50.0, -3.0, 6.0])


def mirror(point, *planes):
    """A plane is its bearing and distance from the origin."""
    for bearing, distance in planes:
        normal = np.array([math.cos(bearing), math.sin(bearing), 0.0])
        point = point + 2.0 * (distance - point @ normal) * normal
    return point


def road(start, end, north=0.0):
    return np.array([[east, north, 2.0] for east in np.arange(start, end + 0.5)])


def anchor(identity, position, station="a"):
    return Landmark(identity, LandmarkType.VIRTUAL_ANCHOR, station, 1.0, 1.0, position, 0.01 * np.eye(3))


class Site:
    def __init__(self, loaded=()):
        self.map, self.landmarks = WallMap(loaded), []

    def hear(self, mast, planes, antennas):
        self.landmarks.append(anchor(len(self.landmarks) + 1, mirror(mast, *planes), str(mast)))
        self.map.put(self.landmarks[-1], mast, antennas)
        return self

    def result(self, measured=ALL_FIVE):
        return self.map.radio_map("map", self.landmarks, measured)

    def ids(self, measured=ALL_FIVE):
        return [wall.landmark_id for wall in self.result(measured).walls]

    def spans(self):
        return np.array(sorted(np.sort(wall.outline[:, 0])[[0, -1]].tolist() for wall in self.result().walls))


def test_a_wall_and_its_patch_in_closed_form():
    station, image = np.array([0.0, 0.0, 10.0]), anchor(1, np.array([0.0, 40.0, 10.0]))
    (patch,) = patches_of(image, station, np.array([[-2.0, 0.0, 2.0], [6.0, 0.0, 4.0], [0.0, 35.0, 2.0]]))
    assert patch.wall.point.tolist() == [0, 20, 10] and patch.wall.normal == pytest.approx([0, -1, 0])
    assert patch.wall.distance_std == pytest.approx(0.05)
    np.testing.assert_allclose(
        patch.wall.outline, [[-1, 20, 6], [3, 20, 6], [3, 20, 7], [-1, 20, 7]], atol=1e-9
    )
    (grown,) = patches_of(image, station, np.array([[14.0, 0.0, 2.0]]), [patch])
    assert grown.wall.outline[:, 0] == pytest.approx([-1, 7, 7, -1])


def test_the_grounds_patch_follows_the_track():
    antennas = np.array([[12.0 * step, 12.0 * step, 2.0] for step in (1, 2, 3)])
    (patch,) = patches_of(anchor(1, np.array([0.0, 0.0, -10.0])), np.array([0.0, 0.0, 10.0]), antennas)
    corners = sorted(patch.wall.outline.tolist())
    np.testing.assert_allclose(corners, [[10, 10, 0]] * 2 + [[30, 30, 0]] * 2, atol=1e-6)


@settings(derandomize=True, max_examples=30)
@given(st.integers(0, 2**32 - 1), st.floats(-math.pi, math.pi))
def test_a_crossing_agrees_with_a_linear_solve(seed, bearing):
    start, end = np.random.default_rng(seed).uniform(-50.0, 50.0, (2, 3))
    patch = patches_of(anchor(1, mirror(MAST, (bearing, 20.0))), MAST, road(0, 5))[0]
    along = np.cross([0.0, 0.0, 1.0], patch.wall.normal)
    share, sideways, up = np.linalg.solve(
        np.column_stack([start - end, along, [0, 0, 1]]), start - patch.centre
    )
    found = crossings(start[None], end[None], Planes.of([patch]))
    assert [found.along.item(), found.height.item()] == pytest.approx([sideways, patch.centre[2] + up])
    assert (found.start * found.end < 0.0).item() == (0.0 < share < 1.0)


def test_an_outline_bridges_a_few_missed_paths_but_no_side_street():
    antennas = np.vstack([road(0, 20), road(26, 60), road(80, 140)])
    np.testing.assert_allclose(Site().hear(MAST, [NORTH], antennas).spans(), [[0, 30], [40, 70]], atol=1e-9)


def test_the_longer_of_two_scraps_stands_for_both():
    antennas = np.vstack([road(0, 6), road(24, 44)])
    np.testing.assert_allclose(Site().hear(MAST, [NORTH], antennas).spans(), [[12, 22]], atol=1e-9)


@settings(derandomize=True, max_examples=20)
@given(st.floats(-300.0, 300.0), st.permutations(range(3)))
def test_stations_and_passes_share_one_wall_wherever_the_tiles_end(east, order):
    shift, site = np.array([east, 0.0, 0.0]), Site()
    passes = [(MAST, road(0, 60)), (MAST, road(40, 120)), (MAST + [100.0, 0.0, 0.0], road(10, 200))]
    for index in order:
        site.hear(passes[index][0] + shift, [NORTH], passes[index][1] + shift)
    np.testing.assert_allclose(site.spans(), [[east, east + 150.0]], atol=1e-6)


def test_a_setback_and_the_two_faces_of_a_wall_stay_apart():
    site = Site().hear(MAST, [NORTH], road(0, 40)).hear(MAST, [(NORTH[0], 12.0)], road(42, 80))
    assert site.hear(MAST + [0.0, 20.0, 0.0], [NORTH], road(0, 40, north=20.0)).ids() == [1, 2, 3]


def test_a_loaded_wall_keeps_its_anchor_and_grows():
    loaded = Site().hear(MAST, [NORTH], road(0, 20)).result()
    site = Site(loaded.walls)
    site.landmarks += loaded.landmarks
    assert site.result().walls == loaded.walls
    assert site.hear(MAST, [NORTH], road(16, 100)).ids() == [1] and site.spans()[0] == pytest.approx([0, 50])


@pytest.mark.parametrize("east, height, ids", [(10.0, 2.0, []), (40.0, 2.0, [1]), (10.0, 12.0, [1])])
def test_no_wall_stands_across_the_route_until_that_route_is_taken_back(east, height, ids):
    site = Site().hear(MAST, [NORTH], road(0, 40))
    assert site.ids(MODEM) == [1]
    for north in range(1, 30):
        site.map.free_space.pass_by((east, float(north), height), None, next_id=5)
    assert site.ids(MODEM) == site.ids(ALL_FIVE) == ids
    assert (site.result(MODEM).landmarks[0].type == LandmarkType.MULTI_BOUNCE) == (not ids)
    site.map.free_space.rewind(4)
    assert site.ids(MODEM) == [1]


@pytest.mark.parametrize("mast_height, ids", [(6.0, []), (40.0, [1])])
def test_a_direct_path_passes_over_a_wall_but_not_through_it(mast_height, ids):
    site = Site().hear(MAST, [NORTH], road(0, 40))
    site.map.free_space.pass_by((10.0, 0.0, 2.0), (10.0, 30.0, mast_height))
    assert site.ids(MODEM) == ids


def test_an_image_behind_a_wall_needs_a_departure_angle_to_be_believed():
    site = Site().hear(MAST, [NORTH], road(0, 60)).hear(OTHER_MAST, [SOUTH, NORTH], road(0, 30))
    assert site.ids(MODEM) == [1] and site.ids(ALL_FIVE) == [1, 2]


@pytest.mark.parametrize("second", [SOUTH, (0.0, 30.0), (-0.3, 30.0)])
def test_an_image_of_an_image_gives_no_wall(second):
    site, antennas = Site(), np.vstack([road(-20, 20), road(-20, 20, north=3.0)[::-1]])
    for planes in ([NORTH], [second], [NORTH, second]):
        site.hear(MAST, planes, antennas)
    assert site.ids(MODEM) == site.ids(DELAY_ALONE) == [1, 2]
    assert site.result(MODEM).landmarks[2].type == LandmarkType.MULTI_BOUNCE


def test_delays_alone_give_no_wall_beside_a_straight_route():
    site = Site().hear(MAST, [NORTH], road(0, 40))
    assert site.ids(DELAY_ALONE) == [] and site.ids(MODEM) == [1]


def test_only_the_tiles_near_a_change_are_judged_again_and_a_copy_changes_apart(monkeypatch):
    site, judged, judge = Site(), [], wall_map.judge
    for east in range(0, 20_000, 500):
        site.hear(MAST + [east, 0.0, 0.0], [NORTH], road(east, east + 40))
    before, twin = site.ids(), site.map.copy()
    monkeypatch.setattr(wall_map, "judge", lambda own, *rest: judged.extend(own) or judge(own, *rest))
    assert site.hear(MAST, [EAST], road(0, 40)).ids() == [*before, 41] and len(judged) == 2
    assert len(twin.radio_map("map", [], ALL_FIVE).walls) == len(before) == 40


def test_asking_for_the_map_does_not_change_it():
    drive = lap({"duration": 12.0, "receiver.measures": "toa,doa_az,doa_el"}, scenario="city")
    asked = Slam(drive.parameters)
    for count, _ in enumerate(asked.run(drive.events())):
        if count % 20 == 0:
            asked.radio_map()
    walls = run(drive)[0].radio_map().walls
    assert len(walls) > 1
    np.testing.assert_equal([vars(each) for each in asked.radio_map().walls], [vars(each) for each in walls])


def test_a_hall_with_double_bounces_keeps_its_five_walls():
    assert len(run(lap({"propagation.bounces": 2}, scenario="hall"))[0].radio_map().walls) == 5
