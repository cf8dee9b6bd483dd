"""`pmbm-slam run`: one filter over one drive."""

import argparse

from pmbm_slam_ros.cli.options import add_output, add_parameters, add_scenario_overrides, add_topics


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input",
        metavar="INPUT",
        help="a drive folder, a paths.csv or a rosbag; the example drive `canyon`; a shipped scenario "
        "such as `lap` or `city`; or a scenario file",
    )
    add_output(parser)
    add_parameters(parser, "a parameter file, in place of the drive's params.yaml")
    add_scenario_overrides(parser)
    parser.add_argument(
        "--filter", metavar="NAME", help="joint, mpmb, pmb, pmbm or phd, or the baseline direct or odometry"
    )
    parser.add_argument("--animation", action="store_true", help="also write drive.gif")
    parser.add_argument(
        "--bag", action="store_true", help="also write poses and markers as the rosbag DIR/bag"
    )
    add_topics(parser)


def execute(arguments: argparse.Namespace) -> int:
    from pmbm_slam_ros.cli.overrides import filter_overrides
    from pmbm_slam_ros.cli.run_input import open_input
    from pmbm_slam_ros.cli.summary import summary
    from pmbm_slam_ros.evaluation.pipeline import Extras, run_recording

    overrides = filter_overrides(arguments.overrides)
    if arguments.filter is not None:
        overrides["filter"] = arguments.filter
    source = open_input(arguments, overrides)
    extras = Extras(not arguments.no_plots, arguments.animation, arguments.bag, source.world, source.name)
    result = run_recording(source.recording, arguments.output, source.files, extras)
    print(summary(source.name, source.recording.parameters, result, source.recording.topics))
    print(f"Results are in {arguments.output}")
    return 0
