"""Our bags against the types that ROS itself generates."""

import json
import os
from pathlib import Path

import pytest
from rosbags.rosbag2 import Reader

from pmbm_slam_ros.io.bags.reader import SCAN_TYPE, Bag
from pmbm_slam_ros.messages.decoding import scan_from
from pmbm_slam_ros.messages.typestore import definitions, typestore

serialization = pytest.importorskip("rclpy.serialization", reason="needs ROS: run under scripts/with-ros")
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
