"""Real nodes in processes of their own, and a probe that talks to them over DDS on this machine."""

import os
import subprocess
import sys
import time
from itertools import count

import numpy as np
import pytest

from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.io.parameter_file import write_parameters
from pmbm_slam_ros.messages.odometry import with_both_forms
from pmbm_slam_ros.records import Scan
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate
from pmbm_slam_ros.slam.slam import Slam

# A wait ends as soon as it is met. These only bound a failure, and the second must outlast a compilation.
PATIENCE, START_PATIENCE = 60.0, 400.0
_numbers = count()
# Humble always checks the type of a message's fields. Later distributions do so on request.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"


@pytest.fixture(scope="session")
def ros():
    reason = "needs ROS 2 and the built messages: run it through scripts/test or colcon test"
    rclpy = pytest.importorskip("rclpy", reason=reason)
    pytest.importorskip("pmbm_slam_ros.msg", reason=reason)
    pytest.importorskip("tf2_msgs.msg", reason=reason)
    from rclpy.signals import SignalHandlerOptions

    from pmbm_slam_ros.ros.isolation import isolate

    isolate()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    yield rclpy
    rclpy.shutdown()


@pytest.fixture(scope="session")
def lap():
    return simulate(load_scenario("lap"), 0)


@pytest.fixture
def make_rig(ros, tmp_path, repository):
    rigs = []
    yield lambda: rigs.append(Rig(ros, tmp_path, repository)) or rigs[-1]
    for rig in rigs:
        rig.close()


@pytest.fixture
def rig(make_rig):
    return make_rig()


class Process(subprocess.Popen):
    def __init__(self, command, log, repository):
        self._log = log
        path = os.pathsep.join([str(repository), os.environ.get("PYTHONPATH", "")])
        with open(log, "w") as file:
            environment = {**os.environ, "PYTHONPATH": path, "ROS_LOG_DIR": str(log.parent)}
            super().__init__(command, stdout=file, stderr=file, env=environment, start_new_session=True)

    @property
    def log(self):
        return self._log.read_text()


