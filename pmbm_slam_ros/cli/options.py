"""Arguments that several commands share."""

import argparse
from pathlib import Path


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", required=True, type=Path, metavar="DIR", help="the folder for the results"
    )
    parser.add_argument("--no-plots", action="store_true", help="draw no PNG pictures")


def add_parameters(parser: argparse.ArgumentParser, file_help: str) -> None:
    parser.add_argument("--params", type=Path, metavar="FILE", help=file_help)
    parser.add_argument(
        "-p",
        dest="overrides",
        action="append",
        default=[],
        metavar="KEY:=VALUE",
        help="change one parameter, as in particles:=500; may be repeated",
    )


def count(text: str) -> int:
    """The type of an argument that counts runs or processes."""
    if not text.isdecimal() or not 1 <= int(text) <= 100_000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to 100000")
    return int(text)
