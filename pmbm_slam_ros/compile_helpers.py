"""Processes that put kernels into the cache, while the one that needs them compiles others.

All go through the same list and pass over what another has begun. A helper that fails costs only time.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from pmbm_slam_ros.compiling import Call, cache_folder
from pmbm_slam_ros.cores import usable_cores
from pmbm_slam_ros.numba_dispatchers import Kernel

_MOST_HELPERS = 3  # More would wait for this process, and each takes some 400 MB.

_Job = tuple[Kernel, tuple[Any, ...]]  # with the types of its arguments


def _start_helper(jobs: Sequence[_Job], stack: ExitStack) -> None:
    paths = {
        "XDG_CACHE_HOME": str(cache_folder().parent),
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
    }
    with tempfile.TemporaryFile() as orders:
        pickle.dump([(each.py_func.__module__, each.py_func.__name__, types) for each, types in jobs], orders)
        orders.seek(0)
        # Not `multiprocessing`: a node's threads forbid a fork, and a spawn would rerun the user's script.
        helper = subprocess.Popen(
            [sys.executable, "-m", __name__],
            cwd=Path(__file__).parents[1],
            env=os.environ | paths,
            stdin=orders,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    stack.callback(helper.wait)
    stack.callback(helper.kill)


@contextmanager
def compiling_aside(calls: Sequence[Call]) -> Iterator[None]:
    """Helpers begin on the kernels of `calls`, which are not made. After the block, all are loaded."""
    jobs = [
        (each, tuple(map(each.typeof_pyval, values))) for each, values in calls if isinstance(each, Kernel)
    ]
    missing = [(each, types) for each, types in jobs if not each.is_ready(types)]
    with ExitStack() as stack:
        with suppress(OSError):
            for _ in range(min(usable_cores() - 1, len(missing), _MOST_HELPERS) if sys.executable else 0):
                _start_helper(missing, stack)
        yield
        for each, types in reversed(missing):
            each.compile(types, wait=False)
        for each, types in jobs:
            each.compile(types)


def _help() -> None:
    for module, name, types in pickle.load(sys.stdin.buffer):
        getattr(import_module(module), name).compile(types, wait=False)


if __name__ == "__main__":
    _help()
