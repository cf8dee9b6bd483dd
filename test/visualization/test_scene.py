"""What the markers show."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.messages.encoding import Encoder
from pmbm_slam_ros.messages.typestore import make_stored
from pmbm_slam_ros.records import Estimate, Landmark, LandmarkType, RadioMap, Ray, Status, Wall
from pmbm_slam_ros.visualization import scene
from pmbm_slam_ros.visualization.markers import marker_array

UTM = np.array([500_000.25, 6_400_000.25, 0.0])
PATCH = np.array([[10.0, 0, 0], [10, 4, 0], [10, 4, 3], [10, 0, 3]])


def landmark(id, position, covariance=None, type=LandmarkType.SCATTERER):
    covariance = np.eye(3) if covariance is None else covariance
    return Landmark(id, type, "bs0", 1.0, 1.0, np.array(position, float), covariance)


def markers(shapes):
    wipe, *rest = marker_array(Encoder(make_stored), shapes, "map", 0).markers
    assert wipe.action == wipe.DELETEALL
    assert len({(marker.ns, marker.id) for marker in (wipe, *rest)}) == 1 + len(rest)
    return rest


def xyz(point):
    return np.array([point.x, point.y, point.z])


def drawn_points(marker):
    """As a viewer places them, with vertices in single precision."""
    return xyz(marker.pose.position) + np.array([xyz(point) for point in marker.points], np.float32)


@pytest.mark.parametrize("seed", range(5))
def test_an_ellipsoid_spans_three_standard_deviations(seed):
    turn = Rotation.from_rotvec(np.random.default_rng(seed).normal(size=3)).as_matrix()
    covariance = turn @ np.diag([1.0, 4.0, 9.0]) @ turn.T
    ellipsoid = markers(scene.landmark_shapes(RadioMap("map", (landmark(1, UTM, covariance),), ()), UTM))[0]
    turn = ellipsoid.pose.orientation
    axes = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix() * xyz(ellipsoid.scale) / 2 / 3
    assert ellipsoid.type == ellipsoid.SPHERE
    np.testing.assert_allclose(axes @ axes.T, covariance, atol=1e-9)


@pytest.mark.parametrize(("unit", "drawn_ids"), [(1.0, {1, 2}), (0.1, set())])
def test_a_landmark_that_is_vague_in_plan_is_not_drawn(unit, drawn_ids):
    variances = [(1.0, 1.0, 1.0), (1.0, 1.0, 900.0), (900.0, 1.0, 1.0)]
    landmarks = tuple(landmark(id, (id, 0, 0), np.diag(each)) for id, each in enumerate(variances, 1))
    drawn = markers(scene.landmark_shapes(RadioMap("map", landmarks, ()), np.zeros(3), unit))
    assert {marker.id for marker in drawn} == drawn_ids


def test_a_large_map_is_drawn_around_the_vehicle_with_few_markers():
    kinds = LandmarkType.BASE_STATION, LandmarkType.SCATTERER, LandmarkType.VIRTUAL_ANCHOR
    landmarks = tuple(landmark(id, (id, 0, 0), type=kinds[id % 3]) for id in range(6000))
    drawn = markers(scene.landmark_shapes(RadioMap("map", landmarks, ()), np.array([3000.0, 0, 0])))
    assert len(drawn) < 70
    assert all(abs(marker.pose.position.x - 3000) < 30 for marker in drawn)
    assert sum(len(marker.points) for marker in drawn if marker.ns == "distant") == scene.MOST_DOTS


@pytest.mark.parametrize(("unit", "area"), [(0.5, 12.0), (2.0, 32.0)])
def test_a_panel_covers_its_patch_and_a_least_height_even_at_utm_coordinates(unit, area):
    wall = Wall(1, "bs0", UTM + PATCH[0], np.array([-1.0, 0, 0]), 0.1, UTM + PATCH)
    unseen = Wall(2, "bs0", UTM, np.array([-1.0, 0, 0]), 0.1, np.empty((0, 3)))
    panel, rim = markers(scene.wall_shapes(RadioMap("map", (), (wall, unseen)), None, unit))
    first, second, third = drawn_points(panel).reshape(-1, 3, 3).transpose(1, 0, 2)
    assert np.linalg.norm(np.cross(second - first, third - first), axis=1).sum() / 2 == pytest.approx(area)
    np.testing.assert_allclose(drawn_points(rim) - UTM, PATCH[[0, 1, 1, 2, 2, 3, 3, 0]], atol=1e-6)


def test_rays_are_drawn_leg_by_leg_and_only_with_a_pose():
    def estimate(state):
        return Estimate(0, Status.TRACKING, state, np.eye(5), 0.0, np.eye(2), 0.0)

    rays = [Ray(1, LandmarkType.SCATTERER, PATCH[:3], True), Ray(2, LandmarkType.MOVING, PATCH[1:], False)]
    drawn = {marker.ns: marker for marker in markers(scene.path_shapes(rays, estimate(np.zeros(5))))}
    np.testing.assert_allclose(drawn_points(drawn["steering"]), PATCH[[0, 1, 1, 2]])
    assert drawn["not_steering"].color.a < drawn["steering"].color.a and drawn["labels"].text == "tracking"
    assert not markers(scene.path_shapes(rays, estimate(np.full(5, np.nan))))
