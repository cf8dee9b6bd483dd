"""What the benchmarks of the filters share: their arguments and the form of their tables."""

import argparse
import platform
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

from pmbm_slam_ros.cli.compare import filter_names
from pmbm_slam_ros.cores import usable_cores
from pmbm_slam_ros.evaluation.study.tables import markdown


def make_parser(description: str | None, filters: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--filters", type=filter_names, default=filters, metavar="A,B", help=f"default: {','.join(filters)}"
    )
    return parser


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
    processor = names[0] if names else platform.machine()
    return f"{processor}, {usable_cores()} cores, Python {platform.python_version()}, {libraries}"


def print_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"{caption}\n\n{markdown(header, rows)}\n", flush=True)
