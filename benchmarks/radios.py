"""What each set of measured values gives: `joint` beside `direct` and the bound.

    python benchmarks/radios.py [--laps N] [--ideal FOLDER] [--seeds N] [--jobs N] [--all] [-p KEY:=VALUE]

The laps are of `random`. The drives of ideal paths under --ideal are pooled by the geometric mean.
"""

import argparse
from functools import partial
from itertools import compress, product
from pathlib import Path

import numpy as np
from accuracy import members
from reporting import print_table

from pmbm_slam_ros.cli.options import add_overrides
from pmbm_slam_ros.evaluation.study.runner import run_study
from pmbm_slam_ros.evaluation.study.setup import scenario_setup
from pmbm_slam_ros.evaluation.study.tables import pooled
from pmbm_slam_ros.evaluation.study.trial import BOUND
from pmbm_slam_ros.evaluation.study.workers import in_processes
from pmbm_slam_ros.io.parameter_file import parse_overrides
from pmbm_slam_ros.simulation.scenario import load_scenario

ANGLES = ("doa_az", "doa_el", "dod_az", "dod_el")
WITH_A_DELAY = [",".join(["toa", *compress(ANGLES, kept)]) for kept in product((1, 0), repeat=4)]
USUAL = [WITH_A_DELAY[0], "toa,doa_az,dod_az", "toa,doa_az,doa_el", "toa,dod_az,dod_el", "toa,doa_az", "toa"]


def figures(arguments: argparse.Namespace, scenario: Path | str, measures: str, runs: int) -> list[float]:
    """The RMSE of `direct` and of `joint`, the NEES of `joint`, and for a shipped scenario the bound."""
    scene = load_scenario(scenario, {"receiver.measures": measures})
    setup = scenario_setup(scene, None, parse_overrides(arguments.overrides))
    methods = ["direct", "joint", *[BOUND] * isinstance(scenario, str)]
    table = pooled(run_study(setup, methods, runs, partial(in_processes, arguments.jobs), None))
    direct, joint, *bound = (table[name]["position_rmse_m"] for name in methods)
    return [direct, joint, table["joint"]["position_nees"], *bound]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--laps", type=int, default=20, metavar="N", help="default: 20")
    parser.add_argument("--ideal", type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=4, metavar="N", help="of each ideal drive (default: 4)")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="default: 1")
    parser.add_argument("--all", action="store_true", help="all 16 sets that have a delay")
    add_overrides(parser, "one parameter")
    arguments = parser.parse_args()
    subsets, header = WITH_A_DELAY if arguments.all else USUAL, ["measured", "`direct`", "`joint`", "NEES"]

    cases = [(each, "random", each) for each in subsets] + [("toa, in a hall", "random-hall", "toa")]
    rows = [
        [label, *(f"{each:.3f}" for each in figures(arguments, scenario, measures, arguments.laps))]
        for label, scenario, measures in cases
    ]
    print_table(f"Position RMSE in m over {arguments.laps} scenes.", [*header, "bound"], rows)
    if arguments.ideal:
        folders, rows = [each.resolve() for each in members(arguments.ideal)], []
        for measures in subsets:
            drives = np.array([figures(arguments, each, measures, arguments.seeds) for each in folders])
            worse = (drives[:, 1] > 1.1 * drives[:, 0]).sum()
            rows.append([measures, *(f"{each:.2f}" for each in np.exp(np.log(drives).mean(0))), str(worse)])
        print_table(f"Over {len(folders)} drives.", [*header, "drives over 1.1 × `direct`"], rows)


if __name__ == "__main__":
    main()
