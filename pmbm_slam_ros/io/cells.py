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
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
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
        self._first_with_mark: dict[tuple[str, str], tuple[int, str]] = {}
        self._surely_decimal: set[tuple[str, str]] = set()

    def read(self, column: Column, cells: Sequence[str], lines: Sequence[int]) -> Array:
        kind = column.quantity.kind
        if kind == "text":
            return np.array(self._each_distinct(trimmed, column, cells, lines), dtype=object)
        cells = self._with_decimal_points(column.heading, cells, lines)
        if kind == "stamp":
            unit = column.factor if column.names_unit else None
            stamps = self._each_distinct(lambda cell: parse_stamp(trimmed(cell), unit), column, cells, lines)
            return np.array(stamps, dtype=np.int64)
        return self._numbers(column, cells, lines) * column.factor

    def finish(self) -> None:
        """Refuses a mark that could as well group thousands, going by its column and then by the file."""
        marks = {mark for _, mark in self._first_with_mark}
        is_decimal_somewhere = {".", *(mark for _, mark in self._surely_decimal)}
        for (heading, mark), (line, cell) in self._first_with_mark.items():
            place = f"{self._source}, line {line}, column {shown(heading)}"
            cure = "Use one decimal mark and no grouping."
            if mark == "," and (heading, ".") in self._first_with_mark:
                raise InputError(f"{place}: {shown(cell)} has a comma, but the column has points too. {cure}")
            if (heading, mark) not in self._surely_decimal and (
                len(marks) > 1 or mark not in is_decimal_somewhere
            ):
                raise InputError(
                    f"{place}: in {shown(cell)}, '{mark}' may mark decimals or thousands. {cure}"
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

    def _with_decimal_points(self, heading: str, cells: Sequence[str], lines: Sequence[int]) -> Sequence[str]:
        joined = "".join(cells)
        if not joined.isascii():
            cells = [cell.translate(_DASHES) for cell in cells]
        if ":" in joined:
            return cells  # Dates, which have their own rules.
        for mark in ".,":
            if mark in joined and (heading, mark) not in self._surely_decimal:
                marked = [(line, cell) for line, cell in zip(lines, cells, strict=True) if mark in cell]
                self._first_with_mark.setdefault((heading, mark), marked[0])
                if not all(_MAYBE_GROUPED.fullmatch(trimmed(cell)) for _, cell in marked):
                    self._surely_decimal.add((heading, mark))
        if "," not in joined:
            return cells
        return [
            cell.replace(",", ".") if cell.count(",") == 1 and "." not in cell else cell for cell in cells
        ]


def _number_text(cell: str) -> str:
    text = trimmed(cell)
    if text.lower() in _BLANKS:
        return "nan"
    try:
        float(text.replace("_", "?"))
    except ValueError:
        hint = ". Use one decimal mark and no grouping" if "," in text else ""
        raise ValueError("is not a number" + hint) from None
    return text


def _ascii(number: str) -> str:
    """NumPy's parser is stricter than Python's about white space and digits."""
    return number.strip() if number.isascii() else repr(float(number))
