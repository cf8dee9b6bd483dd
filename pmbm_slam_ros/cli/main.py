"""`pmbm-slam`. A command is a module with `add_arguments` and `execute`, which alone makes heavy imports."""

import argparse
import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from pmbm_slam_ros import __version__
from pmbm_slam_ros.errors import InputError

COMMANDS = {
    "run": "Localize and map from a drive folder, a paths.csv or a rosbag.",
    "estimate": "Find the paths in raw channels, and write them as a drive folder.",
    "survey": "Smooth whole drives into the best route, one map and one calibration.",
    "simulate": "Make a drive folder, with ground truth, from a scenario.",
    "convert": "Convert between drive folders, rosbags and public data sets.",
    "compare": "Compare filters over Monte Carlo runs of a scenario or a drive.",
    "compile": "Compile a filter into the cache, so that its first start does not have to.",
}
BAD_INPUT = 2
INTERRUPTED = 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def make_parser(chosen: str) -> argparse.ArgumentParser:
    """The parser, with the arguments of the `chosen` command only."""
    parser = _Parser(prog="pmbm-slam", description="Radio SLAM from mmWave multipath, offline.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        if name == chosen:
            module = import_module(f"pmbm_slam_ros.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = make_parser(words[0] if words else "").parse_args(words)
    logger, handler = logging.getLogger("pmbm_slam_ros"), logging.StreamHandler()
    logger.setLevel(logging.INFO)
    # The estimator's running commentary is for a node's log. Here the summary says the same.
    handler.addFilter(lambda record: record.levelno > logging.INFO or ".slam." not in record.name)
    logger.addHandler(handler)
    try:
        return arguments.execute(arguments)
    except InputError as error:
        return _fail(str(error))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("The input needs more memory than is free.")
    except KeyboardInterrupt:
        print("pmbm-slam: interrupted", file=sys.stderr)
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)


def _fail(message: str) -> int:
    print(f"pmbm-slam: error: {message}", file=sys.stderr)
    return BAD_INPUT


if __name__ == "__main__":
    sys.exit(main())
