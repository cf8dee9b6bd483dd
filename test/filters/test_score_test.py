"""The score tests: of a station's position, and of a slope that nobody stated."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from slam.helpers import causes, errors, lap, rms, run, street, sure_and_wrong

from pmbm_slam_ros.filters.joint import tuning
from pmbm_slam_ros.filters.joint.score_test import TESTED_SHARE, if_freed, log_odds_of, set_free
from pmbm_slam_ros.filters.joint.state import add_gaussian, make_state
from pmbm_slam_ros.filters.joint.update import make_update
from pmbm_slam_ros.models.motion import Gaussian
from pmbm_slam_ros.slam import constants


def kalman(mean, std, jacobian, measured):
    """The posterior, and the log-likelihood of a measurement with unit noise."""
    prior = np.diag(std**2)
    total = jacobian @ prior @ jacobian.T + np.eye(len(measured))
    gain = prior @ jacobian.T @ np.linalg.inv(total)
    posterior = Gaussian(mean + gain @ (measured - jacobian @ mean), prior - gain @ total @ gain.T)
    return posterior, multivariate_normal(jacobian @ mean, total).logpdf(measured)


@given(st.integers(0, 2**32 - 1))
def test_a_narrow_prior_tells_what_a_filter_with_the_wide_one_would_have_found(seed):
    rng = np.random.default_rng(seed)
    stated, wide, jacobian = 10.0 * rng.normal(size=7), rng.uniform(0.5, 2.0, 7), rng.normal(size=(6, 7))
    measured = jacobian @ (stated + wide * rng.uniform(-1.0, 1.0, 7))
    is_tested = np.arange(7) >= 4
    (free, likely), (exact, null), (narrow, _) = (
        kalman(stated, wide * np.where(is_tested, share, 1.0), jacobian, measured)
        for share in (1.0, 0.0, TESTED_SHARE)
    )
    state = make_state()
    add_gaussian(state, narrow, stated=stated, prior_variance=(TESTED_SHARE * wide) ** 2)
    freed = if_freed(state, slice(4, 7))
    assert freed.log_odds == pytest.approx(likely - null, abs=1e-3)
    assert freed.shifts == pytest.approx(free.mean - exact.mean, abs=1e-3)
    assert freed.spread @ freed.spread.T == pytest.approx(free.covariance - exact.covariance, abs=1e-3)


@numba.njit(_nrt=False)
def call_set_free(state, update, entry):
    log_odds = log_odds_of(state, entry)
    set_free(state, update, entry)
    return log_odds


@given(st.integers(0, 2**32 - 1))
def test_an_entry_that_is_set_free_is_as_though_it_had_been_free_all_along(seed):
    rng = np.random.default_rng(seed)
    wide, jacobian = rng.uniform(0.5, 2.0, 4), rng.normal(size=(3, 4))
    measured = jacobian @ (wide * rng.uniform(-1.0, 1.0, 4))
    (free, likely), (_, null), (narrow, _) = (
        kalman(np.zeros(4), wide * [1.0, 1.0, share, 1.0], jacobian, measured)
        for share in (1.0, 0.0, TESTED_SHARE)
    )
    state = make_state()
    add_gaussian(state, narrow, prior_variance=(TESTED_SHARE * wide) ** 2, tested=[0, 0, 1, 0])
    assert call_set_free(state, make_update(1e9), 2) == pytest.approx(likely - null, abs=1e-6)
    np.testing.assert_allclose(state.mean[:4], free.mean, atol=1e-6)
    np.testing.assert_allclose(state.covariance[:4, :4], free.covariance, atol=1e-6)


def test_a_slope_with_no_information_behind_it_moves_nothing():
    state, narrow = make_state(), TESTED_SHARE**2
    merged = Gaussian(np.array([0.0, 50.0 * narrow]), np.array([[1.0, narrow], [narrow, 1.001 * narrow]]))
    add_gaussian(state, merged, prior_variance=narrow, tested=[0, 1])
    assert if_freed(state, slice(1, 2)).log_odds == 0.0 == call_set_free(state, make_update(1e9), 1)
    assert np.abs(state.mean[:2]).max() < 1e-3


def test_a_misplaced_station_that_passes_for_a_wrong_aim_is_named(monkeypatch):
    drives = [street({"duration": 12.0}, seed) for seed in range(3)]

    def sure_and_wrong_and_causes():
        count, named = 0, ""
        for drive in drives:
            moved = np.add(drive.parameters.base_stations["street1"].position, [3.0, 4.0, 0.0]).tolist()
            estimates = run(drive, {"base_stations.street1.position": moved})[1]
            count, named = count + sure_and_wrong(drive, estimates), f"{named} {causes(estimates)}"
        return count, named

    tested, named = sure_and_wrong_and_causes()
    monkeypatch.setattr(
        constants, "TUNED", constants.TUNED._replace(misplaced_score=np.inf, misplaced_log_odds=-np.inf)
    )
    assert "street1 seems to stand" in named and tested < 0.5 * sure_and_wrong_and_causes()[0]


@pytest.mark.parametrize("seed", range(3))
def test_stations_that_stand_as_stated_are_neither_blamed_nor_moved(seed):
    drive = street({"duration": 12.0, "flaws.kinds": "usual"}, seed)
    slam, estimates = run(drive)
    assert not any(each.cause for each in estimates[10:]) and estimates[-1].covariance[0, 0] < 0.5**2
    for name, learned in slam.calibration().base_stations.items():
        assert (learned.position, learned.position_std) == (
            drive.parameters.base_stations[name].position,
            None,
        )


def test_slopes_that_nobody_stated_are_climbed(monkeypatch):
    drives = [lap({"duration": 15.0, "flaws.kinds": "usual,slopes"}, seed, "city") for seed in range(8)]

    def scores():
        runs = [errors(drive, run(drive)[1]) for drive in drives]
        return np.array([(rms(error), nees.mean()) for error, nees in runs]).T

    climbed, nees = scores()
    monkeypatch.setattr(tuning, "STREET", tuning.STREET._replace(climb_log_odds=np.inf))
    # A geometric mean, since without the grade a run now and then diverges.
    assert np.exp(np.log(climbed / scores()[0]).mean()) < 0.8 and nees.mean() < 2.0
