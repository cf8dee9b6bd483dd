"""Runs a node as a process: status 0 on Ctrl-C or SIGTERM, and status 2 with one message on bad input."""

import os
import signal
import sys
from typing import Any

from pmbm_slam_ros.errors import InputError

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def slam_main() -> int:
    process = _Process()
    from pmbm_slam_ros.ros.slam_node import SlamNode

    return process.run(SlamNode)


def simulator_main() -> int:
    process = _Process()
    from pmbm_slam_ros.ros.simulator_node import SimulatorNode

    return process.run(SimulatorNode)


def estimator_main() -> int:
    process = _Process()
    from pmbm_slam_ros.ros.estimator_node import EstimatorNode

    return process.run(EstimatorNode)


def _usage(program: str, strays: list[str]) -> int:
    """ROS would pass over these arguments without a word, a parameter file among them."""
    usage = f"Usage: {program} --ros-args [--params-file FILE] [-p KEY:=VALUE]... [-r FROM:=TO]..."
    if {"-h", "--help"} & set(strays):
        print(usage)
        return 0
    print(f"error: '{' '.join(strays)}' stands outside --ros-args. {usage}", file=sys.stderr)
    return 2


class _Process:
    """A node has `start()`, `close()`, the event `finished`, and `has_state`: whether `close` must run."""

    def __init__(self) -> None:
        self._node: Any = None
        for number in _SIGNALS:
            signal.signal(number, self._on_signal)

    def run(self, node_class: Any) -> int:
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions
        from rclpy.utilities import remove_ros_args

        try:
            # rclpy's own handler would shut the context down under the threads that still publish.
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            print(f"ROS refused the arguments or the parameter file: {error}", file=sys.stderr)
            if "Sequence should be of same type" in str(error):
                print(
                    "Write each number of that list with a decimal point, or use a launch file.",
                    file=sys.stderr,
                )
            return 2
        program, *strays = remove_ros_args()
        if strays:
            rclpy.shutdown()
            return _usage(os.path.basename(program), strays)
        executor = SingleThreadedExecutor()
        try:
            self._node = node = node_class()
            executor.add_node(node)
            try:
                node.start()
                while not node.finished.is_set():
                    executor.spin_once(timeout_sec=0.1)
            finally:
                for number in _SIGNALS:
                    signal.signal(number, signal.SIG_IGN)
                node.close()
                node.destroy_node()
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        finally:
            rclpy.shutdown()
        return 0

    def _on_signal(self, *_: Any) -> None:
        if self._node is None or not self._node.has_state:
            # Nothing needs saving yet, and an import or a compilation cannot be interrupted cleanly.
            os._exit(0)
        self._node.finished.set()
