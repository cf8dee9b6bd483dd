"""How a new landmark enters the state of `joint`."""

import numpy as np
import pytest
from slam.helpers import bare

from pmbm_slam_ros.filters.joint import tuning
from pmbm_slam_ros.filters.joint.belief import make_belief
from pmbm_slam_ros.filters.joint.births import start_track
from pmbm_slam_ros.filters.joint.installation import Installation
from pmbm_slam_ros.filters.joint.vehicle import add_vehicle
from pmbm_slam_ros.models.geometry import HEADING, KINDS, VIRTUAL_ANCHOR, place_receiver, predict_path
from pmbm_slam_ros.models.motion import vehicle_prior, with_tilt
from pmbm_slam_ros.models.paths import PATH
from pmbm_slam_ros.models.world import make_world
from pmbm_slam_ros.slam.inputs.links import Links


def covariance_after_birth(heading_std, was_candidate):
    """The wall's image is its last three entries. The heading is correlated with the rest of the pose."""
    parameters, pose = bare({"filter": "joint"}), np.array([20.0, 5.0, 1.5, 0.3, 0.0])
    root = np.diag([1.0, 1.0, 0.1, heading_std, 1.0]) @ (0.7 * np.eye(5) + 0.2)
    belief, links = make_belief(make_world(parameters), tuning.STREET), Links(parameters)
    add_vehicle(belief, parameters, with_tilt(vehicle_prior(parameters, pose, root @ root.T)))
    link, path, state = links[links.first], np.zeros(1, PATH)[0], belief.state
    blocks = Installation(parameters, state, tuning.STREET.misplaced_std).enter(link, 0.0)
    path["measured"], path["noise"] = 1, np.diag([0.1, 0.01, 0.01, 0.01, 0.01]) ** 2
    predict_path(VIRTUAL_ANCHOR, place_receiver(pose, link), link, (0.0, 40.0, 10.0), path["value"])
    before = state.size[0]
    assert start_track(belief, link, blocks, path, np.eye(KINDS)[VIRTUAL_ANCHOR], 0.9, was_candidate)
    assert state.size[0] == before + 3
    return state.covariance[: before + 3, : before + 3]


@pytest.mark.parametrize(
    ("heading_std", "was_candidate", "turns"), [(2.0, True, False), (2.0, False, True), (0.1, True, True)]
)
def test_a_candidate_ignores_an_unknown_heading_and_leaves_a_true_covariance(
    heading_std, was_candidate, turns
):
    covariance = covariance_after_birth(heading_std, was_candidate)
    np.testing.assert_allclose(covariance, covariance.T, atol=1e-12)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
    metres_per_radian = (np.linalg.pinv(covariance[:-3, :-3]) @ covariance[:-3, -3:])[HEADING]
    assert np.linalg.norm(metres_per_radian) > 1.0 if turns else np.linalg.norm(metres_per_radian) < 1e-6
