"""The numba decorators that every kernel uses, and their cache.

numba's own cache misses a change to a callee in another file, and writes beside sources that may be
read-only. Ours lies in the user's cache folder, under a hash of the module and all that it imports from us.
Fast math is off: with it, freshly compiled and cached kernels differ in the last digit, and seeds diverge.
"""

import atexit
import hashlib
import inspect
import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name

from pmbm_slam_ros.numba_dispatchers import Kernel, make_callable_by_kernels
from pmbm_slam_ros.numba_shortcuts import GARBLES_LONG_TUPLES, look_up_types_ourselves

Function = TypeVar("Function", bound=Callable[..., Any])
Call = tuple[Callable[..., Any], tuple[Any, ...]]  # a kernel and its arguments


def _users_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")).absolute() / __package__


@cache
def cache_folder() -> Path:
    """The user's cache folder. Where that is read-only, as in an image, a temporary copy of it."""
    folder = _users_folder()
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    temporary = Path(tempfile.mkdtemp(prefix="pmbm_slam_ros-"))
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    copy = temporary / folder.name
    with suppress(OSError):
        for file in folder.rglob("*.nb?"):
            (target := copy / file.relative_to(folder)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, target)
    if not copy.exists():
        logging.getLogger(__name__).warning(
            "%s cannot be written, so every start compiles anew. Set XDG_CACHE_HOME to a folder that can",
            folder,
        )
    return copy


def cache_is_temporary() -> bool:
    return cache_folder() != _users_folder()


def processor() -> str:
    """The one that kernels are compiled for: this machine's, unless `NUMBA_CPU_NAME` says otherwise."""
    return cast(Any, numba).config.CPU_NAME or get_host_cpu_name()


def _constant_text(value: Any) -> str:
    """The numbers in a value, which numba freezes into the code."""
    if isinstance(value, tuple):
        return f"({','.join(map(_constant_text, value))})"
    return (
        repr(np.asarray(value).tolist()) if isinstance(value, int | float | np.generic | np.ndarray) else ""
    )


@cache
def _digest(module_name: str) -> str:
    """A hash of a module's source, of its constants, and likewise of each module whose names it holds.

    It follows the imported objects, so the form of an import does not matter. No kernel can use a dataclass.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(inspect.getfile(module)).read_bytes())
    packages = {__package__, module_name.partition(".")[0]}
    for value in vars(module).values():
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None) or ""
        if home != module_name and home.partition(".")[0] in packages and not is_dataclass(value):
            digest.update(_digest(home).encode())
        digest.update(_constant_text(value).encode())
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile a function that allocates no array, at its first call."""
    if cast(Any, numba).config.DISABLE_JIT:
        return function
    libraries = f"numba-{numba.__version__}-numpy-{np.__version__}"
    dispatcher = Kernel(function, cache_folder() / _digest(function.__module__) / libraries)
    if GARBLES_LONG_TUPLES:
        look_up_types_ourselves(dispatcher)
    return cast(Function, dispatcher)


def inner_kernel(function: Function) -> Function:
    """For a function that only kernels call. Python runs it as plain Python."""
    make_callable_by_kernels(function)
    return function
