"""For how much of a drive is the pose usable, and how often does its protection level mislead?

    python benchmarks/availability.py [DRIVE]... [--runs N] [--first-seed N] [--only TEXT]

Without drive folders, which need a truth, it simulates the flawed city under several radios and faults.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
from reporting import print_table
from supervision import COLD, Changes

from pmbm_slam_ros import Slam, read_drive
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.track import Track, state_errors
from pmbm_slam_ros.evaluation.verdicts import ALERT_LIMIT
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.scenario import load_scenario
from pmbm_slam_ros.simulation.simulate import simulate

CASES: dict[str, Changes] = {
    "all five values": {},
    "delay and DOA": {"receiver.measures": "toa,doa_az,doa_el"},
    "no start pose": COLD,
    "a station 5 m from its place": {"flaws.kinds": "usual,misplaced_station"},
    "two swapped ids": {"flaws.kinds": "usual,swapped_ids"},
}


def errors_and_levels(drive: Drive) -> Array:
    """The horizontal error and the protection level, each with an entry per scan."""
    assert drive.truth is not None
    estimates = list(Slam(drive.parameters).run(drive.events()))
    error = state_errors(Track.of(estimates), drive.truth)
    return np.array([np.hypot(error[:, 0], error[:, 1]), [each.protection_level for each in estimates]])


def measures(errors: Array, levels: Array) -> tuple[float, float, float]:
    """Available and misleading, in %, and the median error. A scan without a pose is infinitely wrong."""
    available = np.mean((levels <= ALERT_LIMIT) & (errors <= ALERT_LIMIT))
    return 100.0 * available, 100.0 * np.mean(errors > levels), np.median(np.nan_to_num(errors, nan=np.inf))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("drives", nargs="*", type=Path, metavar="DRIVE")
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--only", default="", help="only the rows that have this in their name")
    arguments = parser.parse_args()
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    seeds, runs = range(arguments.first_seed, arguments.first_seed + arguments.runs), {}
    if arguments.drives:
        runs["the drives"] = [errors_and_levels(read_drive(each)) for each in arguments.drives]
    for name, changes in () if arguments.drives else CASES.items():
        if arguments.only in name:
            scenario = load_scenario("city-flawed", changes)
            runs[name] = [errors_and_levels(simulate(scenario, seed)) for seed in seeds]
    rows = [
        [name, str(len(own)), *(f"{each:.2f}" for each in measures(*np.hstack(own)))]
        for name, own in runs.items()
    ]
    print_table("Availability", ["", "drives", "available (%)", "misleading (%)", "median error (m)"], rows)


if __name__ == "__main__":
    main()
