"""What `simulator_node` plays: the messages of a scenario, a drive folder or a bag, in order."""

import heapq
from collections.abc import Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.node import SimulatorParameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.examples import drive_path
from pmbm_slam_ros.io.bags.reader import TRUTH_TOPIC, Bag
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.messages.odometry import with_both_forms
from pmbm_slam_ros.msg import ChannelEstimate
from pmbm_slam_ros.ros.support import ENCODER
from pmbm_slam_ros.simulation.scenario import load_scenario, shipped_scenarios
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.slam.inputs.drops import Drops

TOPICS = {"odom": Odometry, "channel_estimates": ChannelEstimate, "ground_truth/pose": PoseStamped}

# When to publish, on which of `TOPICS`, and what.
Entry = tuple[int, str, Any]


def load_drive(scenario: str, seed: int, parameters: Parameters | None = None) -> Drive:
    """A drive folder as it is, with `parameters` in place of its own; anything else is simulated."""
    path = drive_path(Path(scenario).expanduser())
    if scenario and scenario not in shipped_scenarios() and (path.is_dir() or path.suffix.lower() == ".csv"):
        return read_drive(path, parameters)
    return simulate(load_scenario(scenario or None), seed)


def drive_entries(drive: Drive, map_frame: str, odom_frame: str, base_frame: str) -> Iterator[Entry]:
    """Odometry goes ahead of a scan of the same stamp."""
    odometry = (
        (pose.stamp_ns, "odom", ENCODER.odometry(pose, twist, odom_frame, base_frame))
        for pose, twist in with_both_forms(drive.odometry)
    )
    scans = ((scan.stamp_ns, "channel_estimates", ENCODER.channel_estimate(scan)) for scan in drive.scans)
    states = (
        () if drive.truth is None else zip(drive.truth.stamps_ns.tolist(), drive.truth.states, strict=True)
    )
    truth = (
        (stamp, "ground_truth/pose", ENCODER.stamped_pose(stamp, state, map_frame)) for stamp, state in states
    )
    return heapq.merge(odometry, scans, truth, key=itemgetter(0))


def bag_entries(settings: SimulatorParameters) -> Iterator[Entry]:
    """The messages as they were recorded, faults and all. Their topics are found by type."""
    try:
        bag = Bag(
            Path(settings.scenario).expanduser(), settings.scan_topic or None, settings.odom_topic or None
        )
        names = {bag.scan_topic: "channel_estimates", bag.odom_topic or "": "odom"}
    except InputError as error:
        cure = str(error).replace("--scan-topic", "scan_topic:=").replace("--odom-topic", "odom_topic:=")
        raise InputError(cure) from None
    names[bag.scan_topic.rpartition("/")[0] + TRUTH_TOPIC] = "ground_truth/pose"
    return _deserialized(bag, names)


def _deserialized(bag: Bag, names: dict[str, str]) -> Iterator[Entry]:
    drops = Drops()
    for stored in bag.messages(set(names)):
        name = names[stored.topic.name]
        try:
            message = deserialize_message(stored.serialized(), TOPICS[name])
        except Exception:  # Damaged bytes raise whatever the middleware runs into.
            drops.add("damaged", f"Dropped a message on {stored.topic.name} that does not fit its type")
        else:
            yield stored.log_time_ns, name, message
