"""Each filter's step, beside one GM-PHD map update in Stone Soup (`pip install stonesoup`).

    python benchmarks/speed.py [DRIVE ...] [--filters A,B] [--seeds N] [-p KEY:=VALUE]

A DRIVE is a folder with truth or a scenario, by default the lap. The two take turns, so that the ratio holds
even if the machine's speed drifts. Both count processor time, added up over all threads.
"""

import time

import numpy as np
from reporting import machine, make_parser, print_table
from stone_soup_update import DETECTED, make_update

from pmbm_slam_ros.cli.options import add_overrides
from pmbm_slam_ros.config import SLAM_FILTERS
from pmbm_slam_ros.evaluation.scores import score
from pmbm_slam_ros.evaluation.study.setup import Setup, load_setup
from pmbm_slam_ros.io.parameter_file import parse_overrides
from pmbm_slam_ros.slam.slam import Slam

SCANS_PER_UPDATE = 25


def yardstick_seconds(seed: int) -> float:
    update = make_update(seed)
    began = time.process_time()
    components = update()
    seconds = time.process_time() - began
    assert sum(component.weight > 0.5 for component in components) == DETECTED, "the yardstick did no work"
    return seconds


def measure(setup: Setup, seeds: int) -> list[str]:
    steps, yardstick, squares, nees = [], [], [], []
    for seed in range(seeds if setup.scenario else 1):
        drive, estimates = setup.drive(seed), []
        slam = Slam(drive.parameters)
        slam.compile()
        began = time.process_time()
        for estimate in slam.run(drive.events()):
            steps.append(time.process_time() - began)
            estimates.append(estimate)
            if len(steps) % SCANS_PER_UPDATE == 1:
                yardstick.append(yardstick_seconds(len(steps)))
            began = time.process_time()
        scores = score(drive, estimates, slam.radio_map())
        squares.append(scores["position_rmse_m"] ** 2)
        nees.append(scores["position_nees"])
    update, times = np.median(yardstick), np.percentile(steps, [50, 99, 100])
    ratios = [f"{seconds / update:.2f}" for seconds in times]
    accuracy = [f"{np.sqrt(np.mean(squares)):.3f}", f"{np.mean(nees):.2f}"]
    return [f"{update * 1e3:.1f}", f"{times[0] * 1e3:.2f}", *ratios, *accuracy]


def main() -> None:
    parser = make_parser(__doc__, SLAM_FILTERS)
    parser.add_argument("drives", nargs="*", default=["lap"], metavar="DRIVE")
    parser.add_argument("--seeds", type=int, default=5, metavar="N", help="of a scenario (default: 5)")
    add_overrides(parser, "one parameter")
    arguments = parser.parse_args()
    overrides = parse_overrides(arguments.overrides)
    rows = [
        [drive, f"`{name}`", *measure(load_setup(drive, None, overrides | {"filter": name}), arguments.seeds)]
        for drive in arguments.drives
        for name in arguments.filters
    ]
    times = ["update (ms)", "median (ms)", "median ÷ update", "p99 ÷ update", "worst ÷ update"]
    caption = f"The whole step, input checks included. {machine()}."
    print_table(caption, ["drive", "filter", *times, "position (m)", "NEES"], rows)


if __name__ == "__main__":
    main()
