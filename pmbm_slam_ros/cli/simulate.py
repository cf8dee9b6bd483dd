"""`pmbm-slam simulate`: write a drive folder from a scenario, or from a folder of ideal paths."""

import argparse
from pathlib import Path

from pmbm_slam_ros.cli.options import add_scenario_overrides

_SIMULATED = "# A simulated drive. `pmbm-slam simulate` may replace it for as long as this line is here.\n"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "scenario",
        nargs="?",
        metavar="SCENARIO",
        help="lap (the default), lap-blocked, paper, random, city, city-flawed, stop, street, hall or "
        "random-hall; a scenario file; or a drive folder of ideal paths to put a receiver on",
    )
    parser.add_argument("--output", required=True, type=Path, metavar="DIR", help="the drive folder to write")
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="fixes all that is random (default: 0)"
    )
    parser.add_argument(
        "--channels",
        action="store_true",
        help="write raw channels in place of paths, 1 MB a scan, to a new DIR",
    )
    add_scenario_overrides(parser, "-p")


def execute(arguments: argparse.Namespace) -> int:
    from pmbm_slam_ros.io.drive_folder import DRIVE_FILES, check_is_replaceable, write_drive
    from pmbm_slam_ros.io.outputs import prepare_output, results_folder
    from pmbm_slam_ros.io.parameter_file import parse_overrides
    from pmbm_slam_ros.simulation.scenario import load_scenario
    from pmbm_slam_ros.simulation.simulate import simulate

    scenario = load_scenario(arguments.scenario, parse_overrides(arguments.scenario_overrides))
    if arguments.channels:
        from pmbm_slam_ros.io.conversion import write_raw
        from pmbm_slam_ros.simulation.sounder import simulate_channels

        raw = simulate_channels(scenario, arguments.seed)
        write_raw(raw, arguments.output, "folder", _SIMULATED)
        print(f"Wrote {raw.count_of_scans} raw channels to {arguments.output}")
        return 0
    drive = simulate(scenario, arguments.seed)
    inputs = [Path(scenario.ideal_paths)] if scenario.ideal_paths else []
    if arguments.scenario and Path(arguments.scenario).is_file():
        inputs.append(Path(arguments.scenario))
    prepare_output(arguments.output, inputs=inputs, names=DRIVE_FILES)
    check_is_replaceable(arguments.output, _SIMULATED, "not of a simulated drive")
    with results_folder(arguments.output, DRIVE_FILES) as draft:
        write_drive(drive, draft, _SIMULATED)
    paths = sum(len(scan.paths) for scan in drive.scans)
    seconds = (drive.scans[-1].stamp_ns - drive.scans[0].stamp_ns) * 1e-9
    print(f"Wrote {len(drive.scans)} scans with {paths} paths over {seconds:.1f} s to {arguments.output}")
    return 0
