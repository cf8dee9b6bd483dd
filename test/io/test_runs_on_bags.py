import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag
from pmbm_slam_ros.io.recording import open_recording
from pmbm_slam_ros.io.result_bag import result_bag_writer
from pmbm_slam_ros.slam.slam import Slam


def trajectory(parameters, events):
    return np.array([estimate.state for estimate in Slam(parameters).run(events)])


def test_a_drive_gives_the_same_trajectory_as_a_folder_and_as_a_bag(canyon, tmp_path):
    write_drive_bag(canyon, tmp_path / "bag")
    expected = trajectory(canyon.parameters, canyon.events())
    assert expected.shape == (len(canyon.scans), 5) and np.isfinite(expected).all()
    bag = open_recording(tmp_path / "bag")
    np.testing.assert_array_equal(trajectory(bag.parameters, bag.events()), expected)
    by_poses = open_recording(tmp_path / "bag", overrides={"odom_input": "pose"})
    np.testing.assert_allclose(
        trajectory(by_poses.parameters, by_poses.events()), expected, atol=1e-6, rtol=0
    )


def test_the_result_bag_is_readable_by_its_own_definitions(canyon, tmp_path):
    slam, estimates = Slam(canyon.parameters), []
    with result_bag_writer(tmp_path / "bag", canyon.parameters) as write:
        for estimate in slam.run(list(canyon.events())[:60]):
            estimates.append(estimate)
            write(estimate, slam)
    topics = {}
    with AnyReader([tmp_path / "bag"]) as reader:
        for connection, _, data in reader.messages():
            topics.setdefault(connection.topic, []).append(reader.deserialize(data, connection.msgtype))
        latched = [
            one.topic for one in reader.connections if one.ext.offered_qos_profiles[0].durability.value == 1
        ]
    assert latched == ["/radio_map"]
    assert [message.pose.pose.position.x for message in topics["/pose"]] == [
        one.state[0] for one in estimates
    ]
    assert len(topics["/tf"]) == len(topics["/clock_estimate"]) == len(estimates) == 30
    assert [one.id for one in topics["/radio_map"][-1].landmarks] == [
        one.id for one in slam.radio_map().landmarks
    ]
    assert topics["/trajectory"][-1].poses[-1].pose.position.y == estimates[-1].state[1]
    for name in ("/landmark_markers", "/wall_markers", "/path_markers"):
        assert len(topics[name][-1].markers) > 1


def test_a_result_bag_replaces_no_other(samples, canyon):
    with (
        pytest.raises(InputError, match="exists already"),
        result_bag_writer(samples / "bag", canyon.parameters),
    ):
        pass
