"""The best assignment and Murty's ranking against enumeration and SciPy."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from pmbm_slam_ros.association.assignment import FRESH, best_assignment, make_assigner
from pmbm_slam_ros.association.belief import make_association
from pmbm_slam_ros.association.murty import make_ranking, rank_assignments

SPARE = 2  # the arrays are larger than the problem, as in the filters


def random_table(seed, landmarks, paths, ties=False):
    random = np.random.default_rng(seed)
    table = make_association(landmarks + SPARE, paths + SPARE)
    for weights in (table.detected, table.missed, table.fresh):
        logs = random.integers(0, 2, weights.shape) if ties else random.normal(0, 4, weights.shape)
        weights[...] = np.exp(logs)
    table.detected[random.random(table.detected.shape) < 0.3] = 0.0
    return table


def log_weight(table, landmarks, chosen):
    factors = [table.fresh[j] if i == FRESH else table.detected[i, j] for j, i in enumerate(chosen)]
    factors += [table.missed[i] for i in range(landmarks) if i not in chosen]
    taken = [i for i in chosen if i != FRESH]
    return sum(map(math.log, factors)) if all(factors) and len(set(taken)) == len(taken) else -math.inf


@settings(deadline=None, derandomize=True, max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    landmarks=st.integers(0, 4),
    paths=st.integers(0, 4),
    most=st.sampled_from([1, 2, 7, 300]),
    depth=st.sampled_from([3.5, math.inf]),
    ties=st.booleans(),
)
def test_murty_agrees_with_enumeration(seed, landmarks, paths, most, depth, ties):
    table = random_table(seed, landmarks, paths, ties)
    every = itertools.product(range(FRESH, landmarks), repeat=paths)
    logs = sorted((log_weight(table, landmarks, chosen) for chosen in every), reverse=True)
    expected = [value for value in logs if value > logs[0] - depth][:most]

    ranking = make_ranking(landmarks + SPARE, paths + SPARE, most)
    count = rank_assignments(table, landmarks, paths, most, depth, ranking)

    found = [tuple(row[:paths]) for row in ranking.chosen[:count]]
    assert len(set(found)) == count
    assert list(ranking.log_weights[:count]) == pytest.approx(expected, abs=1e-9)
    assert [log_weight(table, landmarks, chosen) for chosen in found] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("landmarks", "paths"), [(30, 12), (12, 30), (25, 25)])
def test_best_assignment_agrees_with_scipy(landmarks, paths):
    work, chosen = make_assigner(landmarks + SPARE, paths), np.zeros(paths, np.int64)
    for seed in range(20):
        table = random_table(seed, landmarks, paths)
        odds = table.detected[:landmarks, :paths].T / table.missed[:landmarks]
        with np.errstate(divide="ignore"):
            gains = np.log(np.hstack([odds, np.diag(table.fresh[:paths])]))
        columns = linear_sum_assignment(-gains)[1]

        best = best_assignment(table, landmarks, paths, work, chosen)

        assert list(chosen) == [i if i < landmarks else FRESH for i in columns]
        assert best == pytest.approx(log_weight(table, landmarks, list(chosen)))
