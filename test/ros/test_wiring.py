"""How the SLAM node copes with the ways in which it gets wired up."""

import signal
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pmbm_slam_ros.examples import drive_path
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.io.map_file import load_map
from pmbm_slam_ros.messages.decoding import estimate_from, radio_map_from, stamp_ns
from pmbm_slam_ros.messages.odometry import with_both_forms
from pmbm_slam_ros.records import LandmarkType, OdometryPose
from pmbm_slam_ros.slam.slam import Slam

DIRECT = {"filter": "direct"}
TODAY_NS = 1_800_000_000_123_456_789


def matrix(place, turn):
    result = np.eye(4)
    result[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    result[:3, 3] = place.x, place.y, place.z
    return result


def transform_matrix(message):
    transform = message.transforms[0].transform
    return matrix(transform.translation, transform.rotation)


def pose_matrix(message):
    return matrix(message.pose.pose.position, message.pose.pose.orientation)


def frames(message):
    return message.transforms[0].header.frame_id, message.transforms[0].child_frame_id


def test_best_effort_publishers_that_start_first_give_the_offline_estimates(rig, lap):
    from rclpy.qos import QoSProfile, ReliabilityPolicy

    from pmbm_slam_ros.ros.support import LATCHED

    rig.advertise(qos=QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT))
    poses, clocks, diagnostics = rig.listen("pose"), rig.listen("clock_estimate"), rig.listen("diagnostics")
    rig.start_slam(lap.parameters)
    rig.connect()
    rig.send(rig.messages_of(lap, shift_ns=TODAY_NS))
    rig.wait(lambda: len(poses) >= len(lap.scans) <= len(clocks))

    for pose, clock, offline in zip(poses, clocks, rig.offline(lap), strict=True):
        live = estimate_from(pose, clock)
        assert live.stamp_ns == offline.stamp_ns + TODAY_NS and pose.header.frame_id == "map"
        np.testing.assert_allclose(live.state, offline.state, atol=1e-4)
        np.testing.assert_allclose(live.covariance[:4, :4], offline.covariance[:4, :4], rtol=1e-3, atol=1e-7)

    late_joiner = rig.listen("radio_map", LATCHED)
    rig.wait(lambda: late_joiner and late_joiner[-1].header.stamp == poses[-1].header.stamp)
    found = radio_map_from(late_joiner[-1])
    assert len(found.walls) == sum(each.type == LandmarkType.VIRTUAL_ANCHOR for each in found.landmarks) >= 4
    rig.wait(lambda: rig.facts(diagnostics).get("landmarks") == str(len(found.landmarks) - 1))
    facts = rig.facts(diagnostics)
    assert (facts["scans received"], facts["dropped"]) == ("40", "0")
    assert 0.0 < float(facts["step time (ms)"]) < float(facts["longest latency (ms)"])


def test_silent_topics_are_named_in_full_while_the_start_pose_is_published(rig, lap):
    transforms, diagnostics = rig.listen("tf"), rig.listen("diagnostics")
    slam = rig.start_slam(lap.parameters, DIRECT)
    topics = f"/{rig.name}/channel_estimates", f"/{rig.name}/odom"
    rig.wait(lambda: all(f"No message on {topic} for" in slam.log for topic in topics))
    rig.wait(lambda: diagnostics and all(topic in diagnostics[-1].status[0].message for topic in topics))
    assert rig.facts(diagnostics)["state"] == "waiting"
    assert diagnostics[-1].status[0].level == diagnostics[-1].status[0].WARN

    assert len(transforms) > 5 and frames(transforms[-1]) == ("map", f"{rig.name}/odom")
    np.testing.assert_allclose(transform_matrix(transforms[-1])[:3, 3], lap.parameters.initial.state[:3])


def test_a_publisher_that_has_ended_is_not_blamed_on_the_remapping(rig, lap):
    rig.advertise()
    slam = rig.start_slam(lap.parameters, DIRECT)
    rig.connect()
    rig.send(list(rig.messages_of(lap))[:6])
    for publisher in list(rig.node.publishers):
        rig.node.destroy_publisher(publisher)
    rig.wait(lambda: "Its publisher has gone" in slam.log)


