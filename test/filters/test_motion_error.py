"""`joint` over a gap in the odometry, or on wheels that slip."""

import math

import numpy as np
import pytest
from slam.helpers import bare

from pmbm_slam_ros.filters import make_filter
from pmbm_slam_ros.models.motion import MotionStep
from pmbm_slam_ros.slam.beliefs import initial_belief

SECONDS, DENSITY = 0.02, 9.0


def variances_after(steps, error_lasts):
    parameters = bare({"filter": "joint"})
    tracker = make_filter(parameters, initial_belief(parameters), np.ones(1, np.int64))
    std = math.sqrt(DENSITY * SECONDS)
    for _ in range(steps):
        tracker.predict(
            MotionStep(SECONDS, position_std=std, heading_std=0.01 * std, error_lasts=error_lasts)
        )
    return tracker.vehicle().covariance.diagonal()[[0, 1, 3]] / [1.0, 1.0, 1e-4]


@pytest.mark.parametrize("steps", [5, 50, 250])
def test_an_error_that_lasts_adds_the_variance_of_an_integrated_gauss_markov_process(steps):
    """That is q (t - τ (1 - exp(-t / τ))) with τ = 1 s, where white noise has q t."""
    seconds = steps * SECONDS
    expected = DENSITY * (seconds - 1.0 + math.exp(-seconds))
    assert variances_after(steps, True) == pytest.approx(expected, rel=0.02)
    assert variances_after(steps, False) == pytest.approx(DENSITY * seconds, rel=0.02)
