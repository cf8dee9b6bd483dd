"""The numba decorators that every kernel uses, and their cache.

numba's own cache misses a change to a callee in another file, and writes beside sources that may be
read-only. Ours lies in the user's cache folder, under a hash of the module and all that it imports from us.
Fast math is off: with it, freshly compiled and cached kernels differ in the last digit, and seeds diverge.
"""

import atexit
import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from pmbm_slam_ros.numba_shortcuts import (
    GARBLES_LONG_TUPLES,
    link_only_options,
    load_without_compiler,
    look_up_types_ourselves,
    refuse_python_calls,
    share_constants,
)

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parent
_IMPORT = re.compile(rb"^from pmbm_slam_ros\.([\w.]+) import", re.MULTILINE)


@cache
def cache_folder() -> Path:
    """The user's cache folder, or a temporary one where the home is read-only."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "pmbm_slam_ros"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    except OSError:
        pass
    logging.getLogger(__name__).warning(
        "%s cannot be written, so every start compiles anew. Set XDG_CACHE_HOME to a folder that can", folder
    )
    temporary = tempfile.mkdtemp(prefix="pmbm_slam_ros-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)


@cache
def _digest(source: Path) -> str:
    text = source.read_bytes()
    digest = hashlib.sha256(text)
    for name in _IMPORT.findall(text):
        imported = _ROOT.joinpath(*name.decode().split(".")).with_suffix(".py")
        if imported.is_file():
            digest.update(_digest(imported).encode())
    return digest.hexdigest()[:16]


def _compile(function: Function, **options: Any) -> Function:
    untyped: Any = numba  # its annotations lack the cache folder and two of the options
    previous = untyped.config.CACHE_DIR
    untyped.config.CACHE_DIR = str(cache_folder() / _digest(Path(function.__code__.co_filename)))
    try:
        decorate = untyped.njit(_nrt=False, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
        dispatcher = decorate(function)
    finally:
        untyped.config.CACHE_DIR = previous
    share_constants(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that allocates no array. Reference counts would cost more than its arithmetic."""
    dispatcher = _compile(function, cache=True)
    load_without_compiler(dispatcher)
    if GARBLES_LONG_TUPLES:
        look_up_types_ourselves(dispatcher)
    return dispatcher


def inner_kernel(function: Function) -> Function:
    """Like `kernel`, for a function that only kernels call. It compiles faster, as a part of its callers."""
    dispatcher = _compile(function, **link_only_options())
    refuse_python_calls(dispatcher)
    return dispatcher