def test_two_vehicles_share_a_file_and_keep_frames_of_their_own(make_rig, lap):
    """The publishers start after the nodes. One names its frames with a leading slash."""
    rigs = make_rig(), make_rig()
    file = rigs[0].write(lap.parameters, {**DIRECT, "map_frame": "/map"})
    processes = [rig.start("slam_node", file) for rig in rigs]
    # The odometry's origin is anywhere, and far enough off for a wrong composition to show.
    turn = Rotation.from_euler("z", 2.0).as_matrix()[:2, :2]
    moved = [
        OdometryPose(pose.stamp_ns, *(turn @ (pose.x, pose.y) + (500.0, -300.0)), pose.yaw + 2.0)
        for pose, _ in with_both_forms(lap.odometry)
    ]
    for rig, process, prefix, count in zip(rigs, processes, ("a", "/b"), (40, 17), strict=True):
        poses, transforms = rig.listen("pose"), rig.listen("tf")
        rig.wait_for_slam(process)
        rig.connect()
        drive = replace(lap, scans=lap.scans[:count], odometry=moved[:count])
        messages = list(rig.messages_of(drive, (f"{prefix}/odom", f"{prefix}/base_link")))
        rig.send(messages)
        rig.wait(lambda: len(poses) >= count)  # noqa: B023
        assert rig.gaps(poses, rig.offline(lap, DIRECT)[:count]).max() < 1e-6

        # No scan comes any more, and map to odom still does, with rising stamps.
        rig.pause(0.3)
        transforms.clear()
        rig.wait(lambda: len(transforms) > 5)  # noqa: B023
        assert frames(transforms[-1]) == ("map", f"{prefix.lstrip('/')}/odom")
        assert np.all(np.diff([stamp_ns(each.transforms[0].header.stamp) for each in transforms[-3:]]) > 0)
        odometry = [message for topic, message in messages if topic == "odom"][-1]
        composed = transform_matrix(transforms[-1]) @ pose_matrix(odometry)
        np.testing.assert_allclose(composed, pose_matrix(poses[-1]), atol=1e-6)


class Viewer:
    """Keeps markers by RViz's rules."""

    def __init__(self, arrays):
        self._arrays = arrays

    @property
    def shown(self):
        shown = set()
        for marker in (marker for array in self._arrays for marker in array.markers):
            if marker.action == marker.DELETEALL:
                shown.clear()
            elif marker.action == marker.DELETE:
                shown.discard((marker.ns, marker.id))
            else:
                shown.add((marker.ns, marker.id))
        return shown

    @property
    def groups(self):
        return {group for group, _ in self.shown}

    @property
    def landmark_ids(self):
        return {id for group, id in self.shown if group.upper() in LandmarkType.__members__}


def test_markers_disappear_when_a_landmark_is_pruned_and_on_a_reset(rig):
    from std_srvs.srv import Trigger

    from pmbm_slam_ros.ros.support import LATCHED

    drive = read_drive(drive_path("canyon"))
    slam = Slam(drive.parameters)
    ids = [{each.id for each in slam.radio_map().landmarks} for _ in slam.run(drive.events())]
    before = next(scan for scan in range(20, len(ids)) if ids[scan] - ids[scan + 1])
    messages = list(rig.messages_of(drive))
    ends = [place + 2 for place, (topic, _) in enumerate(messages) if topic == "channel_estimates"]

    landmarks, walls, rays = (Viewer(rig.listen(f"{kind}_markers")) for kind in ("landmark", "wall", "path"))
    trajectories, maps, poses = rig.listen("trajectory"), rig.listen("radio_map", LATCHED), rig.listen("pose")
    rig.start_slam(drive.parameters)
    rig.connect()
    rig.send(messages[: ends[before]])
    rig.wait(lambda: len(poses) == before + 1 and landmarks.landmark_ids == ids[before])
    rig.send(messages[ends[before] : ends[before + 1]])
    rig.wait(lambda: landmarks.landmark_ids == ids[before + 1])
    rig.wait(lambda: walls.shown and "steering" in rays.groups and len(trajectories[-1].poses) > 10)

    assert rig.call("reset", Trigger).success
    rig.wait(lambda: landmarks.landmark_ids == {0} and "steering" not in rays.groups and not walls.shown)
    rig.wait(lambda: not trajectories[-1].poses and len(maps[-1].landmarks) == 1)
    rig.send(messages[: ends[4]])
    rig.wait(lambda: len(poses) == before + 7)
    assert poses[-5:] == poses[:5]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_the_node_cleanly_and_saves_the_map(rig, lap, tmp_path, number):
    poses, path = rig.listen("pose"), tmp_path / "map.json"
    slam = rig.start_slam(lap.parameters, {"map.save_path": str(path), "map.save_period": 0})
    rig.connect()
    rig.send(rig.messages_of(lap))
    rig.wait(lambda: len(poses) == len(lap.scans))
    assert not path.exists()
    # A terminal and `ros2 launch` each send one.
    slam.send_signal(number)
    rig.pause(0.02)
    slam.send_signal(number)
    assert slam.wait(60) == 0 and "Traceback" not in slam.log
    assert len(load_map(path).walls) >= 4


def test_a_parameter_file_outside_the_ros_arguments_is_not_passed_over(rig):
    process = rig.run_script("slam_node", "--params-file", "car.yaml")
    assert process.wait(60) == 2 and "'--params-file car.yaml' stands outside --ros-args" in process.log
    process = rig.run_script("slam_node", "--help")
    assert process.wait(60) == 0 and "Usage: slam_node --ros-args" in process.log
