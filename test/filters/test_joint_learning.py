"""What `joint` learns beyond the map: the odometry's noise and slopes. And what it must not: a turn."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.spatial.transform import Rotation
from scipy.stats import norm
from slam.helpers import errors, lap, rms, run

from pmbm_slam_ros.evaluation.track import Track, state_errors
from pmbm_slam_ros.filters.joint import process_noise, tuning
from pmbm_slam_ros.filters.joint.belief import make_belief
from pmbm_slam_ros.filters.joint.invariance import align_covariance, align_jacobian
from pmbm_slam_ros.filters.joint.state import add_gaussian
from pmbm_slam_ros.models.measurement import make_measurement
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.models.world import make_world

seeds = st.integers(0, 2**32 - 1)
WORLD = make_world(lap({"duration": 1.0}).parameters)
learn_process_noise = process_noise.learn_process_noise


# Called from Python, an inner kernel is not compiled, so these call them.
@numba.njit(_nrt=False)
def call_align(belief):
    align_covariance(belief)


@numba.njit(_nrt=False)
def call_align_jacobian(state, measurement):
    align_jacobian(state, measurement, 11)


@numba.njit(_nrt=False)
def call_learn(belief):
    learn_process_noise(belief.state, belief.totals["process_noise"], 0, belief.totals["now"], belief.tuning)


def turned(mean, rotation_vector):
    """The vehicle's eleven entries and a landmark's three, after a turn of the whole scene."""
    turn, result = Rotation.from_rotvec(rotation_vector), mean.copy()
    result[:3], result[11:] = turn.apply(mean[:3]), turn.apply(mean[11:])
    result[[9, 10, 3]] = (turn * Rotation.from_euler("xyz", mean[[9, 10, 3]])).as_euler("xyz")
    return result


def covariance_of_a_turn(mean):
    slopes = np.array([(turned(mean, step) - turned(mean, -step)) / 2e-6 for step in 1e-6 * np.eye(3)])
    return slopes.T @ slopes


@given(seeds)
def test_an_unknown_turn_of_the_scene_stays_one_when_points_move(seed):
    rng, belief = np.random.default_rng(seed), make_belief(WORLD, tuning.STREET)
    state, mean, points = belief.state, rng.uniform(-1.0, 1.0, 14), [0, 1, 2, 11, 12, 13]
    add_gaussian(state, Gaussian(mean[:11], np.eye(11)))
    belief.tracks[1]["block"][1], belief.totals["count"] = (
        add_gaussian(state, Gaussian(mean[11:], np.eye(3))),
        2,
    )
    state.covariance[:14, :14] = covariance_of_a_turn(mean)
    state.mean[points] += rng.uniform(0.5, 2.0, 6)
    call_align(belief)
    np.testing.assert_allclose(state.covariance[:14, :14], covariance_of_a_turn(state.mean[:14]), atol=1e-6)


@given(seeds)
def test_a_jacobian_that_is_taken_after_points_have_moved_is_blind_to_the_priors_turn(seed):
    rng, state = np.random.default_rng(seed), make_belief(WORLD, tuning.STREET).state
    prior = rng.uniform(-1.0, 1.0, 14)
    add_gaussian(state, Gaussian(prior, np.eye(14)))
    state.mean[[0, 1, 2, 11, 12, 13]] += rng.uniform(0.5, 2.0, 6)
    blind = null_space(covariance_of_a_turn(state.mean[:14]), 1e-8).T
    measurement = make_measurement(np.zeros(5), np.ones(5), {0: rng.normal(size=(5, 11)) @ blind})[0]
    assert np.abs(measurement["jacobian"][:, :14] @ covariance_of_a_turn(prior)).max() > 0.01
    call_align_jacobian(state, measurement)
    np.testing.assert_allclose(measurement["jacobian"][:, :14] @ covariance_of_a_turn(prior), 0.0, atol=1e-6)


@given(seeds)
def test_the_odometrys_noise_is_bayes_rule_over_its_levels(seed):
    """Each sum of noise, with the prior N(0, applied), has been measured as `seen`."""
    rng, belief, seconds = np.random.default_rng(seed), make_belief(WORLD, tuning.STREET), 0.7
    seen, error, applied = 0.3 * rng.normal(size=3), rng.uniform(0.01, 0.2, 3), rng.uniform(0.1, 0.7, 3)
    variances = 1.0 / (1.0 / applied + 1.0 / error)
    add_gaussian(belief.state, Gaussian(variances * seen / error, np.diag(variances)))
    noise = belief.totals["process_noise"]
    process_noise.begin_learning(noise, np.ones(3), 1.0)
    noise["applied"], belief.totals["now"]["seconds"] = applied, seconds
    call_learn(belief)

    levels = np.array([64, 8, 1, 1 / 4, 1 / 16, 1 / 64])[np.indices((6, 6, 6)).reshape(3, -1).T]
    weights = noise["prior"].ravel() * norm.pdf(seen, 0.0, np.sqrt(levels * seconds + error)).prod(axis=1)
    expected = np.average(
        np.minimum(tuning.STREET.odometry_margin * levels, np.maximum(levels, 1.0)), axis=0, weights=weights
    )
    assert noise["factor"] == pytest.approx(expected)


def pooled(drives):
    error, nees = np.hstack([errors(drive, run(drive)[1]) for drive in drives])
    return rms(error), nees.mean()


def test_odometry_that_is_better_than_stated_is_found_out(monkeypatch):
    scene = {"duration": 15.0, "stated.motion.std": [0.5, 0.5, 0.0, 0.03, 0.3]}
    drives = [lap(scene, seed, "street") for seed in range(3)]
    learned, nees = pooled(drives)
    monkeypatch.setattr(tuning, "STREET", tuning.STREET._replace(odometry_margin=np.inf))
    assert learned < 0.9 * pooled(drives)[0] and nees < 2.0


def test_upright_walls_hold_the_height_on_hills_that_nobody_stated(monkeypatch):
    drives = [lap({"duration": 15.0, "flaws.kinds": "usual,slopes"}, seed, "city") for seed in range(4)]

    def height_error():
        return rms(np.hstack([state_errors(Track.of(run(each)[1]), each.truth)[:, 2] for each in drives]))

    levelled = height_error()
    monkeypatch.setattr(tuning, "STREET", tuning.STREET._replace(least_upright=1.0))
    assert levelled < 0.6 * height_error()
