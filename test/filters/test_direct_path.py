"""The direct path among its look-alikes."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pmbm_slam_ros import Slam
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.filters.direct_path import is_ground_echo, prefer_earliest
from pmbm_slam_ros.filters.joint.ground import reject_ground_echoes
from pmbm_slam_ros.filters.joint.state import make_state
from pmbm_slam_ros.models.merging import merge_paths
from pmbm_slam_ros.models.motion import PITCH
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

NO_LANDMARKS = np.zeros(0)
OPEN_HILLS = """
duration: 20.0
route: {start: [-130.0, 0.0, 0.0], height: 1.7, speed: 8.0}
base_stations: {bs0: {position: [0.0, 70.0, 10.0]}}
flaws: {kinds: "sway,slopes"}
propagation: {all_blocked: [6.0, 12.0], direct_blocked: [6.0, 12.25]}
stated:
  initial: {std: [0.3, 0.3, 0.0, 0.01, 0.3]}
  motion: {std: [0.1, 0.1, 0.5, 0.005, 0.3]}
"""


def make_paths(values, measured=(1, 1, 1, 0, 0)):
    paths = np.zeros(len(values), PATH)
    paths["value"], paths["measured"], paths["noise"] = values, measured, 0.01 * np.eye(5)
    return paths


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 6))
def test_merged_paths_have_the_moments_of_their_mixture(seed, count):
    rng = np.random.default_rng(seed)
    values, weights = rng.uniform(-1.0, 1.0, (count, 5)), rng.uniform(0.01, 1.0, count)
    merged = np.zeros(1, PATH)[0]
    merge_paths(make_paths(values, 1), weights, merged)
    mean = np.average(values, axis=0, weights=weights)
    spread = np.einsum("j,ja,jb->ab", weights / weights.sum(), values - mean, values - mean)
    assert merged["value"] == pytest.approx(mean)
    assert merged["noise"] == pytest.approx(0.01 * np.eye(5) + spread)


def test_a_later_path_is_less_likely_direct_unless_its_departure_vouches_for_it():
    values = [[50.6, 0, 0, 0.5, 0], [50.0, 0, 0, 0, 0], [40.0, 2, 0, 0, 0]]
    delays, whole = np.array([100.0, 100.0, 0.0]), np.array([100.0, 100.0, 0.0])
    prefer_earliest(make_paths(np.multiply(values, [1, 0, 0, 0, 0]), (1, 0, 0, 0, 0)), delays, NO_LANDMARKS)
    prefer_earliest(make_paths(values, 1), whole, NO_LANDMARKS)
    assert delays == pytest.approx([5.0, 100.0, 0.0])
    assert whole == pytest.approx([100.0, 100.0, 0.0])


@pytest.mark.parametrize("measured", [(1, 1, 0, 0, 0), (1, 0, 0, 1, 0), (1, 1, 0, 1, 0)])
def test_the_grounds_path_is_given_up_for_an_earlier_twin_that_does_not_fit(measured):
    twin, other = np.array([100.0, 0.0]), np.array([100.0, 0.0])
    prefer_earliest(make_paths([[52.0, 0, 0, 0, 0], [50.0, 0, 0, 0, 0]], measured), twin, NO_LANDMARKS)
    prefer_earliest(
        make_paths(np.multiply([[52, 0, 0, 0, 0], [50, 1, 0, 1, 0]], measured), measured), other, NO_LANDMARKS
    )
    assert twin[0] < 0.1
    assert other[0] == 100.0


def test_direct_takes_no_reflection_for_a_direct_path_that_has_gone():
    drive = simulate(load_scenario("random-hall"), 1)
    slam = Slam(with_overrides(drive.parameters, {"filter": "direct"}))
    scores = score(drive, slam.run(drive.events()), slam.radio_map())
    assert scores["position_rmse_m"] < 0.4
    assert scores["position_nees"] < 2.0


def test_the_grounds_path_is_not_direct_whatever_the_tilt_makes_of_its_elevation():
    likelihoods = np.array([100.0, 0.0])
    prefer_earliest(
        make_paths([[50.6, 0, -0.2, 0, -0.2], [50.0, 0, 0.1, 0, -0.1]], 1), likelihoods, NO_LANDMARKS
    )
    assert likelihoods == pytest.approx([0.01, 0.0])


@pytest.mark.parametrize(
    ("path", "is_echo"),
    [
        ([50.6, 0, -0.5, 0, -0.1], True),
        ([49.4, 0, -0.5, 0, -0.1], False),
        ([50.6, 0, 0.5, 0, 0.1], False),
        ([50.6, 0, -0.5, 0.5, -0.1], False),
        ([60.0, 0, -0.5, 0, -0.1], False),
    ],
)
def test_the_grounds_echo_is_a_little_later_and_lower_on_the_same_bearings(path, is_echo):
    assert is_ground_echo(*make_paths([path, [50.0, 0, 0, 0, 0]], 1)) == is_echo


@pytest.mark.parametrize(
    ("as_direct", "gap"), [([0.0, 1e6, 1e4], 0.5), ([1e6, 1e4, 1e4], 0.0), ([0.0, 0.5, 0.2], 0.0)]
)
def test_no_echo_is_direct_and_one_that_fitted_best_widens_the_tilt(as_direct, gap):
    paths = make_paths([[50.0, 0, 0, 0, 0], [50.6, 0, -0.5, 0, -0.1], [50.7, 0, -0.6, 0, -0.1]], 1)
    state, weights = make_state(), np.array(as_direct)
    numba.njit(_nrt=False)(lambda *arguments: reject_ground_echoes(*arguments))(state, paths, weights)
    assert weights.tolist() == [as_direct[0], 0.0, 0.0]
    assert state.covariance[PITCH, PITCH] == pytest.approx(gap**2)


def test_a_tilt_that_the_grounds_path_set_after_a_tunnel_is_undone(tmp_path):
    """With this seed the slope has changed so much that the ground's path, heard first, passes for direct."""
    (tmp_path / "open.yaml").write_text(OPEN_HILLS)
    drive = simulate(load_scenario(tmp_path / "open.yaml"), 8)
    estimates = list(Slam(drive.parameters).run(drive.events()))[-60:]
    heights, rolls = np.array([(each.state[2], each.roll) for each in estimates]).T
    assert np.abs(heights - drive.truth.states[-60:, 2]).max() < 1.5
    assert np.abs(rolls - drive.truth.tilts[-60:, 0]).mean() < 0.05


def test_no_path_is_direct_that_comes_after_a_lasting_landmarks():
    paths = make_paths([[51.0, 0, 0, 0, 0], [50.0, 1, 0, 0, 0]], (1, 1, 1, 0, 0))
    beside_a_landmark, beside_clutter = np.array([100.0, 0.0]), np.array([100.0, 0.0])
    prefer_earliest(paths, beside_a_landmark, np.array([0.0, 1e4]))
    prefer_earliest(paths, beside_clutter, np.zeros(2))
    assert beside_a_landmark[0] < 0.1 and beside_clutter[0] == 100.0
