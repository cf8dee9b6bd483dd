"""Our bags and parameter files as ROS itself reads them."""

import json
import math
import os
from pathlib import Path

import pytest
from rosbags.rosbag2 import Reader

from pmbm_slam_ros.config.parsing import parse_parameters
from pmbm_slam_ros.io.bags.reader import SCAN_TYPE, Bag
from pmbm_slam_ros.io.parameter_file import load_parameters, write_parameters
from pmbm_slam_ros.messages.decoding import scan_from
from pmbm_slam_ros.messages.typestore import definitions, typestore

rclpy = pytest.importorskip("rclpy", reason="needs ROS: run under scripts/with-ros")
serialization = pytest.importorskip("rclpy.serialization")
generated = pytest.importorskip("pmbm_slam_ros.msg", reason="needs the built messages")


def rosidl_hash(type_name):
    for prefix in os.environ["AMENT_PREFIX_PATH"].split(os.pathsep):
        file = Path(prefix, "share", type_name + ".json")
        if file.exists():
            hashes = json.loads(file.read_text())["type_hashes"]
            return next(entry["hash_string"] for entry in hashes if entry["type_name"] == type_name)
    pytest.skip(f"this distribution has no type hash for {type_name}")


def test_type_hashes_are_those_of_rosidl(samples):
    with Reader(samples / "bag") as reader:
        hashes = {connection.msgtype: connection.digest for connection in reader.connections}
    drawn = ("visualization_msgs/msg/MarkerArray", "nav_msgs/msg/Path", "geometry_msgs/msg/PoseArray")
    for name in (*definitions(), *drawn, "geometry_msgs/msg/PoseWithCovarianceStamped"):
        hashes.setdefault(name, typestore().hash_rihs01(name))
    assert hashes == {name: rosidl_hash(name) for name in hashes}


def test_rclpy_decodes_the_scans_of_a_bag(samples, assert_same_scans):
    bag = Bag(samples / "bag")
    stored = [data for topic, _, data in bag.messages() if topic.type == SCAN_TYPE]
    scans = [scan_from(serialization.deserialize_message(data, generated.ChannelEstimate)) for data in stored]
    assert len(scans) == 4
    assert_same_scans(scans, bag.events(odometry=False))


def test_rcl_reads_what_is_written(samples, tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "1")
    overrides = {"map_frame": "123", "odom_frame": "y", "initial.height": None, "antennas.007": {}}
    parameters = load_parameters(samples / "drive" / "params.yaml", overrides)
    write_parameters(parameters, tmp_path / "params.yaml")
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(tmp_path / "params.yaml")], context=context)
    try:
        node = rclpy.create_node(
            "reader", context=context, automatically_declare_parameters_from_overrides=True
        )
        seen = {name: one.value for name, one in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    finally:
        rclpy.shutdown(context=context)
    assert parse_parameters(seen) == parameters
    assert seen["initial.std"][4] == math.inf
