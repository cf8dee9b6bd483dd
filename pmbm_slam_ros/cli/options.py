"""Arguments that several commands share."""

import argparse
from pathlib import Path


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", required=True, type=Path, metavar="DIR", help="the folder for the results"
    )
    parser.add_argument("--no-plots", action="store_true", help="write no PNG pictures and no report.html")


def add_parameters(parser: argparse.ArgumentParser, file_help: str) -> None:
    parser.add_argument("--params", type=Path, metavar="FILE", help=file_help)
    add_overrides(parser, "one parameter, as in particles:=500")


def add_scenario_overrides(parser: argparse.ArgumentParser, *other_flags: str) -> None:
    what = "a key of the scenario, as in receiver.clutter_rate:=20"
    add_overrides(parser, what, ("-s", *other_flags), "scenario_overrides")


def add_overrides(
    parser: argparse.ArgumentParser, what: str, flags: tuple[str, ...] = ("-p",), dest: str = "overrides"
) -> None:
    parser.add_argument(
        *flags,
        dest=dest,
        action="append",
        default=[],
        metavar="KEY:=VALUE",
        help=f"change {what}; may be repeated",
    )


TOPICS = ("scan_topic", "odom_topic", "imu_topic", "gnss_topic")


def add_topics(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scan-topic", metavar="TOPIC", help="a bag's channel estimates, if it has several")
    parser.add_argument("--odom-topic", metavar="TOPIC", help="a bag's odometry, if it has several")
    parser.add_argument("--imu-topic", metavar="TOPIC", help="a bag's IMU, if it has several, or `none`")
    parser.add_argument("--gnss-topic", metavar="TOPIC", help="a bag's fixes, if it has several, or `none`")


def add_workers(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--jobs", type=count, metavar="N", help="local processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")


def count(text: str) -> int:
    """The type of an argument that counts runs or processes."""
    if not text.isdecimal() or not 1 <= int(text) <= 100_000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 100000")
    return int(text)
