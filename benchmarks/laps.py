"""The lap studies: every filter on the plain lap, then `joint` against the bound in harder conditions.

    python benchmarks/laps.py [--filters A,B] [--laps N] [--hard-laps N] [--jobs N]

The bound always takes the true noise level. It assumes Gaussian noise, so under heavy tails it is only a
reference: that of Gaussian noise of the stated size.
"""

from functools import partial

import numpy as np
from reporting import machine, make_parser, print_table

from pmbm_slam_ros.config import BASELINES, SLAM_FILTERS
from pmbm_slam_ros.evaluation.gospa import CUTOFF_M
from pmbm_slam_ros.evaluation.study.runner import run_study
from pmbm_slam_ros.evaluation.study.setup import scenario_setup
from pmbm_slam_ros.evaluation.study.tables import cell, markdown_table, pooled
from pmbm_slam_ros.evaluation.study.trial import BOUND
from pmbm_slam_ros.evaluation.study.workers import in_processes
from pmbm_slam_ros.simulation.scenario import load_scenario

CONDITIONS = {
    "plain": ("lap", {}),
    "direct path blocked for 16 scans": ("lap-blocked", {}),
    "20 false paths a scan": ("lap", {"receiver.clutter_rate": 20.0}),
    "random scenes": ("random", {}),
    "stated noise half the true": ("lap", {"receiver.stated_noise_factor": 0.5}),
    "stated noise twice the true": ("lap", {"receiver.stated_noise_factor": 2.0}),
    "heavy tails (Student's t, 3)": ("lap", {"receiver.student_t_dof": 3.0}),
}


def whole_maps(runs: list[np.ndarray]) -> str:
    """One missing, false or mistyped landmark alone costs a GOSPA of c / √2."""
    whole = sum(max(run["gospa_va"][-1], run["gospa_sp"][-1]) < CUTOFF_M / np.sqrt(2) for run in runs)
    return f"{whole} of {len(runs)}"


def main() -> None:
    parser = make_parser(__doc__, SLAM_FILTERS)
    parser.add_argument("--laps", type=int, default=20, metavar="N", help="for each filter (default: 20)")
    parser.add_argument(
        "--hard-laps", type=int, default=50, metavar="N", help="for each condition (default: 50)"
    )
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="default: 1, as step times need")
    arguments = parser.parse_args()
    workers = partial(in_processes, arguments.jobs)

    if arguments.laps:
        methods = list(dict.fromkeys([*arguments.filters, *BASELINES, BOUND]))
        outcomes = run_study(scenario_setup(load_scenario("lap")), methods, arguments.laps, workers, None)
        print(f"The lap. {machine()}.\n\n{markdown_table(pooled(outcomes))}\n")
        counts = ", ".join(f"`{name}` {whole_maps(outcomes[name])}" for name in arguments.filters)
        print(
            f"Final maps with every landmark, each of the right type, and no other: {counts}.\n", flush=True
        )

    if arguments.hard_laps:
        rows = []
        for label, scenario in CONDITIONS.items():
            setup = scenario_setup(load_scenario(*scenario))
            outcomes = run_study(setup, ["joint", "direct", BOUND], arguments.hard_laps, workers, None)
            table = pooled(outcomes)
            errors = [cell(table[name]["position_rmse_m"], ".3f") for name in ("direct", BOUND, "joint")]
            ratios = [cell(table["joint"][key], ".2f") for key in ("position_over_bound", "position_nees")]
            rows.append([label, *errors, *ratios, whole_maps(outcomes["joint"])])
        header = ["", "`direct`", "bound", "`joint`", "÷ bound", "NEES", "whole maps"]
        print_table(f"Position RMSE in m over {arguments.hard_laps} laps each.", header, rows)


if __name__ == "__main__":
    main()
