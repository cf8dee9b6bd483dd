"""The bound against the inverse of the whole history's information matrix, made by finite differences."""

import math
from dataclasses import replace

import numpy as np
import pytest

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.physical import Initial, Motion, Station
from pmbm_slam_ros.drive import DIRECT_ORIGIN, UNKNOWN_ORIGIN, Drive, TrueLandmark, Truth
from pmbm_slam_ros.evaluation.bound import bound_variances
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.records import SPEED_OF_LIGHT, LandmarkType, Scan

STATION = np.array([5.0, -3.0, 20.0])
LANDMARKS = [
    TrueLandmark(LandmarkType.VIRTUAL_ANCHOR, np.array([150.0, 60.0, 20.0])),
    TrueLandmark(LandmarkType.SCATTERER, np.array([30.0, 35.0, 6.0])),
]
PATH_STD = np.array([0.1, 0.01, 0.02, 0.01, 0.03])
PRIOR_STD = np.array([0.3, 0.4, 0.2, 0.01, 0.5])
STEP_STD = np.array([0.2, 0.3, 0.1, 0.004, 0.2])
# The scatterer comes late and leaves early, and the direct path is lost for a while.
SEEN = [[-1, 0], [-1, 0, 1], [0, 1], [1], [], [0], [-1, 0]]


def path_of(state, origin, point):
    def angles(vector):
        return math.atan2(vector[1], vector[0]), math.asin(vector[2] / np.linalg.norm(vector))

    vehicle = state[:3]
    if origin == DIRECT_ORIGIN:
        corners = [STATION, vehicle]
    elif LANDMARKS[origin].type == LandmarkType.SCATTERER:
        corners = [STATION, point, vehicle]
    else:
        normal = STATION - point
        share = ((STATION + point) / 2 - vehicle) @ normal / ((point - vehicle) @ normal)
        corners = [STATION, vehicle + share * (point - vehicle), vehicle]
    azimuth, elevation = angles(corners[-2] - vehicle)
    length = np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()
    return np.array([length + state[4], azimuth - state[3], elevation, *angles(corners[1] - STATION)])


def moved(state):
    return state + [8 * math.cos(state[3] + 0.05), 8 * math.sin(state[3] + 0.05), 0, 0.1, 0]


def true_states():
    states = [np.array([20.0, 0.0, 1.0, 0.9, 50.0])]
    for _ in SEEN[1:]:
        states.append(moved(states[-1]))
    return np.array(states)


def batch_variances(scans):
    def residuals(unknowns):
        points, states = unknowns[:6].reshape(2, 3), unknowns[6:].reshape(-1, 5)
        terms = [points.ravel() * 1e-6, states[0] / PRIOR_STD]
        terms += [
            (after - moved(before)) / STEP_STD for before, after in zip(states, states[1:], strict=False)
        ]
        for state, origins in zip(states, SEEN, strict=False):
            terms += [path_of(state, origin, points[origin]) / PATH_STD for origin in origins]
        return np.concatenate(terms)

    truth = np.concatenate([*(landmark.position for landmark in LANDMARKS), *true_states()[:scans]])
    steps = 1e-5 * np.eye(len(truth))
    jacobian = np.array([residuals(truth + step) - residuals(truth - step) for step in steps]).T / 2e-5
    return np.linalg.inv(jacobian.T @ jacobian).diagonal()[-5:]


@pytest.fixture
def drive():
    units, states = np.array([SPEED_OF_LIGHT, 1, 1, 1, 1]), true_states()
    random, scans = np.random.default_rng(0), []
    for second, (state, origins) in enumerate(zip(states, SEEN, strict=True)):
        paths = [path_of(state, origin, LANDMARKS[origin].position) for origin in origins]
        paths = np.array([*paths, [120.0, 1.0, 0.1, -2.0, 0.2]])
        paths += PATH_STD * random.normal(size=paths.shape)
        covariances = np.array([np.diag((PATH_STD / units) ** 2)] * len(paths))
        scans.append(Scan(second * 10**9, paths / units, covariances))
    parameters = Parameters(
        base_stations={"bs0": Station(tuple(STATION))},
        initial=Initial(tuple(states[0]), tuple(PRIOR_STD)),
        motion=Motion(std=tuple(STEP_STD)),
    )
    truth = Truth(np.arange(len(SEEN)) * 10**9, states)
    return Drive(
        parameters, scans, (), truth, LANDMARKS, [np.array([*seen, UNKNOWN_ORIGIN]) for seen in SEEN]
    )


def test_equals_the_batch_bound_at_every_scan(drive):
    expected = [batch_variances(scans + 1) for scans in range(len(SEEN))]
    np.testing.assert_allclose(bound_variances(drive), expected, rtol=1e-5)


def test_a_known_constant_turn_is_as_good_as_exact_odometry(drive):
    parameters = replace(drive.parameters, motion=replace(drive.parameters.motion, model="constant_turn"))
    np.testing.assert_allclose(bound_variances(replace(drive, parameters=parameters)), bound_variances(drive))


def test_associations_are_recovered_from_the_truth(drive):
    np.testing.assert_allclose(bound_variances(replace(drive, origins=None)), bound_variances(drive))


def test_needs_the_true_landmarks(drive):
    assert bound_variances(replace(drive, landmarks=None)) is None


@pytest.mark.parametrize(("name", "published"), [("lap", 0.200), ("lap-blocked", 0.208)])
def test_agrees_with_an_independent_implementation(shared, name, published):
    variances = bound_variances(read_drive(shared / "drives" / name))
    assert np.sqrt(variances[:, :2].sum(axis=1).mean()) == pytest.approx(published, abs=1e-3)
