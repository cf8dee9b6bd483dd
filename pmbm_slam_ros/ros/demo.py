"""`scripts/demo`: runs the two nodes as processes of their own, and scores what they publish."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.signals import SignalHandlerOptions
from tqdm import tqdm

from pmbm_slam_ros import msg
from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import with_overrides
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.evaluation.plots.map_plot import plot_map
from pmbm_slam_ros.evaluation.scores import errors_in_words, score
from pmbm_slam_ros.evaluation.track import Track
from pmbm_slam_ros.io.outputs import reporting_write_errors
from pmbm_slam_ros.io.parameter_file import write_parameters
from pmbm_slam_ros.messages.decoding import estimate_from, radio_map_from, stamp_ns
from pmbm_slam_ros.records import RadioMap
from pmbm_slam_ros.ros.isolation import isolate
from pmbm_slam_ros.ros.playback import load_drive
from pmbm_slam_ros.ros.raw_playback import holds_channels, load_raw_drive
from pmbm_slam_ros.ros.support import LATCHED

_PATIENCE_SECONDS = 30.0


class _Listener:
    def __init__(self, namespace: str) -> None:
        self.node = node = rclpy.create_node("demo", namespace=namespace)
        self.poses: list[Any] = []
        self.clocks: dict[int, Any] = {}
        self.maps: list[Any] = []
        node.create_subscription(PoseWithCovarianceStamped, "pose", self.poses.append, 1000)
        node.create_subscription(msg.ClockEstimate, "clock_estimate", self._on_clock, 1000)
        node.create_subscription(msg.RadioMap, "radio_map", self.maps.append, LATCHED)

    def _on_clock(self, clock: Any) -> None:
        self.clocks[stamp_ns(clock.header.stamp)] = clock

    def has_reached(self, last_ns: int) -> bool:
        return last_ns in self.clocks and bool(self.maps) and stamp_ns(self.maps[-1].header.stamp) == last_ns

    def track(self) -> Track:
        stamped = ((pose, stamp_ns(pose.header.stamp)) for pose in self.poses)
        return Track.of(
            estimate_from(pose, self.clocks[stamp]) for pose, stamp in stamped if stamp in self.clocks
        )


@contextmanager
def _process(executable: str, namespace: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen([executable, "--ros-args", "-r", f"__ns:={namespace}", *arguments]) as process:
        try:
            yield process
        finally:
            process.terminate()


def _drive_through_nodes(
    stamps_ns: list[int], params_file: Path, scenario: str, rate: float, is_raw: bool
) -> tuple[Track, RadioMap]:
    namespace, shared = f"/demo{os.getpid()}", ("--params-file", str(params_file))
    own = ("-p", f'scenario:="{scenario}"', "-p", f"rate:={rate}", "-p", "publish_clock:=true")
    listener, ended, bar = _Listener(namespace), None, None
    with (
        _process("slam_node", namespace, *shared) as slam,
        _process("simulator_node", namespace, *shared, *own, "-p", f"raw_channels:={is_raw}") as simulator,
        _process("estimator_node", namespace, *shared) if is_raw else nullcontext(slam) as estimator,
    ):
        while not listener.has_reached(stamps_ns[-1]):
            rclpy.spin_once(listener.node, timeout_sec=0.1)
            if slam.poll() is not None or estimator.poll() is not None or simulator.poll():
                raise InputError("A node has stopped; its message is above.")
            ended = ended or (time.monotonic() if simulator.poll() == 0 else None)
            if ended and time.monotonic() - ended > _PATIENCE_SECONDS:
                break
            if listener.poses:
                if bar is None:
                    bar = tqdm(total=len(stamps_ns), unit="pose", mininterval=0.5, disable=None)
                bar.update(len(listener.poses) - bar.n)
    if bar is None:
        raise InputError("No pose came from the SLAM node.")
    bar.close()
    return listener.track(), radio_map_from(listener.maps[-1])


def _report(
    drive: Drive, scans: int, parameters: Parameters, track: Track, radio_map: RadioMap, picture: Path
) -> None:
    scores, found = score(drive, track, radio_map), Counter(landmark.type for landmark in radio_map.landmarks)
    print(f"{parameters.filter} gave {scores['scans']} poses for {scans} scans")
    if errors := errors_in_words(scores):
        print(f"  RMSE: {errors}")
    print("  map: " + ", ".join(f"{count} x {kind.name.lower()}" for kind, count in sorted(found.items())))
    with reporting_write_errors(picture):
        picture.parent.mkdir(parents=True, exist_ok=True)
        plot_map(picture, drive, track, radio_map)
    print(f"The picture is {picture}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description="Run a drive through both ROS nodes.")
    parser.add_argument(
        "scenario", nargs="?", default="lap", help="a scenario or a drive folder (default: lap)"
    )
    parser.add_argument("--filter", default="joint", metavar="NAME", help="default: joint")
    parser.add_argument(
        "--rate", type=float, metavar="FACTOR", help="times real time (default: 4, or 1 from raw channels)"
    )
    parser.add_argument("--channels", action="store_true", help="play raw channels, through estimator_node")
    parser.add_argument("--output", type=Path, default=Path("output/demo"), metavar="DIR", help="for map.png")
    arguments = parser.parse_args()
    isolate()
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        is_raw = arguments.channels or holds_channels(arguments.scenario)
        raw = load_raw_drive(arguments.scenario, seed=0) if is_raw else None
        drive = raw.drive if raw else load_drive(arguments.scenario, seed=0)
        stamps_ns = [scan.stamp_ns for scan in (raw.channels() if raw else drive.scans)]
        rate = arguments.rate if arguments.rate is not None else 1.0 if is_raw else 4.0
        parameters = with_overrides(drive.parameters, {"filter": arguments.filter})
        with tempfile.TemporaryDirectory() as folder:
            params_file = Path(folder, "params.yaml")
            write_parameters(parameters, params_file)
            track, radio_map = _drive_through_nodes(stamps_ns, params_file, arguments.scenario, rate, is_raw)
        _report(drive, len(stamps_ns), parameters, track, radio_map, arguments.output / "map.png")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        rclpy.shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
