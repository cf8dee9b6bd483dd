import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.drive import Drive, Truth
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.evaluation.track import truth_at
from pmbm_slam_ros.records import Estimate, RadioMap, Status

SECOND = 1_000_000_000
NO_MAP = RadioMap("map", (), ())


def estimate(second, state, covariance=None, step=1e-3):
    covariance = np.eye(5) if covariance is None else covariance
    return Estimate(
        second * SECOND, Status.TRACKING, np.array(state, float), covariance, 0.0, np.eye(2), step
    )


def truth_of(seconds, states):
    return Truth(np.array(seconds) * SECOND, np.array(states, float))


def test_a_clock_bias_that_is_stated_as_unknown_is_not_scored():
    estimates = [estimate(0, [3, 0, 0, 0, 0], np.diag([9, 9, 0, 1, 1e12])), estimate(1, [3, 0, 0, 0, 302])]
    scores = score(
        Drive(Parameters(), (), truth=truth_of([0, 1], [[0, 0, 0, 0, 300]] * 2)), estimates, NO_MAP
    )
    assert (scores["scans_scored"], scores["position_rmse_m"], scores["clock_bias_rmse_m"]) == (2, 3, 2)


def test_scores_by_hand():
    truth = truth_of([0, 1, 2], [[0, 0, 0, 3.1, 10]] * 3)
    covariance = np.eye(5)
    covariance[:2, :2] = [[4.0, 1.0], [1.0, 2.0]]
    estimates = [
        estimate(0, [np.nan] * 5, step=1e-3),
        estimate(1, [3, 4, 99, -3.1, 12], covariance, step=2e-3),
        estimate(2, [0, 0, 99, 3.1, 10], step=9e-3),
    ]
    scores = score(Drive(Parameters(), (), truth=truth), iter(estimates), NO_MAP)
    error = np.array([3.0, 4.0])
    assert scores.pop("ms_per_scan") == pytest.approx({"median": 2.0, "p99": 8.86, "max": 9.0})
    assert scores == pytest.approx(
        {
            "scans": 3,
            "scans_without_pose": 1,
            "scans_scored": 2,
            "position_rmse_m": 5 / math.sqrt(2),
            "heading_rmse_deg": math.degrees(2 * math.pi - 6.2) / math.sqrt(2),
            "clock_bias_rmse_m": math.sqrt(2),
            "position_nees": error @ np.linalg.solve(covariance[:2, :2], error) / 4,
        }
    )


def test_what_cannot_be_scored_is_still_valid_json():
    drive = Drive(Parameters(), (), truth=truth_of([100], [[0] * 5]))
    for estimates in ([], [estimate(0, [0] * 5)]):
        assert (
            json.loads(json.dumps(score(drive, estimates, NO_MAP), allow_nan=False))["position_rmse_m"]
            is None
        )
    assert "position_rmse_m" not in score(Drive(Parameters(), ()), [], NO_MAP)


def test_an_exactly_known_position_has_no_nees():
    drive = Drive(Parameters(), (), truth=truth_of([0, 1], [[0] * 5] * 2))
    estimates = [estimate(0, [0] * 5, np.zeros((5, 5))), estimate(1, [2, 0, 0, 0, 0])]
    assert score(drive, estimates, NO_MAP)["position_nees"] == 2.0


def test_truth_is_neither_extrapolated_nor_carried_over_a_hole():
    seconds = [0, 1, 2, 3, 60, 61]
    truth = truth_of(seconds, [[second, 0, 0, 0, 0] for second in seconds])
    stamps = (np.array([-1, -0.0005, 2.5, 3, 30, 60, 61.0005, 62]) * SECOND).astype(np.int64)
    np.testing.assert_allclose(truth_at(truth, stamps)[:, 0], [np.nan, 0, 2.5, 3, np.nan, 60, 61, np.nan])


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(0, 1_800_000_000 * SECOND), st.integers(0, 1000), st.floats(-3.14, 3.14), st.floats(-3, 3))
def test_interpolation_is_exact_at_any_epoch_and_heading(epoch, offset, heading, turn):
    end = math.remainder(heading + turn, math.tau)
    truth = Truth(
        np.array([epoch, epoch + 1000]), np.array([[0, 0, 0, heading, 0], [1000, 0, 0, end, 0]], float)
    )
    state = truth_at(truth, np.array([epoch + offset]))[0]
    assert state[0] == pytest.approx(offset)
    assert math.remainder(state[3] - heading - turn * offset / 1000, math.tau) == pytest.approx(0, abs=1e-9)
