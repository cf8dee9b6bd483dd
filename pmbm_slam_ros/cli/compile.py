"""`pmbm-slam compile`: fill the cache, so that no node and no run has to wait for the compiler."""

import argparse

from pmbm_slam_ros.cli.options import add_parameters

_ANY_STATION = {"base_stations.bs0.position": [0.0, 0.0, 10.0]}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_parameters(parser, "the parameter file to compile for (default: the default parameters)")


def execute(arguments: argparse.Namespace) -> int:
    from dataclasses import replace

    from pmbm_slam_ros.compiling import cache_folder, cache_is_temporary, processor
    from pmbm_slam_ros.errors import InputError
    from pmbm_slam_ros.io.parameter_file import load_parameters, parse_overrides
    from pmbm_slam_ros.slam.slam import Slam

    parameters = load_parameters(arguments.params or _ANY_STATION, parse_overrides(arguments.overrides))
    if cache_is_temporary():
        raise InputError("The cache cannot be written. Set XDG_CACHE_HOME to a folder that can.")
    # No kernel depends on the map, which an image may not have yet.
    Slam(replace(parameters, mode="slam", map=replace(parameters.map, load_path=""))).compile()
    print(f"The {parameters.filter} filter is in {cache_folder()}, compiled for the processor {processor()}")
    return 0
