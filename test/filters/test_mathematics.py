"""The filters' own equations against textbook matrix algebra, quadrature and sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import checked_paths, random_scene, true_path
from scipy.linalg import block_diag
from scipy.stats import norm

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.filters import fixed_kalman as kalman
from pmbm_slam_ros.filters.joint.slip import slip_moments
from pmbm_slam_ros.filters.mpmb import cubature
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.likelihood import INNOVATION, innovate, whiten_jacobian
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.world import make_world

STD = np.array([0.1, 0.01, 0.01, 0.01, 0.01])
POSE_STD = np.array([0.3, 0.3, 0.0, 0.01, 0.3])
single_bounces = pytest.mark.parametrize("kind", [geometry.VIRTUAL_ANCHOR, geometry.SCATTERER])


@given(st.integers(0, 2**32 - 1), st.booleans())
def test_update_is_josephs_form_with_the_gain_of_the_free_entries(seed, fixed_map):
    kind, column, size = geometry.VIRTUAL_ANCHOR, 11, 14
    scene, rng = random_scene(seed, kind), np.random.default_rng(seed)
    root = 0.003 * rng.normal(size=(size, size))
    mean, covariance = (
        np.concatenate([scene.pose * [1, 1, 1, 0.9, 1], np.zeros(6), scene.point]),
        root @ root.T,
    )
    scene = scene._replace(pose=mean[:5].copy())
    free = (np.arange(size) < (8 if fixed_map else size)).astype(np.uint8)
    error = STD * rng.normal(size=5)
    path = checked_paths(true_path(scene, kind) + error, np.diag(STD**2))[0]

    innovation, gains = np.zeros(1, INNOVATION)[0], np.empty((5, size))
    receiver = geometry.place_receiver(mean, scene.link)
    kalman.linearize(kind, receiver, scene.link, tuple(scene.point), covariance, column, innovation)
    jacobian = np.insert(innovation["jacobian"], [5] * 6, 0.0, axis=1)
    gain = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + path["noise"])
    gain *= free[:, None]
    kept = np.eye(size) - gain @ jacobian
    expected = mean + gain @ error, kept @ covariance @ kept.T + gain @ path["noise"] @ gain.T

    innovate(path, kind, 1.0, innovation)
    whiten_jacobian(path, kind, innovation)
    kalman.fill_gains(innovation, covariance, column, size, gains)
    kalman.correct(mean, covariance, free, size, gains, innovation["residual"])
    np.testing.assert_allclose(mean, expected[0], atol=1e-8)
    np.testing.assert_allclose(covariance, expected[1], atol=1e-12)


@pytest.mark.parametrize(("seen", "std"), [(0.0, 0.02), (0.03, 0.05), (0.4, 0.05), (-0.2, 1.0)])
def test_slip_moments_agree_with_quadrature(seen, std):
    slips = np.linspace(-4, 4, 80_001)
    prior = (
        0.5 * norm.pdf(slips, scale=0.001)
        + 0.3 * norm.pdf(slips, scale=0.1)
        + 0.2 * norm.pdf(slips, scale=0.5)
    )
    weights = prior * norm.pdf(slips, seen, std)
    mean = np.average(slips, weights=weights)
    variance = min(np.average((slips - mean) ** 2, weights=weights), 1 / (1 / std**2 + 1 / 0.5**2))
    assert slip_moments(1 / std**2, seen / std**2, 0.5, 0.1) == pytest.approx(
        (mean, variance), rel=1e-4, abs=1e-9
    )


def scratch_for(pose_covariance):
    scratch = np.zeros(1, np.dtype(cubature.SCRATCH_FIELDS, align=True))[0]
    cubature.lower_root(block_diag(pose_covariance, np.zeros((3, 3))), scratch["vehicle_root"])
    return scratch


def test_the_root_of_a_singular_covariance_multiplies_back():
    factor = np.random.default_rng(0).normal(size=(8, 3)) * (np.arange(8) != 2)[:, None]
    root = np.empty((8, 8))
    cubature.lower_root(factor @ factor.T, root)
    np.testing.assert_allclose(root @ root.T, factor @ factor.T, atol=1e-9)


@single_bounces
def test_cubature_of_a_path_agrees_with_sampling_across_the_seam(kind):
    scene, rng = random_scene(5, kind), np.random.default_rng(0)
    for _ in range(5):  # turn the vehicle until the path arrives from straight behind
        scene.pose[3] += true_path(scene, kind)[1] - np.pi
    scratch = scratch_for(np.diag(POSE_STD**2))
    cubature.predict_by_cubature(kind, scene.link, scene.pose, scene.point, 0.25 * np.eye(3), scratch)

    draws = rng.normal(size=(600, 8))
    draws = np.vstack([draws, -draws])
    draws = draws @ np.linalg.inv(np.linalg.cholesky(np.cov(draws.T, ddof=0))).T
    moved = (
        scene._replace(pose=scene.pose + POSE_STD * d[:5], point=scene.point + 0.5 * d[5:]) for d in draws
    )
    gaps = np.array([true_path(each, kind) for each in moved]) - scratch["innovation"]["predicted"]
    gaps[:, 1] = (gaps[:, 1] + np.pi) % (2 * np.pi) - np.pi
    assert np.all(np.abs(gaps.mean(0)) < 0.005 * gaps.std(0))
    scale = np.outer(gaps.std(0), gaps.std(0))
    np.testing.assert_allclose(
        np.tril(scratch["innovation"]["covariance"]) / scale,
        np.tril(np.cov(gaps.T, ddof=0)) / scale,
        atol=0.01,
    )


@single_bounces
def test_cubature_of_a_birth_agrees_with_the_inverse_jacobian(kind):
    scene = random_scene(6, kind)
    path = checked_paths(true_path(scene, kind), np.diag(STD**2))[0]
    vehicle = Gaussian(np.pad(scene.pose, (0, 3)), np.diag(np.pad(POSE_STD**2, (0, 3))))
    mean, covariance, scratch = np.empty(3), np.empty((3, 3)), scratch_for(np.diag(POSE_STD**2))
    cubature.bear_by_cubature(
        make_world(Parameters()), kind, scene.link, vehicle, path, scratch, Gaussian(mean, covariance)
    )

    jacobian = np.empty(geometry.JACOBIAN_SHAPE)
    geometry.path_jacobian(
        kind, geometry.place_receiver(scene.pose, scene.link), scene.link, tuple(scene.point), jacobian
    )
    by_pose, inverse = jacobian[:3, :5], np.linalg.inv(jacobian[:3, 5:])
    expected = inverse @ (np.diag(STD[:3] ** 2) + by_pose @ np.diag(POSE_STD**2) @ by_pose.T) @ inverse.T
    np.testing.assert_allclose(mean, scene.point, atol=0.03)
    np.testing.assert_allclose(covariance, expected, atol=0.02 * expected.max())
