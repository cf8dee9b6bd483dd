"""What numba makes of a decorated function, and where it keeps the result."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba.core import types
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from pmbm_slam_ros.numba_linking import InnerCompiler, KernelCompiler

# Kernels allocate no array, so they need no reference counts, which would cost more than their arithmetic.
_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}

_this_thread = threading.local()


def working_clock() -> float:
    """As `time.perf_counter`, but it stands still while this thread compiles or loads a kernel."""
    return time.perf_counter() - getattr(_this_thread, "compiling_seconds", 0.0)


class _Inner(CPUDispatcher):
    def get_call_template(self, arguments: Any, named: Any) -> Any:
        """Otherwise numba compiles a function anew for each constant that it is called with."""
        plain = {name: types.unliteral(each) for name, each in named.items()}
        return super().get_call_template(tuple(map(types.unliteral, arguments)), plain)


def make_callable_by_kernels(function: Callable[..., Any]) -> None:
    options = _OPTIONS | {"no_cpython_wrapper": True}
    inner = _Inner(function, targetoptions=options, pipeline_class=InnerCompiler)
    vars(function).update(_inner=inner, _numba_type_=types.Dispatcher(inner))


class _Locator(SimpleNamespace):
    """Leaves the sources' place and age out, so that a moved or new install finds its kernels."""

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Locator":
        return cls(folder=function._cache_folder, line=function.__code__.co_firstlineno)

    def ensure_cache_path(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(self.folder)

    def get_source_stamp(self) -> str:
        return "the folder's name holds the hash"

    def get_disambiguator(self) -> str:
        return str(self.line)


class _CacheFormat(CompileResultCacheImpl):
    _locator_classes: Any = [_Locator]


class _Cache(FunctionCache):
    _impl_class = _CacheFormat

    def load_overload(self: Any, sig: Any, target_context: Any) -> Any:
        # numba's own first imports all that it could compile, of which a loaded kernel needs only this.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # A pickle that a power loss has cut off may raise anything.
            self.flush()
            return None

    def holds(self: Any, signature: Any, target_context: Any) -> bool:
        try:
            return self._index_key(signature, target_context.codegen()) in self._cache_file._load_index()
        except Exception:
            return False

    @contextmanager
    def locked(self: Any, wait: bool) -> Iterator[bool]:
        """Keeps other processes from this kernel. Yields False if one has it and there is no `wait`."""
        with ExitStack() as stack:
            is_ours = True
            with suppress(ImportError, OSError):  # Without locks, a kernel is at worst compiled twice.
                import fcntl

                self._impl.locator.ensure_cache_path()
                file = stack.enter_context(
                    Path(self.cache_path, f"{self._impl.filename_base}.lock").open("a")
                )
                try:
                    fcntl.flock(file, fcntl.LOCK_EX if wait else fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    is_ours = False
            yield is_ours


class Kernel(CPUDispatcher):
    """A function that Python calls. To another kernel it is an inner one."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=KernelCompiler)
        make_callable_by_kernels(function)
        vars(function)["_cache_folder"] = folder
        self._cache = _Cache(function)

    @property
    def _numba_type_(self: Any) -> Any:
        return self.py_func._numba_type_

    def is_ready(self: Any, signature: Any) -> bool:
        """Whether it is loaded or in the cache."""
        return signature in self.overloads or self._cache.holds(signature, self.targetctx)

    def compile(self, signature: Any, wait: bool = True) -> Any:
        """Loads or compiles. While another process does, it waits for the result, or else returns None."""
        worked = working_clock()
        with global_compiler_lock, self._cache.locked(wait) as is_ours:
            collects = gc.isenabled()
            gc.disable()  # It would search numba's growing heap again and again.
            try:
                return super().compile(signature) if is_ours else None
            finally:
                if collects:
                    gc.enable()
                _this_thread.compiling_seconds = time.perf_counter() - worked
