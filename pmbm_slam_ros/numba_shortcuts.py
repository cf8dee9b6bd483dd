"""Faster look-ups of the types of a kernel's arguments."""

from functools import cache
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher
from numba.extending import typeof_impl

Fields = TypeVar("Fields", bound=tuple[Any, ...])

GARBLES_LONG_TUPLES = tuple(numba.version_info[:2]) < (0, 61)


class _Typed(tuple[Any, ...]):
    _numba_type_: Any


typeof_impl.register(_Typed)(lambda value, _: value._numba_type_)


def typed_once(fields: Fields, like: Any = None) -> Fields:
    """A stand-in for a named tuple that is passed to kernels again and again. It shares the arrays.

    On each call numba would work out every field's type, and NumPy spell out every record's format. For a
    filter's state that takes a tenth of a scan's time. Working it out once takes ten scans' time, which is
    spared if another stand-in is `like` this one.
    """
    typed = _Typed(SimpleNamespace(data=each.data) if isinstance(each, np.void) else each for each in fields)
    vars(typed).update(cast(Any, fields)._asdict(), _numba_type_=numba.typeof(like or fields))
    return cast(Fields, typed)


def _fingerprint(value: Any) -> Any:
    if isinstance(value, _Typed):
        return value._numba_type_
    if isinstance(value, tuple):
        return (type(value), *map(_fingerprint, value))
    return numba._dispatcher.compute_fingerprint(value)


def _call(self: Any, *arguments: Any, **named: Any) -> Any:
    if named or len(arguments) != self.__code__.co_argcount:
        return cast(Any, CPUDispatcher).__call__(self, *arguments, **named)
    key = _fingerprint(arguments)
    if key not in self.entry_points:
        self.entry_points[key] = self._compile_for_args(*arguments)
    return self.entry_points[key](*arguments)


@cache
def _with_own_look_up(base: type) -> type:
    return type(base.__name__, (base,), {"__call__": _call})


def look_up_types_ourselves(dispatcher: Any) -> None:
    """Before 0.61, numba's key for the type of a long tuple begins with uninitialised memory.

    Calls then miss its cache and take milliseconds. Humble's NumPy holds numba to 0.57.
    """
    if isinstance(dispatcher, CPUDispatcher):
        dispatcher.__class__ = _with_own_look_up(dispatcher.__class__)
        vars(dispatcher)["entry_points"] = {}
