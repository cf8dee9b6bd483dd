"""`pmbm-slam convert`: between drive folders and bags, and from the public data sets to either."""

import argparse
from pathlib import Path

from pmbm_slam_ros.cli.options import TOPICS, add_parameters, add_topics
from pmbm_slam_ros.errors import InputError

# The options that only one kind of source has.
_OPTIONS = {
    "array": "WiSeCom drive",
    "node": "NIST Q-D scenario",
    "seed": "Kampusareena file",
    "sample_rate": "PRS log",
    **dict.fromkeys(TOPICS, "bag"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        metavar="SOURCE",
        type=Path,
        help="a drive folder, a paths.csv, a bag, the example drive `canyon`, the Kampusareena .mat file, "
        "a WiSeCom drive (ds10), a NIST Q-D scenario (L-Room) or OpenAirInterface's PRS log",
    )
    parser.add_argument("destination", metavar="DESTINATION", type=Path, help="a new or empty folder")
    parser.add_argument(
        "--to",
        choices=("bag", "folder"),
        help="default: a bag from a drive folder, and a folder from all else",
    )
    add_parameters(parser, "a parameter file, in place of the source's parameters")
    add_topics(parser)
    parser.add_argument(
        "--array", choices=("front", "back", "right", "left"), help="WiSeCom: this array alone, not all four"
    )
    parser.add_argument(
        "--node",
        metavar="N",
        type=int,
        help="NIST Q-D: the vehicle (default: the node that travels furthest)",
    )
    parser.add_argument(
        "--seed", metavar="N", type=int, help="Kampusareena: seed of the added clock bias (default: 0)"
    )
    parser.add_argument(
        "--sample-rate", metavar="HZ", type=float, help="PRS log: default 30 kHz times its number of samples"
    )


def execute(arguments: argparse.Namespace) -> int:
    from pmbm_slam_ros.examples import drive_path
    from pmbm_slam_ros.io import conversion
    from pmbm_slam_ros.io.channels.raw_drive import is_raw, open_raw_drive
    from pmbm_slam_ros.io.parameter_file import parse_overrides

    source = drive_path(str(arguments.source))
    kind = conversion.source_kind(source)
    options = {name: getattr(arguments, name) for name in _OPTIONS if getattr(arguments, name) is not None}
    for name in options:
        if _OPTIONS[name] != kind:
            raise InputError(f"--{name.replace('_', '-')} is for a {_OPTIONS[name]}, but SOURCE is a {kind}.")
    conversion.check_destination(arguments.destination)
    overrides = parse_overrides(arguments.overrides)
    form = arguments.to or ("bag" if kind == "drive folder" else "folder")
    if kind in ("bag", "drive folder") and is_raw(source, arguments.scan_topic):
        raw = open_raw_drive(source, arguments.params, overrides, **options)
        conversion.write_raw(raw, arguments.destination, form)
        drive, scans = raw.drive, f"{raw.count_of_scans} raw channels"
    else:
        drive = conversion.read_source(source, arguments.params, overrides, **options)
        conversion.write_converted(drive, arguments.destination, form)
        scans = f"{len(drive.scans)} scans"
    counts = f"{scans} and {len(drive.odometry)} odometry samples"
    print(f"Wrote {counts} to {arguments.destination}")
    return 0
