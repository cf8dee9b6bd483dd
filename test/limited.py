"""Runs Python under `ulimit -v`."""

import os
import subprocess
import sys


def run_limited(arguments, megabytes=2000, check=True):
    environment = {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [
            "bash",
            "-c",
            f'ulimit -v {megabytes * 1024} && exec "$@"',
            "-",
            sys.executable,
            *map(str, arguments),
        ],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert not (check and done.returncode), done.stderr
    return done
