"""All that reaches into numba's internals: a way round one fault of versions before 0.61."""

from typing import Any

import numba
from numba.core.registry import CPUDispatcher

GARBLES_LONG_TUPLES = tuple(numba.version_info[:2]) < (0, 61)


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
