"""The solver, the Jacobians and the bound, each against a dense or numerical calculation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmbm_slam_ros.evaluation.bound import bound_variances
from pmbm_slam_ros.evaluation.smoothing_bound import smoothing_variances
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.survey.first_fit import filter_drive
from pmbm_slam_ros.survey.least_squares import NormalEquations, Rows
from pmbm_slam_ros.survey.planes import plane_rows
from pmbm_slam_ros.survey.smoother import smooth


def dense(rows, size):
    count, height, _ = rows.jacobian.shape
    matrix = np.zeros((count, height, size))
    for entries, jacobian, block in zip(rows.entries, rows.jacobian, matrix, strict=True):
        np.add.at(block.T, entries, jacobian.T)
    return matrix.reshape(-1, size)


@given(st.integers(0, 2**31), st.integers(4, 40))
def test_the_step_and_the_marginals_are_those_of_the_dense_problem(seed, size):
    rng = np.random.default_rng(seed)
    free = np.append(True, rng.random(size - 1) < 0.8)
    priors = Rows(np.arange(size)[:, None], np.ones((size, 1, 1)), rng.normal(size=(size, 1)))
    rows = Rows(rng.integers(size, size=(size, 3)), rng.normal(size=(size, 2, 3)), rng.normal(size=(size, 2)))
    wanted = rng.integers(size, size=(3, 4))
    equations = NormalEquations([priors, rows], free, [wanted])

    matrix = np.vstack([dense(priors, size), dense(rows, size)])[:, free]
    residual = np.append(priors.residual, rows.residual)
    covariance = np.zeros((size, size))
    covariance[np.ix_(free, free)] = np.linalg.inv(matrix.T @ matrix)
    best = np.linalg.lstsq(matrix, residual, rcond=None)[0]
    assert equations.first_step.change[free] == pytest.approx(best, abs=1e-6)
    assert equations.step([priors, rows]).change == pytest.approx(equations.first_step.change, abs=1e-6)
    assert not equations.first_step.change[~free].any()
    marginals = equations.marginals()
    assert marginals.variances(np.arange(size)) == pytest.approx(covariance.diagonal(), abs=1e-6)
    assert marginals.blocks(wanted) == pytest.approx(
        covariance[wanted[:, :, None], wanted[:, None]], abs=1e-6
    )


@given(st.integers(0, 2**31))
def test_two_stations_images_in_one_wall_are_coplanar_and_no_others(seed):
    rng = np.random.default_rng(seed)
    normal = rng.normal(size=3)
    normal /= np.linalg.norm(normal)
    stations = 30 * normal + rng.uniform(-10, 10, (2, 3))
    anchors = stations - 2 * np.outer(stations @ normal, normal)
    values, entries = np.hstack([anchors, stations]).ravel(), np.arange(12)[None]
    assert plane_rows(values, entries).residual == pytest.approx(0, abs=1e-9)
    values[6:9] += normal
    assert np.linalg.norm(plane_rows(values, entries).residual) > 10


def test_the_jacobian_of_every_measurement_predicts_a_small_change(monkeypatch):
    sensors = {"imu.rate": 2, "fixes.rate": 2, "fixes.outlier_share": 0}
    changes = {"duration": 5, "scan_rate": 4, "flaws.kinds": "sway", "receiver": sensors}
    drive = simulate(load_scenario("city", changes), 0)
    graph, _ = smooth([filter_drive(drive.parameters, list(drive.events()))])
    monkeypatch.setattr(Rows, "weighted", lambda rows, weights: rows)
    assert len(graph.landmarks) > 3

    before, size = list(graph.rows(1.0)), len(graph.variables.values)
    change = 1e-6 * np.random.default_rng(0).normal(size=size)
    graph.variables.values += change
    graph.move_sightings()
    for one, other in zip(before, graph.rows(1.0), strict=True):
        if one.residual.size:
            actual, predicted = (one.residual - other.residual).ravel(), dense(one, size) @ change
            assert np.linalg.norm(actual - predicted) < 0.02 * np.linalg.norm(actual)


def test_the_smoothing_bound_is_below_the_filters_and_ends_on_it():
    drive = simulate(load_scenario("lap"), 3)
    smoothing, filtering = smoothing_variances(drive), bound_variances(drive)
    assert smoothing[-1] == pytest.approx(filtering[-1], rel=0.01, abs=1e-6)
    assert (smoothing <= 1.01 * filtering + 1e-6).all()
    assert smoothing[:, :2].mean() < 0.5 * filtering[:, :2].mean()
