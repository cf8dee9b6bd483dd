"""The Gaussian sum of a landmark that one path does not fix, against sampling and least squares."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from pmbm_slam_ros.config.physical import Antenna, Station
from pmbm_slam_ros.models.gaussian_sum import (
    COMPONENT,
    COMPONENTS,
    locate,
    moments,
    predict_component,
    seed_sum,
    update_component,
)
from pmbm_slam_ros.models.geometry import place_receiver
from pmbm_slam_ros.models.likelihood import INNOVATION
from pmbm_slam_ros.models.mounting import make_link
from pmbm_slam_ros.models.paths import PATH

LINK, STD = make_link(0, Station((1.0, 2.0, 0.0)), Antenna(), True), 0.1


def receiver_at(x, y):
    return place_receiver(np.array([x, y, 0.0, 0.7, 0.0]), LINK)


def range_path(metres):
    path = np.zeros(1, PATH)[0]
    path["value"][0], path["measured"][0], path["noise"] = metres, 1, np.diag([STD**2, 1, 1, 1, 1])
    return path


def ring(metres):
    components = np.zeros(COMPONENTS, COMPONENT)
    seed_sum(True, receiver_at(0.0, 0.0), LINK, range_path(metres), components)
    return components


def test_a_range_seeds_an_even_ring():
    points = np.array([locate(each)[0] for each in ring(12.0)])
    assert np.linalg.norm(points, axis=1) == pytest.approx(12.0)
    steps = np.linalg.norm(points - np.roll(points, 1, axis=0), axis=1)
    assert steps == pytest.approx(24.0 * np.sin(np.pi / COMPONENTS))


def test_the_moments_are_those_of_samples():
    rng, components, covariance = np.random.default_rng(0), ring(12.0)[:3], np.zeros((3, 3))
    components["weight"] = 0.5, 0.3, 0.2
    components["covariance"][:, 1:, 1:] = np.diag([0.3, 0.02, 0.03]) ** 2
    picked = components[rng.choice(3, 200_000, p=components["weight"])]
    reach, azimuth, elevation = (
        picked["mean"][:, 1:] + rng.normal(size=(len(picked), 3)) * [0.3, 0.02, 0.03]
    ).T
    level = reach * np.cos(elevation)
    samples = np.array([level * np.cos(azimuth), level * np.sin(azimuth), reach * np.sin(elevation)])
    assert moments(components, covariance) == pytest.approx(samples.mean(axis=1), abs=0.03)
    assert covariance == pytest.approx(np.cov(samples), rel=0.03, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_nearest_component_ends_at_the_least_squares_point(seed):
    rng, innovation = np.random.default_rng(seed), np.zeros(1, INNOVATION)[0]
    turns, bearing = np.linspace(0.0, 4.0, 80), rng.uniform(0.0, 2.0 * np.pi)
    route = 3.0 * np.column_stack([np.sin(turns), 1.0 - np.cos(turns)])
    image = 15.0 * np.array([np.cos(bearing), np.sin(bearing)])
    ranges = np.linalg.norm(route - image, axis=1) + STD * rng.normal(size=len(route))
    nearest = ring(ranges[0])[np.argsort([np.hypot(*locate(each)[0][:2] - image) for each in ring(15.0)])[:1]]
    for place, metres in zip(route[1:], ranges[1:], strict=True):
        predict_component(receiver_at(*place), LINK, np.zeros((5, 5)), 0.0, nearest[0], innovation)
        update_component(range_path(metres), 1.0, nearest[0], innovation)
    nearest["weight"], covariance = 1.0, np.zeros((3, 3))
    point = moments(nearest, covariance)[:2]
    fit = least_squares(lambda at: (np.linalg.norm(route - at, axis=1) - ranges) / STD, image)
    assert np.linalg.norm(fit.jac @ (point - fit.x)) < 1.0
    assert np.linalg.eigvals(covariance[:2, :2] @ fit.jac.T @ fit.jac) == pytest.approx(1.0, abs=0.3)
