"""Feeds slam_node 100 Hz scans and 200 Hz odometry over DDS, with a subscriber on every output.

    scripts/with-ros python benchmarks/node_latency.py [--duration SECONDS] [--scenario NAME]

Latency runs from just before a scan is published until this process has its pose. Every second odometry
sample shares a scan's stamp. Messages are serialized beforehand and read raw, to leave the cores to the node.
"""

import argparse
import gc
import os
import struct
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray, PoseWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from pmbm_slam_ros.msg import RadioMap
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import serialize_message
from visualization_msgs.msg import MarkerArray

from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.io.parameter_file import write_parameters
from pmbm_slam_ros.messages.drive_messages import drive_entries
from pmbm_slam_ros.ros.isolation import isolate
from pmbm_slam_ros.ros.playback import TOPICS
from pmbm_slam_ros.ros.support import ENCODER, message_class
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

WATCHED = {
    "landmark_markers": MarkerArray,
    "wall_markers": MarkerArray,
    "path_markers": MarkerArray,
    "trajectory": PathMessage,
    "particles": PoseArray,
    "radio_map": RadioMap,
}
INPUTS = ("odom", "channel_estimates")
MEDIAN_TARGET_MS, P99_TARGET_MS = 5.0, 20.0


class Bench:
    def __init__(self):
        self.node = node = rclpy.create_node("bench", start_parameter_services=False)
        self.publishers = {
            name: node.create_publisher(message_class(TOPICS[name]), name, 1000) for name in INPUTS
        }
        self.sent, self.received, self.diagnostics = {}, {}, []
        self.counts = dict.fromkeys(WATCHED, 0)
        node.create_subscription(PoseWithCovarianceStamped, "pose", self.on_pose, 1000, raw=True)
        node.create_subscription(DiagnosticArray, "/diagnostics", self.diagnostics.append, 10)
        for name, kind in WATCHED.items():
            node.create_subscription(kind, name, lambda _, name=name: self.count(name), 5, raw=True)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(node)

    def on_pose(self, data):
        sec, nanosec = struct.unpack_from("<iI", data, 4)
        self.received[sec * 10**9 + nanosec] = time.perf_counter()

    def count(self, name):
        self.counts[name] += 1

    def feed(self, entries, pid):
        """Returns the node's resident memory in MB, once a second."""
        began, memory = time.perf_counter(), []
        for stamp_ns, name, data in entries:
            time.sleep(max(0.0, began + stamp_ns * 1e-9 - time.perf_counter()))
            if name == "channel_estimates":
                self.sent[stamp_ns] = time.perf_counter()
            self.publishers[name].publish(data)
            if stamp_ns >= len(memory) * 10**9:
                pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
                memory.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
        return memory


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def report(bench, memory, cpu_share):
    latencies = np.array([bench.received[stamp] - bench.sent[stamp] for stamp in bench.received]) * 1e3
    lost, (median, p99) = len(bench.sent) - len(latencies), np.percentile(latencies, (50, 99))
    facts = {pair.key: pair.value for pair in bench.diagnostics[-1].status[0].values}
    print(f"scans     {len(bench.sent)} sent, {lost} without a pose")
    print(f"latency   median {median:.2f} ms, p99 {p99:.2f} ms, max {latencies.max():.1f} ms")
    print(
        "memory    "
        + ", ".join(f"{part[-1]:.1f}" for part in np.array_split(memory, 5))
        + " MB after each fifth"
    )
    print(f"node      {cpu_share:.0%} of a core, {facts['step time (ms)']} ms a step")
    print(f"map       {facts['landmarks']} landmarks")
    print(
        "dropped   "
        + ", ".join(f"{key} {value}" for key, value in facts.items() if key.startswith("dropped"))
    )
    print("outputs   " + ", ".join(f"{name} {count}" for name, count in bench.counts.items()))
    return lost == 0 and median < MEDIAN_TARGET_MS and p99 < P99_TARGET_MS


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--duration", type=float, default=600.0, help="seconds, 5 or more (default: 600)")
    parser.add_argument("--scenario", default="lap", help="one with a single scan per stamp (default: lap)")
    parser.add_argument("--filter", default="joint")
    arguments = parser.parse_args()
    rates = {"duration": max(arguments.duration, 5.0), "scan_rate": 100.0, "odometry_rate": 200.0}
    drive = simulate(load_scenario(arguments.scenario, rates), 0)
    entries = [
        (stamp_ns, name, serialize_message(message))
        for stamp_ns, name, message in drive_entries(drive, ENCODER, "map", "odom", "base_link")
        if name in INPUTS
    ]
    gc.freeze()

    isolate()
    rclpy.init(args=[])
    bench = Bench()
    spinner = threading.Thread(target=bench.executor.spin)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "params.yaml")
        write_parameters(with_overrides(drive.parameters, {"filter": arguments.filter}), file)
        with subprocess.Popen(["slam_node", "--ros-args", "--params-file", file]) as slam:
            try:
                spinner.start()
                while not bench.diagnostics:
                    if slam.poll() is not None:
                        return slam.returncode
                    time.sleep(0.1)
                before = cpu_seconds(slam.pid)
                memory = bench.feed(entries, slam.pid)
                cpu_share = (cpu_seconds(slam.pid) - before) / rates["duration"]
                time.sleep(2.5)
            finally:
                slam.terminate()
                bench.executor.shutdown()
                spinner.join()
    rclpy.try_shutdown()
    return 0 if report(bench, memory, cpu_share) else 1


if __name__ == "__main__":
    sys.exit(main())
