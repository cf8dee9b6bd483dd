"""The launch files under `ros2 launch`, where that is installed, and the parameter files that they write."""

import math
import shutil

import pytest

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.bags.drive_bag import write_drive_bag
from pmbm_slam_ros.io.parameter_file import load_parameters
from pmbm_slam_ros.io.yaml_file import parse_yaml
from pmbm_slam_ros.messages.decoding import stamp_ns
from pmbm_slam_ros.ros.launch_parameters import sections_of, uses_sim_time, write_temporary

CASUAL = """
filter: mpmb
map: {save_path: "1e3", load_path: }
base_stations: {"7": {position: [0, 0, 40.0]}}
antennas: {roof: {}}
initial: {state: [70.7, 0, 0, 1.57, 3e2], std: [1, 1, 0, 0.1, .inf]}
sensor: {std: [1e-9, 0.01, 0.01, 1, 1]}
"""


def read_by_rcl(ros, path, namespace=""):
    from pmbm_slam_ros.ros.parameters import given_values

    node = ros.create_node("slam_node", namespace=namespace, cli_args=["--ros-args", "--params-file", path])
    values = given_values(node)
    node.destroy_node()
    return values


def test_rcl_reads_a_casual_file_as_the_offline_reader_does(ros):
    content = parse_yaml(CASUAL, "casual")
    values = read_by_rcl(ros, write_temporary(sections_of(content, {"filter": "pmb"})))
    assert load_parameters(values) == load_parameters(content, {"filter": "pmb"})
    assert values["initial.std"][4] == math.inf and values["map.save_path"] == "1e3"


def test_each_vehicle_keeps_its_section_and_an_argument_beats_them_all(ros):
    content = {
        "/**": {"ros__parameters": {"seed": 1, "planar": True}},
        "/a/slam_node": {"ros__parameters": {"seed": 2, "filter": "phd"}},
        "b": {"slam_node": {"ros__parameters": {"seed": 3}}},
    }
    path = write_temporary(sections_of(content, {"filter": "pmb"}))
    for namespace, seed in (("a", 2), ("b", 3), ("c", 1)):
        assert read_by_rcl(ros, path, namespace) == {"seed": seed, "planar": True, "filter": "pmb"}


def test_a_parent_launch_sets_the_clock_unless_the_file_or_an_argument_does():
    parent = ["/some/file.yaml", ("use_sim_time", True)]
    assert uses_sim_time(sections_of({"seed": 1}, {}), parent)
    assert not uses_sim_time(sections_of({"seed": 1}, {}), [])
    assert not uses_sim_time(sections_of({"seed": 1}, {"use_sim_time": False}), parent)


def test_a_key_outside_the_wrapper_is_refused():
    with pytest.raises(InputError, match="seed.*indentation"):
        sections_of({"/**": {"ros__parameters": {"planar": True}, "seed": 1}}, {})


@pytest.mark.parametrize("name", ["slam.yaml", "simulation.yaml"])
def test_the_shipped_files_mean_the_same_to_rcl(ros, repository, name):
    path = repository / "config" / name
    assert load_parameters(read_by_rcl(ros, str(path))) == load_parameters(path)


@pytest.fixture
def launch(rig):
    pytest.importorskip("launch_ros", reason="needs launch_ros, which the ROS wheels lack")
    if not shutil.which("ros2"):
        pytest.skip("needs the ros2 command")

    def start(file, **arguments):
        arguments = {"namespace": rig.name, "rviz": "false", "filter": "direct", **arguments}
        return rig.run("ros2", "launch", "pmbm_slam_ros", file, *(f"{k}:={v}" for k, v in arguments.items()))

    return start


def test_slam_launch_takes_the_given_file_alone(rig, launch, tmp_path):
    from pmbm_slam_ros.ros.support import LATCHED

    (tmp_path / "casual.yaml").write_text(CASUAL.replace('"1e3"', '""'))
    process = launch("slam.launch.py", params_file=tmp_path / "casual.yaml")
    rig.wait_for_slam(process)
    maps = rig.listen("radio_map", LATCHED)
    assert [landmark.station_id for landmark in rig.wait(lambda: maps)[-1].landmarks] == ["7"]
    assert "with the direct filter" in process.log


def test_simulation_launch_takes_the_scenarios_own_set_up(rig, launch):
    from pmbm_slam_ros.ros.playback import load_drive

    poses, drive = rig.listen("pose"), load_drive("canyon", 0)
    rig.wait_for_slam(launch("simulation.launch.py", scenario="canyon", rate=10))
    rig.wait(lambda: len(poses) >= len(drive.scans))
    assert rig.gaps(poses, rig.offline(drive, {"filter": "direct"})).max() < 0.02


def test_replay_launch_plays_a_bag_with_its_own_stamps(rig, launch, lap, tmp_path):
    write_drive_bag(lap, tmp_path / "bag")
    poses = rig.listen("pose")
    rig.wait_for_slam(launch("replay.launch.py", bag=tmp_path / "bag", rate=20))
    rig.wait(lambda: len(poses) >= len(lap.scans))
    assert [stamp_ns(pose.header.stamp) for pose in poses] == [scan.stamp_ns for scan in lap.scans]
    assert rig.gaps(poses, rig.offline(lap, {"filter": "direct"})).max() < 0.02


PARENT = """
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch_ros.actions import SetParameter

def generate_launch_description():
    arguments = [("namespace", "{name}"), ("filter", "direct")]
    ours = IncludeLaunchDescription("{file}", launch_arguments=arguments)
    return LaunchDescription([SetParameter("use_sim_time", True), ours])
"""


def test_a_parents_simulated_time_is_kept(rig, launch, repository, tmp_path):
    from rcl_interfaces.srv import GetParameters

    parent = tmp_path / "parent.launch.py"
    parent.write_text(PARENT.format(file=repository / "launch/slam.launch.py", name=rig.name))
    rig.wait_for_slam(rig.run("ros2", "launch", parent))
    assert rig.call("get_parameters", GetParameters, names=["use_sim_time"]).values[0].bool_value
