"""`joint`'s state and its updates, against dense textbook algebra."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares
from scipy.stats import multivariate_normal

from pmbm_slam_ros.filters.joint import state as blocks
from pmbm_slam_ros.filters.joint import update as updates
from pmbm_slam_ros.filters.joint.exactness import average_over_exactness, make_average
from pmbm_slam_ros.models.measurement import make_measurement, normalized_innovation
from pmbm_slam_ros.models.motion import Gaussian

seeds = st.integers(0, 2**32 - 1)
SIZES = (4, 1, 3, 2, 3)
SIZE = sum(SIZES)
compact, wander = blocks.compact, blocks.wander
schmidt_update, set_marginal = updates.schmidt_update, updates.set_marginal
kalman_update = updates.kalman_update


# Called from Python, an inner kernel is not compiled, so these call them.
@numba.njit(_nrt=False)
def call_compact(state):
    compact(state)


@numba.njit(_nrt=False)
def call_wander(state, seconds):
    wander(state, seconds)


@numba.njit(_nrt=False)
def call_schmidt(state, update, measurement, chosen, share):
    schmidt_update(state, update, measurement, chosen, share)


@numba.njit(_nrt=False)
def call_kalman(density, update, measurement, gate):
    return kalman_update(density, update, measurement, gate)


@numba.njit(_nrt=False)
def call_set_marginal(state, update, entry, mean, variance):
    set_marginal(state, update, entry, mean, variance)


def random_state(rng):
    state = blocks.make_state()
    numbers = [blocks.add_gaussian(state, Gaussian(np.zeros(size), np.eye(size))) for size in SIZES]
    root = rng.normal(size=(SIZE, 2 * SIZE)) / 5
    state.mean[:SIZE], state.covariance[:SIZE, :SIZE] = rng.normal(size=SIZE), root @ root.T
    return state, numbers, state.mean[:SIZE].copy(), root @ root.T


def assert_holds(state, mean, covariance):
    size = state.size[0]
    np.testing.assert_allclose(state.mean[:size], mean, atol=1e-9)
    np.testing.assert_allclose(state.covariance[:size, :size], covariance, atol=1e-9)


class Linear:
    """z = H x + correlated noise, of the first block and the third."""

    def __init__(self, rng, rows):
        self.jacobian, root = rng.normal(size=(rows, SIZE)), rng.normal(size=(rows, rows + 2))
        self.jacobian[:, 4] = self.jacobian[:, 8:] = 0.0
        self.value, self.noise = rng.normal(size=rows), root @ root.T

    def at(self, mean):
        rows, parts = len(self.value), {0: self.jacobian[:, :4], 5: self.jacobian[:, 5:8]}
        made = make_measurement(self.value - self.jacobian @ mean[:SIZE], np.ones(rows), parts)
        made["noise"][0, :rows, :rows] = self.noise
        return made


def joseph(mean, covariance, sensors, free):
    jacobian = np.vstack([each.jacobian for each in sensors])
    noise, row = np.zeros((len(jacobian),) * 2), 0
    for each in sensors:
        noise[row : row + len(each.value), row : row + len(each.value)] = each.noise
        row += len(each.value)
    gain = covariance @ jacobian.T @ np.linalg.inv(jacobian @ covariance @ jacobian.T + noise) * free[:, None]
    kept, residual = np.eye(SIZE) - gain @ jacobian, np.hstack([s.value for s in sensors]) - jacobian @ mean
    return mean + gain @ residual, kept @ covariance @ kept.T + gain @ noise @ gain.T


def iterated(state, measure, outlier_sigmas=1e9):
    update = updates.make_update(outlier_sigmas)
    while updates.iterate(state, update, measurements := measure()):
        pass
    return update, measurements


def all_at(state, sensors):
    return lambda: np.concatenate(
        [each.at(state.mean) for each in sensors], dtype=sensors[0].at(state.mean).dtype
    )


@given(seeds, st.sets(st.integers(0, len(SIZES) - 1)))
def test_removing_blocks_leaves_the_marginal_of_the_rest(seed, gone):
    state, numbers, mean, covariance = random_state(np.random.default_rng(seed))
    before = {number: blocks.marginal(state, number) for number in numbers}
    for index in gone:
        blocks.remove_block(state, numbers[index])
    call_compact(state)
    kept = np.repeat([index not in gone for index in range(len(SIZES))], SIZES)
    assert_holds(state, mean[kept], covariance[np.ix_(kept, kept)])
    for number in set(numbers) - {numbers[index] for index in gone}:
        np.testing.assert_array_equal(blocks.marginal(state, number).covariance, before[number].covariance)


@given(seeds)
def test_a_linear_step_is_f_p_f_transposed(seed):
    rng = np.random.default_rng(seed)
    (state, _, mean, covariance), sensor = random_state(rng), Linear(rng, 3)
    blocks.propagate_linear(state, 10, sensor.at(mean)[0])
    transition = np.eye(SIZE)
    transition[10:] += sensor.jacobian
    assert_holds(state, mean, transition @ covariance @ transition.T)


def test_entries_walk_decay_or_hold_still():
    state, _, mean, covariance = random_state(np.random.default_rng(0))
    entries = state.entries
    entries["walk_rate"][:3], entries["decay_rate"][1] = 0.3, 0.5
    entries["may_be_exact"][2], entries["stated"][2] = 1, mean[2]
    call_wander(state, 2.0)
    transition, noise = np.eye(SIZE), np.zeros(SIZE)
    transition[1, 1], noise[:2] = np.exp(-1.0), (0.6, 0.3 * (1 - np.exp(-2.0)))
    assert_holds(state, transition @ mean, transition @ covariance @ transition.T + np.diag(noise))


@given(seeds, st.lists(st.integers(1, 5), min_size=1, max_size=4))
def test_the_update_is_kalmans_for_any_rows(seed, rows):
    rng = np.random.default_rng(seed)
    (state, _, mean, covariance), sensors = random_state(rng), [Linear(rng, each) for each in rows]
    first, residual = sensors[0], sensors[0].value - sensors[0].jacobian @ mean
    spread = first.jacobian @ covariance @ first.jacobian.T + first.noise
    distance = normalized_innovation(first.at(mean)[0], state.covariance)
    assert distance == pytest.approx(residual @ np.linalg.solve(spread, residual))
    iterated(state, all_at(state, sensors))
    assert_holds(state, *joseph(mean, covariance, sensors, np.ones(SIZE)))


@given(seeds, st.integers(1, 5), st.sampled_from([0.5, 2.0]))
def test_the_plain_update_is_kalmans_within_its_gate(seed, rows, gate_share):
    rng = np.random.default_rng(seed)
    (*_, mean, covariance), sensor = random_state(rng), Linear(rng, rows)
    density, distance = (
        Gaussian(mean.copy(), covariance.copy()),
        normalized_innovation(sensor.at(mean)[0], covariance),
    )
    found = call_kalman(density, updates.make_update(), sensor.at(mean)[0], gate_share * distance)
    assert found == pytest.approx(distance)
    expected = joseph(mean, covariance, [sensor], np.full(SIZE, gate_share > 1.0))
    for own, other in zip(density, expected, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-9)


@given(seeds)
def test_a_fixed_block_is_considered_and_not_changed(seed):
    rng = np.random.default_rng(seed)
    (state, _, mean, covariance), sensor = random_state(rng), Linear(rng, 4)
    state.entries["fixed"][5:8] = 1
    iterated(state, all_at(state, [sensor]))
    assert_holds(state, *joseph(mean, covariance, [sensor], 1 - state.entries["fixed"][:SIZE]))


@given(seeds, st.floats(0.05, 1.0))
def test_a_schmidt_update_merges_the_updated_block_with_the_old(seed, share):
    rng = np.random.default_rng(seed)
    (state, numbers, mean, covariance), sensor = random_state(rng), Linear(rng, 3)
    call_schmidt(state, updates.make_update(1e9), sensor.at(mean)[0], (numbers[2], numbers[3]), share)
    new_mean, new_covariance = joseph(mean, covariance, [sensor], np.repeat([0, 0, 1, 1, 0], SIZES))
    shift = new_mean - mean
    merged = share * new_covariance + (1 - share) * covariance + share * (1 - share) * np.outer(shift, shift)
    assert_holds(state, mean + share * shift, merged)


def test_iterating_finds_the_most_probable_state():
    state, anchor, std = blocks.make_state(), np.array([3.0, 1.0]), 0.01
    blocks.add_gaussian(state, Gaussian(np.zeros(2), np.diag([1.0, 0.25])))

    def measure():
        ray = state.mean[:2] - anchor
        return make_measurement([2.0 - np.hypot(*ray)], [std], {0: [ray / np.hypot(*ray)]})

    iterated(state, measure)
    best = least_squares(lambda x: [x[0], x[1] / 0.5, (np.hypot(*x - anchor) - 2.0) / std], [0.0, 0.0]).x
    np.testing.assert_allclose(state.mean[:2], best, atol=0.02)


def test_an_outlier_counts_for_less():
    def estimate(outlier_sigmas):
        state = blocks.make_state()
        blocks.add_gaussian(state, Gaussian(np.zeros(1), np.eye(1)))
        values = [0.0] * 5 + [2.0]

        def measure():
            made = [make_measurement([each - state.mean[0]], [0.1], {0: [[1.0]]}) for each in values]
            return np.concatenate(made, dtype=made[0].dtype)

        iterated(state, measure, outlier_sigmas)
        return state.mean[0]

    assert estimate(1e9) == pytest.approx(2.0 / 6.01)
    assert abs(estimate(1.5)) < 0.03


@given(seeds, st.floats(0.2, 3.0))
def test_a_new_marginal_keeps_the_conditional_of_the_rest(seed, factor):
    state, _, mean, covariance = random_state(np.random.default_rng(seed))
    call_set_marginal(state, updates.make_update(1e9), 8, 0.7, factor * covariance[8, 8])
    information = np.linalg.inv(covariance)
    vector = information @ mean
    information[8, 8] += (1 / factor - 1) / covariance[8, 8]
    vector[8] += (0.7 / factor - mean[8]) / covariance[8, 8]
    assert_holds(state, np.linalg.solve(information, vector), np.linalg.inv(information))


@given(seeds, st.floats(-2.0, 2.0))
def test_the_average_over_exactness_is_that_of_two_filters(seed, log_odds):
    rng = np.random.default_rng(seed)
    sensor, state = Linear(rng, 5), blocks.make_state()
    blocks.add_gaussian(state, Gaussian(np.zeros(5), np.eye(5)))
    aim = blocks.add_gaussian(
        state, Gaussian(np.ones(3), 2 * np.eye(3)), may_be_exact=1, stated=1, prior_variance=2
    )
    blocks.add_gaussian(state, Gaussian(np.zeros(5), np.eye(5)))
    mean, inexact = state.mean[:SIZE].copy(), state.covariance[:SIZE, :SIZE].copy()
    iterated(state, all_at(state, [sensor]))
    average = make_average()
    average.chosen[:4] = range(4)
    average_over_exactness(state, average, 4, log_odds)

    priors, jacobian = (inexact * (inexact != 2), inexact), sensor.jacobian
    weights = [
        odds
        * multivariate_normal.pdf(sensor.value, jacobian @ mean, jacobian @ each @ jacobian.T + sensor.noise)
        for odds, each in zip((np.exp(log_odds), 1.0), priors, strict=True)
    ]
    exact, (a, b) = (
        weights[0] / sum(weights),
        (joseph(mean, each, [sensor], np.ones(SIZE)) for each in priors),
    )
    merged = exact * a[1] + (1 - exact) * b[1] + exact * (1 - exact) * np.outer(a[0] - b[0], a[0] - b[0])
    assert average.exact[aim] == pytest.approx(exact, abs=1e-3)
    np.testing.assert_allclose(average.mean[:4], (exact * a[0] + (1 - exact) * b[0])[:4], atol=1e-3)
    np.testing.assert_allclose(average.covariance[:4, :4], merged[:4, :4], atol=1e-3)
