import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmbm_slam_ros.association.belief import bethe_log_likelihood, make_association, propagate_beliefs
from pmbm_slam_ros.config.particle_filter import ParticleFilter
from pmbm_slam_ros.filters.particle.maps import NONE, Events
from pmbm_slam_ros.filters.particle.pmb import PmbMaps

quick = settings(max_examples=60, deadline=None, derandomize=True)
problems = given(st.integers(0, 2**32 - 1), st.integers(1, 4), st.integers(1, 4))


def solve(rng, pairs, decades):
    table = make_association(*pairs.shape)
    table.detected[:] = pairs * 10 ** rng.uniform(-1, decades, pairs.shape)
    table.missed[:] = rng.uniform(0.05, 1, len(table.missed))
    table.fresh[:] = rng.uniform(0.1, 3, len(table.fresh))
    propagate_beliefs(table, *pairs.shape)
    return table, np.array([in_a_particle(table), bethe_log_likelihood(table, *pairs.shape)])


def in_a_particle(table):
    """The Bethe energy from `pmb`, whose own messages must give the same probabilities."""
    (landmarks, paths), (rows, columns) = table.detected.shape, np.nonzero(table.detected)
    weight = np.concatenate([table.missed, table.detected[rows, columns], table.fresh])[:, None]
    rows_of = np.concatenate([np.arange(landmarks), rows, np.full(paths, NONE)])
    paths_of = np.concatenate([np.full(landmarks, NONE), columns, np.arange(paths)])
    events = Events(np.arange(landmarks), rows_of, paths_of, weight)
    outcome = PmbMaps(ParticleFilter(), 1).associate(events, np.ones(1))
    expected = np.concatenate([table.p_missed, table.p_detected[rows, columns], table.p_fresh])
    np.testing.assert_allclose((outcome.gain * weight)[:, 0], expected, atol=2e-3)
    return outcome.log_likelihood[0]


def enumerate_associations(table):
    landmarks, paths = table.detected.shape
    total, marginals = 0.0, np.zeros((landmarks, paths + 1))
    for choice in itertools.product(range(-1, paths), repeat=landmarks):
        taken = [j for j in choice if j >= 0]
        if len(set(taken)) == len(taken):
            weight = np.prod(
                [table.missed[i] if j < 0 else table.detected[i, j] for i, j in enumerate(choice)]
            )
            weight *= np.prod(np.delete(table.fresh, taken))
            total += weight
            marginals[range(landmarks), choice] += weight
    return marginals / total, np.log(total)


def random_tree(rng, landmarks, paths):
    pairs, group = np.zeros((landmarks, paths)), np.arange(landmarks + paths)
    for i, j in rng.permutation(list(itertools.product(range(landmarks), range(paths)))):
        if group[i] != group[landmarks + j]:
            pairs[i, j] = 1
            group[group == group[i]] = group[landmarks + j]
    return pairs


@quick
@problems
def test_exact_on_trees_over_twenty_decades(seed, landmarks, paths):
    rng = np.random.default_rng(seed)
    table, log_partition = solve(rng, random_tree(rng, landmarks, paths), 19)
    marginals, log_total = enumerate_associations(table)
    np.testing.assert_allclose(np.column_stack([table.p_detected, table.p_missed]), marginals, atol=1e-6)
    np.testing.assert_allclose(table.p_fresh, 1 - marginals[:, :-1].sum(0), atol=1e-6)
    assert log_partition == pytest.approx(log_total, abs=1e-4)


@quick
@problems
def test_close_with_loops_and_never_above_the_true_sum(seed, landmarks, paths):
    table, log_partition = solve(np.random.default_rng(seed), np.ones((landmarks, paths)), 0.5)
    marginals, log_total = enumerate_associations(table)
    np.testing.assert_allclose(table.p_detected, marginals[:, :-1], atol=0.12)
    assert log_total - 0.7 < log_partition.min() and log_partition.max() < log_total + 1e-4
