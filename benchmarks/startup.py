"""How long the command takes from start to end: `--help`, and a lap with an empty and with a warm cache.

    python benchmarks/startup.py [--filters A,B]

Each filter is compiled into an empty cache folder of its own; yours stays as it is.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from reporting import machine, make_parser, print_table

REPEATS = 5


def seconds_of(*words: object, cache: Path) -> float:
    command = [sys.executable, "-m", "pmbm_slam_ros.cli.main", *map(str, words)]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True, env={**os.environ, "XDG_CACHE_HOME": str(cache)})
    return time.perf_counter() - began


def typical(*words: object, cache: Path) -> str:
    return f"{statistics.median(seconds_of(*words, cache=cache) for _ in range(REPEATS)):.2f}"


def main() -> None:
    filters = make_parser(__doc__, ["joint"]).parse_args().filters
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        seconds_of("simulate", "lap", "--output", folder / "lap", cache=folder)
        rows = [[f"`{words}`", typical(*words.split(), cache=folder)] for words in ("--help", "run --help")]
        for name in filters:
            run, cache = ("run", folder / "lap", "--filter", name, "--output", folder / "out"), folder / name
            rows.append(
                [f"`{name}`: first run, which compiles", f"{seconds_of(*run, '--no-plots', cache=cache):.1f}"]
            )
            rows.append([f"`{name}`: later runs, `--no-plots`", typical(*run, "--no-plots", cache=cache)])
            rows.append([f"`{name}`: later runs, with plots", typical(*run, cache=cache)])
    print_table(
        f"Wall time of `pmbm-slam` on the lap; medians of {REPEATS}. {machine()}.", ["", "seconds"], rows
    )


if __name__ == "__main__":
    main()
