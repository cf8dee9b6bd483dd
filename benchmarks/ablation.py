"""What each heuristic of `joint` is worth: the error and the NEES with it switched off.

    python benchmarks/ablation.py --ideal FOLDER [--seeds N] [--jobs N] [--only TEXT]

FOLDER is what `ideal_drives.py` makes. Each heuristic is tried on the receivers for which it was made.
"""

import argparse
import logging
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from accuracy import members
from reporting import print_table

from pmbm_slam_ros import Slam
from pmbm_slam_ros.evaluation.study.setup import scenario_setup
from pmbm_slam_ros.evaluation.study.workers import in_processes
from pmbm_slam_ros.evaluation.track import Track, position_nees, state_errors
from pmbm_slam_ros.filters.joint import tuning
from pmbm_slam_ros.records import Array
from pmbm_slam_ros.simulation.scenario import load_scenario

Changes = dict[str, Any]
# Changes to the scenario, and for each heuristic the values that switch it off.
STUDIES: dict[str, tuple[Changes, list[Changes]]] = {
    "exact installation": (
        {},
        [
            {"doubtful_confirmations": 0.0},
            {"low_confirmations": 1.0},
            {"harmless_slip": math.inf},
            {"bias_limit": math.inf},
            {"blur": 0.0},
            {"repeat_worth": math.inf},
            {"bend_metres": 0.0},
            {"outlier_sigmas": 1e9},
            {"noise_log_odds": math.inf},
            {"slip_chance": 0.0, "wall_slip_chance": 0.0},
            {"wall_slip_chance": 0.5},
            {"creep": 0.0, "image_creep": 0.0},
            {"image_creep": 0.05},
            {"unsteady_heard": 0.0},
            {"unsteady_hidden": 0.0},
            {"slides_unheard": math.inf},
            {"neighbour": 0.0},
            {"same_place": math.inf},
            {"exact_log_odds": -700.0},
            {"tilt_log_odds": 0.0},
        ],
    ),
    "flawed installation": ({"flaws.kinds": "usual"}, [{"shadow_walk": 0.0}, {"slope_metres": math.inf}]),
    "delay and azimuth": (
        {"receiver.measures": "toa,doa_az"},
        [{"candidate_rate": 0.0}, {"candidate_sigmas": math.inf}, {"wander_margin": 1.0}],
    ),
}


class Task(NamedTuple):
    folder: Path
    seed: int


def squares(study: tuple[Changes, list[Changes]], task: Task, _: bool) -> Array:
    """The mean squared error and the mean NEES of one drive, as shipped and then with each change."""
    logging.getLogger("pmbm_slam_ros").setLevel(logging.ERROR)
    scene, heuristics = study
    drive, rows = scenario_setup(load_scenario(task.folder.resolve(), scene)).drive(task.seed), []
    for changes in ({}, *heuristics):
        tuning.STREET = tuning.Tuning(**changes)
        track = Track.of(Slam(drive.parameters).run(drive.events()))
        errors = state_errors(track, drive.truth)
        rows.append([np.nanmean(np.sum(errors[:, :2] ** 2, 1)), np.nanmean(position_nees(track, errors))])
    return np.array(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--ideal", type=Path, required=True, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=4, metavar="N", help="default: 4")
    parser.add_argument("--first-seed", type=int, default=1000, help="tuning used seeds below 100")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="default: 1")
    parser.add_argument("--only", default="", help="only the studies that have this in their name")
    arguments = parser.parse_args()
    folders, seeds = members(arguments.ideal), range(arguments.seeds)
    tasks = [Task(folder, arguments.first_seed + seed) for folder in folders for seed in seeds]
    for name, study in STUDIES.items():
        if arguments.only not in name:
            continue
        results = dict(in_processes(arguments.jobs, squares, study, tasks))
        runs = np.array([results[index] for index in range(len(tasks))])
        square, nees = runs.reshape(len(folders), len(seeds), -1, 2).mean(axis=1).T
        rows = []
        for changes, ratios, own in zip([{}, *study[1]], np.sqrt(square / square[0]), nees, strict=True):
            label = ", ".join(f"`{key}` = {value:g}" for key, value in changes.items()) or "as shipped"
            figures = math.exp(np.log(ratios).mean()), ratios.max(), np.median(own), own.max()
            rows.append([label, *(f"{each:.3f}" for each in figures)])
        caption = f"{name}: {len(folders)} drives, {len(seeds)} seeds each. RMSE is over that as shipped."
        print_table(caption, ["", "RMSE, geometric mean", "worst", "NEES, median", "worst"], rows)


if __name__ == "__main__":
    main()
