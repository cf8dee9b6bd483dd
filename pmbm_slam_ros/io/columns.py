"""Finds quantities among a table's headings, whatever their letter case, punctuation and unit."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from pmbm_slam_ros.config.values import shown, suggestion
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.records import SPEED_OF_LIGHT

Units = Mapping[str, float]


def _units(*entries: tuple[str, float]) -> dict[str, float]:
    return {spelling: factor for spellings, factor in entries for spelling in spellings.split()}


SECONDS = _units(("s sec secs seconds", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9), ("ps", 1e-12))
METRES = _units(("m meters metres", 1.0), ("km", 1e3), ("cm", 1e-2), ("mm", 1e-3), ("ft", 0.3048))
RADIANS = _units(("rad radians", 1.0), ("deg degrees", math.pi / 180), ("mrad", 1e-3))
SPEEDS = _units(("mps m_s m_per_s", 1.0), ("kmh km_h kph kmph km_per_h", 1 / 3.6), ("mph", 0.44704))
TURN_RATES = _units(("rad_s radps rad_per_s rad", 1.0), ("deg_s degps dps deg_per_s deg", math.pi / 180))
METRES_AS_SECONDS = {unit: factor / SPEED_OF_LIGHT for unit, factor in METRES.items()}
SECONDS_AS_METRES = {unit: factor * SPEED_OF_LIGHT for unit, factor in SECONDS.items()}


@dataclass(frozen=True, eq=False)
class Quantity:
    """What a column may hold. `stems` maps each name that it may go by to its units, the default first.

    `kind` is `number`, `precise` (a number kept in extended precision), `stamp` or `text`.
    """

    name: str
    stems: Mapping[str, Units] = field(default_factory=dict)
    kind: str = "number"
    required: bool = False

    @cached_property
    def headings(self) -> dict[str, tuple[float, bool]]:
        """Each heading without its underscores, with the factor to SI and whether it names a unit."""
        headings = {}
        for stem, units in self.stems.items():
            headings[stem] = (next(iter(units.values()), 1.0), False)
            for unit, factor in units.items():
                headings[f"{stem}_{unit}"] = (factor, True)
                if stem.endswith("_std"):
                    headings[f"{stem.removesuffix('_std')}_{unit}_std"] = (factor, True)
        return {heading.replace("_", ""): meaning for heading, meaning in headings.items()}


def quantity(
    names: str, units: Units | None = None, kind: str = "number", required: bool = False
) -> Quantity:
    """A quantity with one set of units. `names` is its own name, then any others, separated by spaces."""
    return Quantity(names.split()[0], dict.fromkeys(names.split(), units or {}), kind, required)


TIME = quantity("t time stamp timestamp", {**SECONDS, "utc": 1.0, "iso": 1.0}, "stamp", required=True)


@dataclass(frozen=True)
class Column:
    quantity: Quantity
    index: int
    heading: str
    factor: float
    names_unit: bool

    @property
    def has_own_name(self) -> bool:
        return f"{plain_heading(self.heading)}_".startswith(self.quantity.name + "_")


def plain_heading(heading: str) -> str:
    """`DOA az (°)` becomes `doa_az_deg`."""
    text = heading[:200].replace("°", " deg ").replace("º", " deg ")
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("\ufffd", "μ")
    return "_".join(re.findall(r"[^\W_]+", text))


def find_columns(headings: Sequence[str], quantities: Sequence[Quantity]) -> list[Column]:
    keys = [plain_heading(heading).replace("_", "") for heading in headings]
    return [
        Column(wanted, index, headings[index].strip(), *wanted.headings[key])
        for wanted in quantities
        for index, key in enumerate(keys)
        if key in wanted.headings
    ]


def check_columns(headings: Sequence[str], quantities: Sequence[Quantity]) -> tuple[list[Column], list[str]]:
    """The columns to read and the headings to pass over. Refuses whatever could be misread."""
    found = find_columns(headings, quantities)
    # Beside `t`, a column called `time` is something else.
    by_own_name = {column.quantity for column in found if column.has_own_name}
    found = [column for column in found if column.has_own_name or column.quantity not in by_own_name]
    columns: dict[str, Column] = {}
    for column in found:
        other = columns.setdefault(column.quantity.name, column)
        if other is not column:
            raise InputError(
                f"the columns {shown(other.heading)} and {shown(column.heading)} both give "
                f"{column.quantity.name}. Remove or rename one."
            )
    used = {column.index for column in found}
    extra = [name.strip() for index, name in enumerate(headings) if index not in used and name.strip()]
    absent = [wanted for wanted in quantities if wanted.name not in columns]
    for heading in extra:
        _check_is_unrelated(heading, absent, [column.quantity for column in found])
    for wanted in absent:
        if wanted.required:
            raise InputError(f"the column '{wanted.name}' is missing. The header is {shown(list(headings))}.")
    return found, extra


def _check_is_unrelated(heading: str, absent: Sequence[Quantity], present: Sequence[Quantity]) -> None:
    """A misspelt optional column would otherwise pass for one that was left out."""
    name = plain_heading(heading)
    # The longest name in it tells what it is about: `yaw_rate_std` is not a yaw.
    known_length = max(
        (len(stem) for one in present for stem in one.stems if name.startswith(stem + "_")), default=0
    )
    for wanted in absent:
        for stem, units in wanted.stems.items():
            if units and len(stem) > max(known_length, 1) and name.startswith(stem + "_"):
                raise InputError(
                    f"the column {shown(heading)} has no unit that is known for {stem}. "
                    f"Use one of {', '.join(units)}, or another name if it is something else."
                )
    if not known_length:
        bare = re.sub(r"_(deg|rad|ns|s|m)$", "", name)
        if hint := suggestion(bare, [wanted.name for wanted in absent], cutoff=0.82):
            raise InputError(f"the column {shown(heading)} is unknown.{hint} If not, give it another name.")
