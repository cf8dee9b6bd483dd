"""Turns the text of a table's cells into arrays, a column at a time."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.columns import Column
from pmbm_slam_ros.io.stamps import parse_stamp
from pmbm_slam_ros.records import Array

_BLANKS = frozenset(("", "-", "na", "n/a", "#n/a", "<na>", "null", "none", "nan", "-nan"))
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_DASHES = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{EM DASH}": "-"})


def trimmed(cell: str) -> str:
    """A cell without white space, and without what makes a spreadsheet keep it as text."""
    cell = cell.strip().strip("\u200b\ufeff\x1a")
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell.strip("'")


class CellReader:
    """Reads one file's cells. It remembers their decimal mark, since `1,234` means nothing on its own."""

    def __init__(self, source: str) -> None:
        self._source = source
        self._first_with_mark: dict[str, tuple[int, str]] = {}
        self._comma_is_decimal = False

    def read(self, column: Column, cells: Sequence[str], lines: Sequence[int]) -> Array:
        kind = column.quantity.kind
        if kind == "text":
            return np.array(self._each_distinct(trimmed, column, cells, lines), dtype=object)
        cells = self._with_decimal_points(cells, lines)
        if kind == "stamp":
            unit = column.factor if column.names_unit else None
            stamps = self._each_distinct(lambda cell: parse_stamp(trimmed(cell), unit), column, cells, lines)
            return np.array(stamps, dtype=np.int64)
        return self._numbers(column, cells, lines) * column.factor

    def finish(self) -> None:
        if "," in self._first_with_mark and not self._comma_is_decimal:
            line, cell = self._first_with_mark[","]
            raise InputError(
                f"{self._source}, line {line}: the comma in {shown(cell)} may mark decimals or thousands. "
                "Write the numbers with a decimal point and no grouping."
            )

    def _numbers(self, column: Column, cells: Sequence[str], lines: Sequence[int]) -> Array:
        try:
            if "_" in "".join(cells):
                raise ValueError
            cells = [cell or "nan" for cell in cells] if "" in cells else cells
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            cells = self._each_distinct(_number_text, column, cells, lines)
            values = np.fromiter(map(float, cells), float, len(cells))
        if column.quantity.kind != "precise":
            return values
        precise = values.astype(np.longdouble)
        ordinary = np.flatnonzero((np.abs(values) > 1e-300) & np.isfinite(values))
        precise[ordinary] = [np.longdouble(_ascii(cells[row])) for row in ordinary.tolist()]
        return precise

    def _each_distinct(
        self, convert: Callable[[str], Any], column: Column, cells: Sequence[str], lines: Sequence[int]
    ) -> list[Any]:
        converted = dict.fromkeys(cells)
        for cell in converted:
            try:
                converted[cell] = convert(cell)
            except ValueError as error:
                raise InputError(
                    f"{self._source}, line {lines[cells.index(cell)]}, column {shown(column.heading)}: "
                    f"{shown(cell)} {error}."
                ) from None
        return [converted[cell] for cell in cells]

    def _with_decimal_points(self, cells: Sequence[str], lines: Sequence[int]) -> Sequence[str]:
        joined = "".join(cells)
        if not joined.isascii():
            cells = [cell.translate(_DASHES) for cell in cells]
        if ":" in joined:
            return cells  # Dates, which have their own rules.
        for mark in ".,":
            if mark in joined and mark not in self._first_with_mark:
                row = next(row for row, cell in enumerate(cells) if mark in cell)
                self._first_with_mark[mark] = lines[row], cells[row]
        if len(self._first_with_mark) == 2:
            places = [f"{shown(cell)} in line {line}" for line, cell in self._first_with_mark.values()]
            raise InputError(
                f"{self._source} has both points and commas in its numbers: "
                f"{' and '.join(dict.fromkeys(places))}. Use one decimal mark and no grouping."
            )
        if "," not in joined:
            return cells
        self._comma_is_decimal = self._comma_is_decimal or any(
            "," in cell and not _MAYBE_GROUPED.fullmatch(trimmed(cell)) for cell in cells
        )
        return [cell.replace(",", ".") if cell.count(",") == 1 else cell for cell in cells]


def _number_text(cell: str) -> str:
    text = trimmed(cell)
    if text.lower() in _BLANKS:
        return "nan"
    try:
        float(text.replace("_", "?"))
    except ValueError:
        raise ValueError("is not a number") from None
    return text


def _ascii(number: str) -> str:
    """NumPy's parser is stricter than Python's about white space and digits."""
    return number.strip() if number.isascii() else repr(float(number))
