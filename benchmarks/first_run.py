"""`pmbm-slam run canyon` from an empty cache and from a full one, here and at another commit.

    python benchmarks/first_run.py [COMMIT]

Each gets a cache folder of its own; yours stays as it is. The warm runs take turns.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from reporting import machine, print_table

CHECKOUT = Path(__file__).resolve().parents[1]
REPEATS = 9


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_canyon(sources: Path, scratch: Path, *options: str) -> tuple[float, float]:
    """Seconds on the wall, and of all processors together."""
    command = [sys.executable, "-m", "pmbm_slam_ros.cli.main", "run", "canyon", "--output", scratch / "out"]
    variables = os.environ | {"XDG_CACHE_HOME": str(scratch / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
    began, used = time.perf_counter(), processor_seconds()
    subprocess.run([*command, *options], check=True, capture_output=True, cwd=sources, env=variables)
    return time.perf_counter() - began, processor_seconds() - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "commit", nargs="?", default="cf9d84a", help="default: %(default)s, the first release"
    )
    commit = parser.parse_args().commit
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        archive = subprocess.check_output(["git", "archive", commit], cwd=CHECKOUT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        both = [(folder, folder / "then"), (CHECKOUT, folder / "now")]
        times = {"first run": np.array([run_canyon(*each) for each in both])}
        for name, options in {
            "warm, `--no-plots`": ["--no-plots"],
            "warm, with plots and report": [],
        }.items():
            runs = [[run_canyon(*each, *options) for each in both] for _ in range(REPEATS)]
            times[name] = np.median(runs, axis=0)
    rows = [
        [f"{name}: {clock}", f"{then:.2f}", f"{now:.2f}", f"{now / then:.2f}"]
        for name, seconds in times.items()
        for clock, (then, now) in zip(("wall", "processors"), seconds.T, strict=True)
    ]
    caption = f"Seconds for `pmbm-slam run canyon`; warm runs are medians of {REPEATS}. {machine()}."
    print_table(caption, ["", commit, "this checkout", "ratio"], rows)


if __name__ == "__main__":
    main()
