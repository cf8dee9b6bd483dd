from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pmbm_slam_ros.config import Motion, Parameters
from pmbm_slam_ros.models import motion

STATE = np.array([3.0, -2.0, 1.0, 0.7, 40.0, 0.5, 0.03, 0.2, -0.1])
STEP = motion.MotionStep(0.5, 5.0, 0.4, 0.16, 0.1, 0.02)


def advanced(kind, state):
    state, transition = state.copy(), np.empty((9, 9))
    motion.advance(kind, STEP, state, transition)
    return state, transition


@pytest.mark.parametrize(
    "kind", [motion.ODOMETRY, motion.CONSTANT_TURN, motion.RANDOM_WALK, motion.CONSTANT_VELOCITY]
)
def test_transition_agrees_with_finite_differences(kind):
    slopes = [(advanced(kind, STATE + d)[0] - advanced(kind, STATE - d)[0]) / 2e-6 for d in 1e-6 * np.eye(9)]
    np.testing.assert_allclose(advanced(kind, STATE)[1], np.transpose(slopes), atol=1e-7)


def test_constant_turn_agrees_with_numerical_integration():
    state = np.array([3.0, -2.0, 1.0, 0.7, 40.0, 0.0, 22.0, 0.9, 0.0])
    path = solve_ivp(
        lambda _, s: [22 * np.cos(s[2]), 22 * np.sin(s[2]), 0.9], (0, 0.5), [3, -2, 0.7], rtol=1e-10
    )
    np.testing.assert_allclose(advanced(motion.CONSTANT_TURN, state)[0][[0, 1, 3]], path.y[:, -1], atol=1e-6)


def test_prediction_in_place_is_the_matrix_product():
    model = motion.make_motion_model(replace(Parameters(), motion=Motion()))
    root = np.random.default_rng(0).normal(size=(14, 14))
    mean, covariance = np.concatenate([STATE, np.zeros(5)]), root @ root.T
    whole = np.eye(14)
    whole[:9, :9] = advanced(model.kind, STATE)[1]
    noise = np.pad(model.variance_rates * 0.5, (0, 5)) + np.pad([0.01, 0.01, 0, 0.0004], (0, 10))
    expected = whole @ covariance @ whole.T + np.diag(noise)
    motion.predict_gaussian(model, STEP, mean, covariance, 14, np.empty((9, 9)))
    np.testing.assert_allclose(covariance, expected, atol=1e-10)
