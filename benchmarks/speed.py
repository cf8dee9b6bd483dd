"""Each filter's step on the lap, beside one GM-PHD map update in Stone Soup (`pip install stonesoup`).

    python benchmarks/speed.py [--filters A,B] [--rounds N]

The two take turns, so that the ratio holds even if the machine's speed drifts. The update counts processor
time and the filters wall time, so other load on the machine can only lower the ratio.
"""

import time

import numpy as np
from reporting import machine, make_parser, print_table
from stone_soup_update import DETECTED, make_update

from pmbm_slam_ros.config import PARTICLE_FILTERS, SLAM_FILTERS, Parameters
from pmbm_slam_ros.evaluation.study.setup import load_setup
from pmbm_slam_ros.evaluation.track import Track
from pmbm_slam_ros.slam.slam import Slam

UPDATES_PER_ROUND = 10


def yardstick_seconds(seed: int) -> float:
    update = make_update(seed)
    began = time.thread_time()
    components = update()
    seconds = time.thread_time() - began
    assert sum(component.weight > 0.5 for component in components) == DETECTED, "the yardstick did no work"
    return seconds


def step_seconds(name: str, seed: int) -> np.ndarray:
    drive = load_setup("lap", overrides={"filter": name}).drive(seed)
    return Track.of(Slam(drive.parameters).run(drive.events())).step_seconds


def main() -> None:
    parser = make_parser(__doc__, SLAM_FILTERS)
    parser.add_argument(
        "--rounds", type=int, default=5, metavar="N", help="laps for each filter (default: 5)"
    )
    arguments = parser.parse_args()
    yardstick: list[float] = []
    steps: dict[str, list[float]] = {name: [] for name in arguments.filters}
    for seed in range(arguments.rounds):
        for name, own in steps.items():
            yardstick += [yardstick_seconds(UPDATES_PER_ROUND * seed + k) for k in range(UPDATES_PER_ROUND)]
            own.extend(step_seconds(name, seed))

    reference = float(np.median(yardstick))
    rows = [["Stone Soup GM-PHD update", "", f"{reference * 1e3:.2f}", "", "", f"{reference * 1e6:.0f}", "1"]]
    for name, own in steps.items():
        particles = Parameters().particles if name in PARTICLE_FILTERS else 1
        median, slowest = np.percentile(own, [50, 99])
        times = [f"{seconds * 1e3:.2f}" for seconds in (median, np.mean(own), slowest)]
        each = [f"{median / particles * 1e6:.1f}", f"{reference * particles / median:.0f}"]
        rows.append([f"`{name}`", str(particles) if particles > 1 else "", *times, *each])
    print_table(
        f"The whole step, input checks included, over {arguments.rounds} laps. {machine()}.",
        ["", "particles", "median (ms)", "mean (ms)", "p99 (ms)", "per map (µs)", "times faster"],
        rows,
    )


if __name__ == "__main__":
    main()
