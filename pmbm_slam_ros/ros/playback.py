"""What `simulator_node` plays: the messages of a scenario, a drive folder or a bag, in order."""

from collections.abc import Iterator
from pathlib import Path

from rclpy.serialization import deserialize_message

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.node import SimulatorParameters
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.examples import drive_path
from pmbm_slam_ros.io.bags.reader import TRUTH_TYPE, Bag
from pmbm_slam_ros.io.drive_folder import read_drive
from pmbm_slam_ros.messages.drive_messages import Entry
from pmbm_slam_ros.messages.inputs import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE, SCAN_TYPE, TF_TYPE, TWIST_TYPES
from pmbm_slam_ros.messages.raw_channels import RAW_TOPICS
from pmbm_slam_ros.messages.vehicle import Vehicle
from pmbm_slam_ros.ros.support import message_class
from pmbm_slam_ros.simulation.scenario import load_scenario, shipped_scenarios
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.slam.inputs.drops import Drops

TOPICS = {
    "odom": ODOMETRY_TYPE,
    "channel_estimates": SCAN_TYPE,
    "ground_truth/pose": TRUTH_TYPE,
    "imu": IMU_TYPE,
    "gnss": FIX_TYPE,
}
_NAMES = {
    **{kind: name for name, kind in TOPICS.items()},
    **dict.fromkeys(TWIST_TYPES, "twist"),
    TF_TYPE: "/tf",
    **RAW_TOPICS,
}


def load_drive(scenario: str, seed: int, parameters: Parameters | None = None) -> Drive:
    """A drive folder as it is, with `parameters` in place of its own; anything else is simulated."""
    path = drive_path(Path(scenario).expanduser())
    if scenario and scenario not in shipped_scenarios() and (path.is_dir() or path.suffix.lower() == ".csv"):
        return read_drive(path, parameters)
    return simulate(load_scenario(scenario or None), seed)


def open_bag(
    settings: SimulatorParameters, shared: Parameters
) -> tuple[Iterator[Entry], dict[str, str], Vehicle]:
    """The messages as recorded, faults and all, the type of each topic, and the vehicle's frames."""
    try:
        bag = Bag(
            Path(settings.scenario).expanduser(), settings.scan_topic or None, settings.odom_topic or None
        )
        inputs = [*bag.inputs(), bag.topics.named("ground_truth/pose", TRUTH_TYPE)]
        vehicle = bag.vehicle(shared)
    except InputError as error:
        cure = str(error).replace("--scan-topic", "scan_topic:=").replace("--odom-topic", "odom_topic:=")
        raise InputError(cure) from None
    names = {(topic.name, topic.type): _NAMES[topic.type] for topic in inputs if topic is not None}
    if static := bag.topics.named("tf_static", TF_TYPE):
        names[static.name, static.type] = "/tf_static"
    return _deserialized(bag, names), {name: kind for (_, kind), name in names.items()}, vehicle


def _deserialized(bag: Bag, names: dict[tuple[str, str], str]) -> Iterator[Entry]:
    drops = Drops()
    for stored in bag.messages({name for name, _ in names}):
        try:
            name = names[stored.topic.name, stored.topic.type]
            message = deserialize_message(stored.serialized(), message_class(stored.topic.type))
        except Exception:  # Damaged bytes raise whatever the middleware runs into.
            drops.add("damaged", f"Dropped a message on {stored.topic.name} that does not fit its type")
        else:
            yield stored.log_time_ns, name, message
