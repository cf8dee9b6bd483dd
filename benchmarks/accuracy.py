"""The accuracy table: filters beside the `direct` baseline on every drive in some folders, in Markdown.

    python benchmarks/accuracy.py [FOLDER ...] [--ideal FOLDER] [--filters A,B] [--seeds N] [-p KEY:=VALUE]

A FOLDER is a drive with truth, a scenario file, or a folder of those. Drives run as they are. Scenarios, and
the drives of ideal paths under --ideal, are pooled over receiver seeds. Step times need --jobs 1.
"""

import argparse
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from reporting import machine, make_parser, print_table

from pmbm_slam_ros.cli.options import add_overrides
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.evaluation.study.runner import run_study
from pmbm_slam_ros.evaluation.study.setup import Setup, load_setup, scenario_setup
from pmbm_slam_ros.evaluation.study.tables import cell, plain, pooled
from pmbm_slam_ros.evaluation.study.workers import in_processes
from pmbm_slam_ros.io.parameter_file import parse_overrides
from pmbm_slam_ros.simulation.scenario import load_scenario


def members(folder: Path) -> list[Path]:
    def is_member(path: Path) -> bool:
        return (path / "truth.csv").exists() or path.suffix in (".yaml", ".yml")

    found = [folder] if is_member(folder) else sorted(filter(is_member, folder.glob("*")))
    if not found:
        raise InputError(f"{folder} holds no drive with a truth.csv and no scenario file.")
    return found


def setups(arguments: argparse.Namespace) -> Iterator[tuple[str, Setup]]:
    overrides = parse_overrides(arguments.overrides)
    ready = [path for folder in arguments.folders for path in members(folder)]
    ideal = [path for folder in arguments.ideal for path in members(folder)]
    for path in ready:
        yield path.stem, load_setup(path, None, overrides)
    for path in ideal:
        yield path.stem, scenario_setup(load_scenario(path.resolve()), None, overrides)


def main() -> None:
    parser = make_parser(__doc__, ["joint"])
    parser.add_argument("folders", nargs="*", type=Path, metavar="FOLDER")
    parser.add_argument("--ideal", action="append", default=[], type=Path, metavar="FOLDER")
    parser.add_argument("--seeds", type=int, default=5, metavar="N", help="default: 5")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="default: 1")
    add_overrides(parser, "one parameter")
    arguments = parser.parse_args()
    if not arguments.folders and not arguments.ideal:
        parser.error("name a FOLDER of drives, or one of ideal paths with --ideal")

    rows, ratios = [], {name: {} for name in arguments.filters}
    for label, setup in setups(arguments):
        print(label, file=sys.stderr, flush=True)
        methods = list(dict.fromkeys(["direct", *arguments.filters]))
        runs = arguments.seeds if setup.scenario else 1
        outcomes = run_study(setup, methods, runs, partial(in_processes, arguments.jobs), None)
        table = pooled(outcomes)
        direct = table["direct"]["position_rmse_m"]
        row = [plain(label), str(len(outcomes["direct"][0])), str(runs), cell(direct, ".3f")]
        for name in arguments.filters:
            figures, error = table[name], table[name]["position_rmse_m"]
            ratio = ratios[name][label] = error / direct if error and direct else float("inf")
            unscored = f" ({figures['scans_without_pose']} no pose)" if figures["scans_without_pose"] else ""
            row += [cell(error, ".3f") + unscored, f"{ratio:.2f}"]
            row += [cell(figures["position_nees"], ".2f"), cell(figures["ms_p99"], ".2f")]
        rows.append(row)

    columns = [text for name in arguments.filters for text in (f"`{name}`", "ratio", "NEES", "p99 (ms)")]
    caption = f"Position RMSE in m, and its ratio to that of `direct`. {machine()}."
    print_table(caption, ["drive", "scans", "seeds", "`direct`", *columns], rows)
    for name, own in ratios.items():
        worst = max(own, key=own.get)
        print(f"`{name}`: the worst of {len(own)} ratios is {own[worst]:.2f}, on {plain(worst)}.")


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
