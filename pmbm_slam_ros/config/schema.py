"""How a parameter is declared: as a dataclass field that carries its meaning and its range."""

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Rule:
    """What a parameter means and may be. The range is inclusive and holds for each entry of a list."""

    meaning: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    length: int | None = None
    allows_infinity: bool = False


def parameter(default: Any, meaning: str, **limits: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(meaning, **limits)})


@dataclass(frozen=True)
class Definition:
    """One parameter. In `name`, `<id>` stands for a station's or an antenna's id.

    `type` is `bool`, `int`, `float`, `str`, or `tuple` for a list of floats. A default of None means that
    the parameter may stay unset.
    """

    name: str
    type: type
    default: Any
    rule: Rule