class Rig:
    """One vehicle's namespace."""

    def __init__(self, rclpy, folder, repository):
        from rclpy.executors import SingleThreadedExecutor

        self.name = f"car{os.getpid()}_{next(_numbers)}"
        self.node = rclpy.create_node("probe", namespace=self.name, start_parameter_services=False)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(self.node)
        self._folder, self._repository, self._processes, self._publishers = folder, repository, [], {}

    def close(self):
        for process in self._processes:
            if process.poll() is None:
                process.send_signal(2)
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, 9)
                process.wait()
            print(process.log)
        self.node.destroy_node()
        self._executor.shutdown()

    def run(self, *command):
        log = self._folder / f"{next(_numbers)}.log"
        self._processes.append(Process([str(part) for part in command], log, self._repository))
        return self._processes[-1]

    def run_script(self, executable, *arguments):
        """Under `colcon test` the nodes are not on the path."""
        return self.run(sys.executable, self._repository / "scripts/bin" / executable, *arguments)

    def start(self, executable, file=None, remap=(), **values):
        """Each rig has its own `tf`, `diagnostics` and `clock`, in case another test shares its domain."""
        arguments = ["--params-file", file] if file else []
        own = (f"/{name}:={name}" for name in ("tf", "tf_static", "diagnostics", "clock"))
        for rule in (f"__ns:=/{self.name}", *own, *remap):
            arguments += ["-r", rule]
        for name, value in values.items():
            arguments += ["-p", f"{name}:={value}"]
        return self.run_script(executable, "--ros-args", *arguments)

    def write(self, parameters, overrides=None):
        file = self._folder / f"{next(_numbers)}.yaml"
        write_parameters(with_overrides(parameters, overrides), file)
        return file

    def start_slam(self, parameters, overrides=None, **values):
        process = self.start("slam_node", self.write(parameters, overrides), **values)
        self.wait_for_slam(process)
        return process

    def wait_for_slam(self, process):
        self.wait(lambda: "Listening on" in process.log or process.poll() is not None, START_PATIENCE)
        assert process.poll() is None, process.log

    def wait(self, condition, seconds=PATIENCE):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "it did not happen in time"
            self._executor.spin_once(timeout_sec=0.004)
        return result

    def pause(self, seconds):
        end = time.monotonic() + seconds
        self.wait(lambda: time.monotonic() > end)

    def listen(self, topic, qos=1000):
        """The list into which the topic's messages go."""
        from pmbm_slam_ros.ros.support import ENCODER

        messages = []
        self.node.create_subscription(type(ENCODER.make(TYPES[topic])), topic, messages.append, qos)
        return messages

    def advertise(self, *topics, qos=1000, kind=None):
        from pmbm_slam_ros.ros.support import ENCODER

        for topic in topics or ("odom", "channel_estimates"):
            message = ENCODER.make(kind or TYPES[topic])
            self._publishers[topic] = self.node.create_publisher(type(message), topic, qos)

    def connect(self):
        """Wait until the node hears our publishers."""
        if not self._publishers:
            self.advertise()
        self.wait(lambda: all(each.get_subscription_count() for each in self._publishers.values()))
        self.wait_until_discovered()

    def wait_until_discovered(self):
        """The node's side of the discovery may lag ours. It learns of our endpoints in the order of their
        making, so once it answers a new client it knows them all. Until then an answer can be lost."""
        from lifecycle_msgs.srv import GetState

        client, answers = self.node.create_client(GetState, "slam_node/get_state"), []

        def has_answered():
            answers.append(client.call_async(GetState.Request()))
            self.pause(0.1)
            return any(answer.done() for answer in answers)

        self.wait(has_answered, START_PATIENCE)
        self.node.destroy_client(client)

    def send(self, messages):
        for topic, message in messages:
            self._publishers[topic].publish(message)
            self.pause(0.002)

    def call(self, service, kind, **fields):
        client = self.node.create_client(kind, f"slam_node/{service}")
        self.wait(client.service_is_ready, START_PATIENCE)
        self.wait_until_discovered()
        answer = client.call_async(kind.Request(**fields))
        self.wait(answer.done, START_PATIENCE)
        self.node.destroy_client(client)
        return answer.result()

    @staticmethod
    def messages_of(drive, frames=("odom", "base_link"), shift_ns=0):
        from pmbm_slam_ros.messages.decoding import stamp_ns
        from pmbm_slam_ros.ros.support import ENCODER

        forms = with_both_forms(drive.odometry)
        for event in drive.events():
            is_scan = isinstance(event, Scan)
            message = ENCODER.channel_estimate(event) if is_scan else ENCODER.odometry(*next(forms), *frames)
            message.header.stamp = ENCODER.time(stamp_ns(message.header.stamp) + shift_ns)
            yield "channel_estimates" if is_scan else "odom", message

    @staticmethod
    def offline(drive, overrides=None):
        return list(Slam(with_overrides(drive.parameters, overrides)).run(drive.events()))

    @staticmethod
    def gaps(poses, estimates):
        """How far each published pose lies from its offline estimate."""
        assert len(poses) == len(estimates)
        places = [(pose.pose.pose.position.x, pose.pose.pose.position.y) for pose in poses]
        return np.linalg.norm(np.array(places) - [estimate.state[:2] for estimate in estimates], axis=1)

    @staticmethod
    def facts(diagnostics):
        return {pair.key: pair.value for pair in diagnostics[-1].status[0].values} if diagnostics else {}


TYPES = {
    "channel_estimates": "pmbm_slam_ros/msg/ChannelEstimate",
    "odom": "nav_msgs/msg/Odometry",
    "initialpose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "clock_estimate": "pmbm_slam_ros/msg/ClockEstimate",
    "radio_map": "pmbm_slam_ros/msg/RadioMap",
    "landmark_markers": "visualization_msgs/msg/MarkerArray",
    "wall_markers": "visualization_msgs/msg/MarkerArray",
    "path_markers": "visualization_msgs/msg/MarkerArray",
    "trajectory": "nav_msgs/msg/Path",
    "particles": "geometry_msgs/msg/PoseArray",
    "imu": "sensor_msgs/msg/Imu",
    "gnss": "sensor_msgs/msg/NavSatFix",
    "fix": "sensor_msgs/msg/NavSatFix",
    "tf_static": "tf2_msgs/msg/TFMessage",
    "tf": "tf2_msgs/msg/TFMessage",
    "diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
    "clock": "rosgraph_msgs/msg/Clock",
    "ground_truth/pose": "geometry_msgs/msg/PoseStamped",
    "ground_truth/markers": "visualization_msgs/msg/MarkerArray",
}
