"""`pmbm-slam survey`: whole drives, smoothed into one map and one calibration."""

import argparse
import textwrap

from pmbm_slam_ros.cli.options import (
    add_output,
    add_parameters,
    add_scenario_overrides,
    add_topics,
    add_workers,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="drives of one site, each as `run` takes it"
    )
    add_output(parser)
    add_parameters(parser, "a parameter file, in place of each drive's params.yaml")
    add_scenario_overrides(parser)
    add_workers(parser)
    add_topics(parser)


def execute(arguments: argparse.Namespace) -> int:
    from dataclasses import replace
    from pathlib import Path

    from pmbm_slam_ros.cli.overrides import filter_overrides
    from pmbm_slam_ros.cli.run_input import open_input
    from pmbm_slam_ros.cli.summary import summary
    from pmbm_slam_ros.errors import InputError
    from pmbm_slam_ros.evaluation.study.workers import chosen_pool
    from pmbm_slam_ros.evaluation.surveying import survey_recordings

    names = arguments.inputs
    if len({Path(name).resolve() for name in names}) < len(names):
        raise InputError("A drive is given twice, which would make the survey seem surer than it is.")
    overrides = filter_overrides(arguments.overrides)
    if overrides.get("filter", "joint") != "joint":
        raise InputError("A survey always starts from the filter `joint`.")
    sources = [open_input(argparse.Namespace(input=name, **vars(arguments)), overrides) for name in names]
    is_spread = arguments.scheduler or (len(names) > 1 and arguments.jobs != 1)
    survey, results = survey_recordings(
        [source.recording for source in sources],
        arguments.output,
        [file for source in sources for file in source.files],
        chosen_pool(arguments.jobs, arguments.scheduler) if is_spread else None,
        not arguments.no_plots,
        [source.name for source in sources],
    )
    for source, result in zip(sources, results, strict=True):
        stated = replace(source.recording.parameters, filter="survey")
        own = {name: result.calibration.base_stations[name] for name in stated.base_stations}
        print(
            summary(
                source.name,
                stated,
                result._replace(calibration=replace(result.calibration, base_stations=own)),
                source.recording.topics,
            )
        )
        if result.scores.get("filter_position_rmse_m") is not None:
            print(
                f"  {'before':<9} position {result.scores['filter_position_rmse_m']:.3f} m, from the filter"
            )
    for sentence in survey.findings:
        print(textwrap.fill(sentence, 100, subsequent_indent="  "))
    print(f"Results are in {arguments.output}")
    return 0
