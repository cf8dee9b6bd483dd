import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenes import random_scene, true_path
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.mounting import rotation_from_rpy

seeds = st.integers(0, 2**32 - 1)
kinds = st.sampled_from(range(geometry.KINDS))
quick = settings(max_examples=40, deadline=None, derandomize=True)


def predict(kind, pose, link, point):
    path = np.empty(5)
    geometry.predict_path(kind, geometry.place_receiver(pose, link), link, tuple(point), path)
    return path


@quick
@given(seeds, kinds)
def test_paths_agree_with_rays_traced_by_hand(seed, kind):
    scene = random_scene(seed, kind)
    size = geometry.modelled_size(kind)
    predicted = predict(kind, scene.pose, scene.link, scene.point)
    np.testing.assert_allclose(predicted[:size], true_path(scene, kind)[:size], atol=1e-8)


@quick
@given(seeds, kinds)
def test_jacobian_agrees_with_finite_differences(seed, kind):
    scene = random_scene(seed, kind)
    jacobian = np.empty(geometry.JACOBIAN_SHAPE)
    receiver = geometry.place_receiver(scene.pose, scene.link)
    geometry.path_jacobian(kind, receiver, scene.link, tuple(scene.point), jacobian)
    at = np.concatenate([scene.pose, scene.point])
    for column in range(5 if kind == geometry.STATION else 8):
        up, down = at + 1e-6 * np.eye(8)[column], at - 1e-6 * np.eye(8)[column]
        slope = (
            predict(kind, up[:5], scene.link, up[5:]) - predict(kind, down[:5], scene.link, down[5:])
        ) / 2e-6
        np.testing.assert_allclose(jacobian[:, column], slope, atol=1e-6)


def test_mounting_rotation_agrees_with_scipy():
    rpy = (0.3, -0.8, 2.1)
    np.testing.assert_allclose(
        np.transpose(rotation_from_rpy(rpy)), Rotation.from_euler("xyz", rpy).as_matrix()
    )


def test_reflection_point_lies_on_the_wall():
    point = geometry.reflection_point((0.0, 0.0, 40.0), (200.0, 0.0, 40.0), (50.0, 30.0, 0.0))
    assert point == pytest.approx((100.0, 20.0, 40.0 / 3.0))
