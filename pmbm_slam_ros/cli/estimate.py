"""`pmbm-slam estimate`: from raw channels to a drive folder of paths."""

import argparse
from pathlib import Path

from pmbm_slam_ros.cli.options import TOPICS, add_output, add_parameters, add_topics
from pmbm_slam_ros.errors import InputError

_ESTIMATED = "# Estimated from raw channels. `pmbm-slam estimate` may replace it while this line is here.\n"
_PICTURE = "spectra.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="INPUT", type=Path, help="a drive folder with channels/, or a rosbag of raw channels"
    )
    add_output(parser)
    add_parameters(parser, "a parameter file, in place of the drive's params.yaml")
    parser.add_argument(
        "--draw",
        type=float,
        metavar="T",
        help=f"{_PICTURE} shows the scan nearest this t (default: the middle)",
    )
    add_topics(parser)


def execute(arguments: argparse.Namespace) -> int:
    import time
    from dataclasses import replace

    from pmbm_slam_ros.evaluation.progress import with_progress
    from pmbm_slam_ros.io.channels.estimating import estimated
    from pmbm_slam_ros.io.channels.raw_drive import open_raw_drive
    from pmbm_slam_ros.io.drive_folder import DRIVE_FILES, check_is_replaceable, write_drive
    from pmbm_slam_ros.io.outputs import prepare_output, results_folder
    from pmbm_slam_ros.io.parameter_file import parse_overrides

    overrides, folder = parse_overrides(arguments.overrides), arguments.output
    topics = {name: getattr(arguments, name) for name in TOPICS}
    raw = open_raw_drive(arguments.input, arguments.params, overrides, **topics)
    prepare_output(folder, [arguments.input, arguments.params], [*DRIVE_FILES, _PICTURE])
    check_is_replaceable(folder, _ESTIMATED, "no earlier estimate")

    began = time.perf_counter()
    channels = with_progress(raw.channels(), raw.count_of_scans, "scan")
    scans = sorted(estimated(channels, raw.drive.parameters, arguments.input), key=lambda scan: scan.stamp_ns)
    if not scans:
        raise InputError(f"{arguments.input} holds no scan.")
    milliseconds = 1e3 * (time.perf_counter() - began) / len(scans)
    with results_folder(folder, [*DRIVE_FILES, _PICTURE]) as draft:
        write_drive(replace(raw.drive, scans=scans), draft, _ESTIMATED)
        if not arguments.no_plots:
            from pmbm_slam_ros.evaluation.plots.spectra_plot import plot_spectra

            wanted_ns = scans[len(scans) // 2].stamp_ns if arguments.draw is None else arguments.draw * 1e9
            scan = min(scans, key=lambda scan: abs(scan.stamp_ns - wanted_ns))
            key = scan.stamp_ns, scan.station, scan.antenna
            channel = next(one for one in raw.channels() if (one.stamp_ns, one.station, one.antenna) == key)
            plot_spectra(draft / _PICTURE, channel, scan)
    paths = sum(len(scan.paths) for scan in scans)
    print(f"Found {paths} paths in {len(scans)} scans, at {milliseconds:.0f} ms a scan. Wrote {folder}")
    return 0
