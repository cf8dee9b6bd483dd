"""The simulator and the SLAM node together."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest
import yaml

from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.messages.decoding import stamp_ns

DIRECT = {"filter": "direct"}


def test_the_measured_drive_gives_the_offline_poses(rig, shared):
    folder = shared / "drives/tampere"
    drive = read_drive(folder)
    poses, truths, transforms = map(rig.listen, ("pose", "ground_truth/pose", "tf"))
    slam = rig.start("slam_node", folder / "params.yaml")
    simulator = rig.start("simulator_node", scenario=folder, rate=30)
    rig.wait_for_slam(slam)
    rig.wait(lambda: simulator.poll() is not None and len(poses) >= len(drive.scans) <= len(truths))

    assert simulator.returncode == 0
    assert rig.gaps(poses, rig.offline(drive)).max() < 0.02
    assert [pose.header.stamp for pose in poses] == [truth.header.stamp for truth in truths]
    assert abs(stamp_ns(poses[0].header.stamp) - rig.node.get_clock().now().nanoseconds) < 300e9
    places = [
        (pose.pose.pose.position, truth.pose.position) for pose, truth in zip(poses, truths, strict=True)
    ]
    assert np.sqrt(np.mean([(own.x - true.x) ** 2 + (own.y - true.y) ** 2 for own, true in places])) < 0.8
    assert {each.transforms[0].child_frame_id for each in transforms} == {f"{rig.name}/base_link"}


def test_the_shipped_files_run_the_lap_and_feed_every_display(rig, lap, repository):
    from pmbm_slam_ros.ros.support import LATCHED

    file = repository / "config/simulation.yaml"
    poses, transforms = rig.listen("pose"), rig.listen("tf")
    truth = rig.listen("ground_truth/markers", LATCHED)
    # A recorder listens from the start, and must not set the simulator off before the SLAM node is ready.
    recorded = rig.listen("channel_estimates")
    slam, _ = rig.start("slam_node", file), rig.start("simulator_node", file, rate=20)
    rig.wait_for_slam(slam)

    manager = yaml.safe_load((repository / "config/slam.rviz").read_text())["Visualization Manager"]
    displays = [display for display in manager["Displays"] if "Topic" in display]
    assert len(displays) == 7
    for display in displays:
        topic, kind = f"/{rig.name}/{display['Topic']['Value']}", display["Class"].rpartition("/")[2]
        (publisher,) = rig.wait(lambda topic=topic: rig.node.get_publishers_info_by_topic(topic))
        assert publisher.topic_type.rpartition("/")[2] in (kind, kind + "Stamped")
        assert (
            publisher.qos_profile.durability.name.replace("_", " ").title()
            == display["Topic"]["Durability Policy"]
        )
    rig.wait(lambda: rig.node.count_subscribers(f"/{rig.name}/{manager['Tools'][-1]['Topic']['Value']}"))

    rig.wait(lambda: len(poses) >= len(lap.scans) <= len(recorded) and truth)
    places = np.array([(pose.pose.pose.position.x, pose.pose.pose.position.y) for pose in poses])
    assert np.sqrt(np.mean(np.sum((places - lap.truth.states[:, :2]) ** 2, axis=1))) < 0.5
    assert {marker.ns for marker in truth[-1].markers} == {"", "true_route", "true_landmarks"}
    tree = {(each.transforms[0].header.frame_id, each.transforms[0].child_frame_id) for each in transforms}
    assert tree == {("map", f"{rig.name}/odom"), (f"{rig.name}/odom", f"{rig.name}/base_link")}


@pytest.mark.parametrize(("scans", "rate"), [(40, 10.0), (2, 0.1)])
def test_a_bag_gives_the_poses_of_its_drive_at_any_rate(rig, lap, tmp_path, scans, rate):
    drive = replace(lap, scans=lap.scans[:scans], odometry=lap.odometry[:scans], truth=None)
    write_drive_bag(drive, tmp_path / "bag")
    poses, clocks = rig.listen("pose"), rig.listen("clock")
    player = rig.start("simulator_node", scenario=tmp_path / "bag", rate=rate, publish_clock=True)
    rig.start_slam(lap.parameters, DIRECT, use_sim_time=True)
    rig.wait(lambda: player.poll() is not None and len(poses) >= scans)

    assert player.returncode == 0
    assert rig.gaps(poses, rig.offline(drive, DIRECT)).max() < 1e-6
    assert [stamp_ns(pose.header.stamp) for pose in poses] == [scan.stamp_ns for scan in drive.scans]
    times = [stamp_ns(clock.clock) for clock in clocks]
    assert times == sorted(times) and times[-1] == drive.scans[-1].stamp_ns


def test_the_simulator_names_a_scenario_that_it_cannot_find(rig):
    simulator = rig.start("simulator_node", scenario="nowhere")
    assert simulator.wait(120) == 2
    assert "nowhere" in simulator.log and "Traceback" not in simulator.log


def test_the_manuals_publisher_leads_the_node_to_its_place(rig, repository, tmp_path):
    manual = (repository / "docs/vehicle.md").read_text()
    (source,) = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)
    (settings,) = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)[:1]
    assert len(source.splitlines()) <= 30
    (tmp_path / "publisher.py").write_text(source)
    (tmp_path / "vehicle.yaml").write_text(settings)
    poses = rig.listen("pose")
    rig.run(sys.executable, tmp_path / "publisher.py", "--ros-args", "-r", f"__ns:=/{rig.name}")
    rig.wait_for_slam(rig.start("slam_node", tmp_path / "vehicle.yaml"))
    place = rig.wait(lambda: poses[9:])[-1].pose.pose.position
    assert (place.x, place.y) == pytest.approx((40.0, 0.0), abs=0.2)


def test_the_demo_ends_by_itself_with_errors_and_a_picture(rig, tmp_path, repository, monkeypatch):
    monkeypatch.setenv("PATH", f"{repository}/scripts/bin", prepend=":")
    demo = rig.run(sys.executable, "-m", "pmbm_slam_ros.ros.demo", "--rate", 40, "--output", tmp_path)
    assert demo.wait(400) == 0
    assert "40 poses for 40 scans" in demo.log
    assert float(re.search(r"RMSE: position (\S+) m", demo.log)[1]) < 0.5
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
