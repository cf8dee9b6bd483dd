from dataclasses import replace

import numpy as np
import pytest
from scenes import checked_paths, random_scene, true_path
from scipy.stats import chi2, multivariate_normal

from pmbm_slam_ros.config import Parameters, Tuning
from pmbm_slam_ros.models import geometry
from pmbm_slam_ros.models.birth import BIRTH, initialize_landmark
from pmbm_slam_ros.models.geometry import PATH_SIZE
from pmbm_slam_ros.models.likelihood import INNOVATION, path_likelihood
from pmbm_slam_ros.models.world import make_world

STD = np.array([0.1, 0.01, 0.01, 0.01, 0.01])
NOISE = np.diag(STD**2)
SPANS = np.array([400, 2 * np.pi, np.pi, 2 * np.pi, np.pi])
PAPER = make_world(replace(Parameters(), tuning=Tuning(world="paper")))
STREET = make_world(Parameters())
SINGLE_BOUNCES = [geometry.VIRTUAL_ANCHOR, geometry.SCATTERER]


def born(world, kind, scene, path):
    birth, receiver = np.zeros(1, BIRTH)[0], geometry.place_receiver(scene.pose, scene.link)
    innovation = np.zeros(1, INNOVATION)[0]
    return initialize_landmark(
        world, kind, receiver, scene.link, path, np.zeros((5, 5)), innovation, birth
    ), birth


@pytest.mark.parametrize("measured", [[1, 1, 1, 1, 1], [1, 1, 0, 1, 0], [1, 0, 0, 0, 1]])
def test_likelihood_is_scipys_density_over_the_clutters(measured):
    used, rng = np.array(measured, bool), np.random.default_rng(0)
    root = rng.normal(size=(5, 5)) * STD[:, None]
    innovation = np.zeros(1, INNOVATION)[0]
    innovation["predicted"] = 100.0, np.pi - 0.001, 0.1, 0.2, 0.3
    innovation["covariance"] = root @ root.T
    value = innovation["predicted"] + STD - [0, 2 * np.pi, 0, 0, 0]
    density = multivariate_normal(cov=(root @ root.T + NOISE)[np.ix_(used, used)]).pdf(STD[used])
    likelihood = path_likelihood(PAPER, checked_paths(value, NOISE, used)[0], geometry.SCATTERER, innovation)
    assert likelihood == pytest.approx(density * SPANS[used].prod())


@pytest.mark.parametrize("kind", SINGLE_BOUNCES)
def test_birth_agrees_with_the_integral_on_a_grid(kind):
    scene = random_scene(1, kind)
    value = true_path(scene, kind) + STD * [1, -1, 0.5, 1, -0.5]
    weight, birth = born(PAPER, kind, scene, checked_paths(value, NOISE)[0])

    root, ticks = np.linalg.cholesky(birth["covariance"]), np.arange(-5.0, 5.1)
    points = birth["point"] + np.stack(np.meshgrid(ticks, ticks, ticks), -1).reshape(-1, 3) @ root.T
    density = multivariate_normal(value, NOISE).pdf(
        [true_path(scene._replace(point=p), kind) for p in points]
    )
    integral = density.sum() * np.linalg.det(root) * SPANS.prod()
    assert weight == pytest.approx(0.95 * 2.37e-6 * integral, rel=0.02)
    np.testing.assert_allclose(birth["point"], np.average(points, 0, density), atol=0.02)
    spread = np.cov(points.T, aweights=density, ddof=0)
    np.testing.assert_allclose(birth["covariance"], spread, atol=0.03 * spread.max())


def test_on_a_street_an_image_is_born_at_the_birth_rate():
    scene = random_scene(2, geometry.MULTI_BOUNCE)
    path = checked_paths(true_path(scene, geometry.MULTI_BOUNCE), NOISE)[0]
    assert born(STREET, geometry.MULTI_BOUNCE, scene, path)[0] == pytest.approx(STREET.birth_rate, rel=0.025)


@pytest.mark.parametrize("kind", SINGLE_BOUNCES)
def test_birth_follows_the_pose_as_its_derivative_says(kind):
    scene = random_scene(3, kind)
    path = checked_paths(true_path(scene, kind), NOISE)[0]
    _, birth = born(STREET, kind, scene, path)
    shift = np.array([1, -2, 1, 0.05, 2]) * 1e-3
    _, moved = born(STREET, kind, scene._replace(pose=scene.pose + shift), path)
    change = true_path(scene._replace(pose=scene.pose + shift), kind) - true_path(scene, kind)
    np.testing.assert_allclose(moved["point"] - birth["point"], -birth["gain"] @ change, atol=2e-5)


@pytest.mark.parametrize("kind", SINGLE_BOUNCES)
def test_the_departure_places_a_landmark_whose_arrival_is_not_measured(kind):
    scene = random_scene(4, kind)
    weight, birth = born(
        STREET, kind, scene, checked_paths(true_path(scene, kind), NOISE, [True, False, False, True, True])[0]
    )
    assert weight > 0
    np.testing.assert_allclose(birth["point"], scene.point, atol=1e-6)


@pytest.mark.parametrize("probability", [0.5, 0.99, 0.999999, 1 - 1e-12])
def test_the_gate_holds_its_share_of_the_paths(probability):
    world = make_world(Parameters(tuning=Tuning(world="paper", gate_probability=probability)))
    assert chi2.sf(world.gate, PATH_SIZE) == pytest.approx(1 - probability, rel=1e-9, abs=0)
