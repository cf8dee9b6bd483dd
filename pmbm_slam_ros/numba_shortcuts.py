"""All that reaches into numba's internals. It saves time in compiling, loading and calling."""

import pickle
from typing import Any, NoReturn

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

# A later numba may have other internals, so it goes its own, slower way until it has been tried.
_NEWEST_TRIED = (0, 68)
IS_TRIED = tuple(numba.version_info[:2]) <= _NEWEST_TRIED
GARBLES_LONG_TUPLES = tuple(numba.version_info[:2]) < (0, 61)


class _NoEngine:
    """A code generator that keeps no record of Python's side of a function."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LinkOnlyLibrary(JITCodeLibrary):
    @property
    def codegen(self) -> _NoEngine:
        return _NoEngine(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _LinkOnlyCompiler(Compiler):
    def define_pipelines(self) -> Any:
        state: Any = self.state
        state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def link_only_options() -> dict[str, Any]:
    """The options of `njit` for a function that is linked into its callers and never run by itself.

    numba optimises each function together with all its callees and makes machine code of the whole, so a deep
    tree of small kernels is worked through once per level. These options leave both steps to the top.
    """
    options: dict[str, Any] = {"no_cpython_wrapper": True}
    if IS_TRIED:
        options["pipeline_class"] = _LinkOnlyCompiler
    return options


def load_without_compiler(dispatcher: Any) -> None:
    """Before it looks in the cache, numba imports all that it could compile, which takes most of a second."""

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return dispatcher._cache._load_overload(signature, context)
        except (EOFError, pickle.UnpicklingError):  # cut off by a power loss, so compile anew
            dispatcher._cache.flush()
            return None

    if IS_TRIED and hasattr(dispatcher, "_cache"):
        dispatcher._cache.load_overload = load


def refuse_python_calls(dispatcher: Any) -> None:
    """Without a wrapper for Python, numba would jump to address zero."""

    def refuse(*arguments: Any, **named: Any) -> NoReturn:
        raise TypeError(f"Only kernels can call {dispatcher.__name__}. Make it a @kernel.")

    dispatcher._insert = lambda *signature: None
    dispatcher._compile_for_args = refuse


def share_constants(dispatcher: Any) -> None:
    """numba compiles a callee anew for each integer constant that it is passed. One version serves here."""
    resolve = getattr(dispatcher, "get_call_template", None)
    if resolve is not None:
        plain = numba.types.unliteral
        dispatcher.get_call_template = lambda types, named: resolve([plain(each) for each in types], named)


def _fingerprint(value: Any) -> Any:
    if isinstance(value, tuple):
        return (type(value), *map(_fingerprint, value))
    return numba._dispatcher.compute_fingerprint(value)


class _OwnLookUp(CPUDispatcher):
    def __call__(self: Any, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self.__code__.co_argcount:
            return super().__call__(*arguments, **named)
        key = _fingerprint(arguments)
        if key not in self.entry_points:
            self.entry_points[key] = self._compile_for_args(*arguments)
        return self.entry_points[key](*arguments)


def look_up_types_ourselves(dispatcher: Any) -> None:
    """Before 0.61, numba's key for the type of a long tuple begins with uninitialised memory.

    Calls then miss its cache and take milliseconds. Humble's NumPy holds numba to 0.57.
    """
    if isinstance(dispatcher, CPUDispatcher):
        dispatcher.__class__ = _OwnLookUp
        vars(dispatcher)["entry_points"] = {}
