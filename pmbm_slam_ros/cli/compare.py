"""`pmbm-slam compare`: several filters, the baselines and the bound over Monte Carlo runs."""

import argparse
from pathlib import Path

from pmbm_slam_ros.cli.options import add_output, add_parameters, add_scenario_overrides, add_workers, count
from pmbm_slam_ros.config import BASELINES, SLAM_FILTERS

_FILES = ("results.csv", "results.md", "curves.csv", "rmse.png", "gospa.png", "nees.png", "time.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        metavar="SCENARIO|DRIVE",
        help="a shipped scenario (default: lap), a scenario file, or a drive folder or rosbag with truth",
    )
    add_output(parser)
    parser.add_argument(
        "--filters",
        type=filter_names,
        default=SLAM_FILTERS,
        metavar="A,B",
        help=f"the filters to run beside the baselines (default: {','.join(SLAM_FILTERS)})",
    )
    parser.add_argument("--runs", type=count, default=10, metavar="N", help="Monte Carlo runs (default: 10)")
    add_workers(parser)
    add_parameters(parser, "a parameter file: in place of a drive's params.yaml, or laid over a scenario's")
    add_scenario_overrides(parser)


def filter_names(text: str) -> tuple[str, ...]:
    names = tuple(name.strip().lower() for name in text.split(","))
    for name in names:
        if name not in SLAM_FILTERS + BASELINES:
            raise argparse.ArgumentTypeError(f"{name!r} is none of {', '.join(SLAM_FILTERS + BASELINES)}")
    return names


def execute(arguments: argparse.Namespace) -> int:
    from pmbm_slam_ros.cli.overrides import filter_overrides
    from pmbm_slam_ros.errors import InputError
    from pmbm_slam_ros.evaluation.study import tables, workers
    from pmbm_slam_ros.evaluation.study.runner import run_study
    from pmbm_slam_ros.evaluation.study.setup import load_setup
    from pmbm_slam_ros.evaluation.study.trial import BOUND
    from pmbm_slam_ros.io.outputs import prepare_output, results_folder
    from pmbm_slam_ros.io.parameter_file import parse_overrides

    overrides = filter_overrides(arguments.overrides)
    if "filter" in overrides:
        raise InputError("Choose the filters with --filters, not with -p filter.")
    changes = parse_overrides(arguments.scenario_overrides)
    setup = load_setup(arguments.source, arguments.params, overrides, changes)
    folder: Path = prepare_output(arguments.output, [arguments.source, arguments.params], _FILES)
    pool = workers.chosen_pool(arguments.jobs, arguments.scheduler)
    methods = list(dict.fromkeys([*arguments.filters, *BASELINES, BOUND]))
    outcomes = run_study(setup, methods, arguments.runs, pool, folder / "runs")

    table = tables.pooled(outcomes)
    curves = {method: tables.curves(outcomes[method]) for method in table}
    text = tables.markdown_table(table)
    caption = _caption(arguments, setup.scenario is not None)
    with results_folder(folder, _FILES) as draft:
        tables.write_figures(table, draft / "results.csv")
        tables.write_curves(curves, draft / "curves.csv")
        (draft / "results.md").write_text(f"{tables.plain(caption)}\n\n{text}\n", encoding="utf-8")
        if not arguments.no_plots:
            from pmbm_slam_ros.evaluation.plots.study_plots import plot_study

            plot_study(draft, table, curves)
    print(f"{caption}\n\n{text}\n\nResults are in {folder}")
    return 0


def _caption(arguments: argparse.Namespace, simulated: bool) -> str:
    changes = [*arguments.scenario_overrides, *filter(None, [arguments.params]), *arguments.overrides]
    settings = f", with {', '.join(map(str, changes))}" if changes else ""
    subject = f"{'Scenario' if simulated else 'Drive'} {arguments.source or 'lap'}{settings}"
    return f"{subject}. Errors are RMSE over all scans and runs; times are per scan."
