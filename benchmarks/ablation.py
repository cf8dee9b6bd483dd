"""What each heuristic of `joint` is worth: the error and the NEES with it switched off.

    python benchmarks/ablation.py --ideal FOLDER [--seeds N] [--jobs N] [--only TEXT]

FOLDER is what `ideal_drives.py` makes. Heuristics for flaws, noise and ranges are tried on shipped scenarios.
"""

import argparse
import logging
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from accuracy import members
from reporting import print_table
from supervision import Changes, run

from pmbm_slam_ros.evaluation.study.setup import scenario_setup
from pmbm_slam_ros.evaluation.study.workers import in_processes
from pmbm_slam_ros.filters.joint import tuning
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.scenario import load_scenario

Study = tuple[str, Changes, list[Changes]]
# A scenario or else the ideal drives, changes to it, and for each heuristic the values that switch it off.
STUDIES: dict[str, Study] = {
    "streets": (
        "",
        {},
        [
            {"doubtful_confirmations": 0.0},
            {"harmless_slip": math.inf},
            {"bias_limit": math.inf},
            {"suspension": 0.0},
            {"blur": 0.0},
            {"aim_margin": 0.0},
            {"repeat_worth": math.inf},
            {"outlier_sigmas": 1e9},
            {"noise_log_odds": math.inf},
            {"slip_chance": 0.0},
            {"wall_slip_chance": 0.5},
            {"unsteady_hidden": 0.0},
            {"slides_unheard": math.inf},
            {"neighbour": 0.0},
            {"odometry_margin": math.inf},
            {"least_upright": 1.0},
            {"least_swing": 1e9},
            {"exact_log_odds": -700.0},
            {"tilt_log_odds": -700.0, "climb_log_odds": -700.0},
        ],
    ),
    "flaws and slopes": (
        "city",
        {"flaws.kinds": "usual,slopes"},
        [{"tilt_log_odds": math.inf}, {"climb_log_odds": math.inf}, {"least_upright": 1.0}],
    ),
    "noise that is stated too small": (
        "street",
        {"receiver.stated_noise_factor": 0.33, "duration": 16.0},
        [{"noise_log_odds": math.inf}],
    ),
    "ranges": (
        "random-hall",
        {},
        [{"candidate_rate": 0.0}, {"candidate_sigmas": math.inf}, {"wander_margin": 1.0}],
    ),
}
SEEDS_OF_A_SCENARIO = 5  # times as many as of each ideal drive


class Task(NamedTuple):
    scenario: Path | str
    seed: int


def scores(study: Study, task: Task, _: bool) -> Array:
    """The RMSE and the mean NEES of one run, as shipped and then with each change."""
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    drive, rows = scenario_setup(load_scenario(task.scenario, study[1])).drive(task.seed), []
    for changes in ({}, *study[2]):
        tuning.STREET = tuning.Tuning(**changes)
        result = run(drive, {})
        rows.append([math.sqrt(np.nanmean(result.error**2)), np.nanmean(result.nees)])
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ideal", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=4, metavar="N", help="default: 4")
    parser.add_argument("--first-seed", type=int, default=1000, help="tuning used seeds below 100")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="default: 1")
    parser.add_argument("--only", default="", help="only the studies that have this in their name")
    arguments = parser.parse_args()
    for name, study in STUDIES.items():
        if arguments.only not in name:
            continue
        scenarios = [study[0]] if study[0] else [each.resolve() for each in members(arguments.ideal)]
        seeds = range(arguments.seeds * (SEEDS_OF_A_SCENARIO if study[0] else 1))
        tasks = [Task(each, arguments.first_seed + seed) for each in scenarios for seed in seeds]
        rmse, nees = np.array([each for _, each in in_processes(arguments.jobs, scores, study, tasks)]).T
        rows = []
        for changes, logs, own in zip([{}, *study[2]], np.log(rmse / rmse[0]), nees, strict=True):
            label = ", ".join(f"`{key}` = {value:g}" for key, value in changes.items()) or "as shipped"
            ratio = f"{math.exp(logs.mean()):.2f} ± {logs.std() / math.sqrt(len(logs)):.2f}"
            rows.append([label, ratio, f"{np.median(own):.2f}", str((own > 3.0).sum())])
        caption = f"{name}: {len(tasks)} runs. The geometric mean of the RMSE over that as shipped."
        print_table(caption, ["", "RMSE", "median NEES", "runs with a NEES over 3"], rows)


if __name__ == "__main__":
    main()
