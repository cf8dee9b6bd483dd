"""Reads a table as people save it, or says why it cannot be sure of it.

pandas would fill a short row with NaN, shift a long one's columns silently, and name no line for a bad cell.
"""

import csv
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.cells import CellReader, trimmed
from pmbm_slam_ros.io.columns import Column, Quantity, check_columns, find_columns, plain_heading
from pmbm_slam_ros.io.text import NOT_TEXT, open_text
from pmbm_slam_ros.records import Array

MAX_BYTES = 4 * 2**30
MAX_ROWS = 20_000_000
MAX_LINE_LENGTH = 65_536
MAX_COLUMNS = 1000
MAX_LINES_TO_HEADER = 100
MAX_DAYS = 30
MAX_RATE_HZ = 20_000

_DELIMITERS = ",;\t| "
_CELLS_PER_BATCH = 50_000
_SPREADSHEET_ERROR = re.compile(r"##+|#[A-Z][A-Z/0_]+[!?]?")

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Table:
    """The columns that were found, in SI units, by their quantity's name. An empty cell is NaN.

    `lines` has each row's line in the file. A table with times is sorted by them.
    """

    path: Path
    columns: dict[str, Column]
    values: dict[str, Array]
    lines: Array
    extra: list[str]  # the headings that were passed over

    def stacked(self, names: Sequence[str]) -> Array:
        """An array with a column per name, which is NaN where the file has none."""
        stack = np.full((len(self.lines), len(names)), np.nan)
        for index, name in enumerate(names):
            if name in self.values:
                stack[:, index] = self.values[name]
        return stack

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"


def read_table(path: Path, quantities: Sequence[Quantity]) -> Table:
    with open_text(path, MAX_BYTES) as stream, np.errstate(all="ignore"):
        lines = _bounded_lines(stream, path)
        start = list(islice(lines, MAX_LINES_TO_HEADER))
        header_line, delimiter, headings = _find_header(start, quantities, path)
        with_units = _with_units(headings, start[header_line : header_line + 1], delimiter, quantities)
        header_line += with_units is not None
        try:
            columns, extra = check_columns(with_units or headings, quantities)
        except InputError as error:
            raise InputError(f"{path}, line {header_line}: {error}") from None
        if extra:
            logger.warning("%s: passing over the columns %s.", path, shown(extra))
        rows = _rows(chain(start[header_line:], lines), delimiter, headings, header_line, path)
        values, line_numbers = _convert(rows, columns, len(headings), path)
    if "t" in values:
        if np.any(values["t"][1:] < values["t"][:-1]):
            order = np.argsort(values["t"], kind="stable")
            values, line_numbers = {name: array[order] for name, array in values.items()}, line_numbers[order]
        _check_times(values["t"], path)
    return Table(path, {column.quantity.name: column for column in columns}, values, line_numbers, extra)


def _bounded_lines(stream: TextIO, path: Path) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_LENGTH + 1), ""), 1):
        if "\0" in line:
            raise InputError(f"{path}, line {number}: zero bytes. {NOT_TEXT}")
        if len(line) > MAX_LINE_LENGTH:
            raise InputError(f"{path}, line {number}: longer than {MAX_LINE_LENGTH:,} characters.")
        if number > MAX_ROWS:
            raise InputError(f"{path} has more than {MAX_ROWS:,} rows. Split the drive.")
        yield line


def _find_header(
    lines: Sequence[str], quantities: Sequence[Quantity], path: Path
) -> tuple[int, str, list[str]]:
    """The line and delimiter that name the most quantities; the last such, as a title may list them too."""
    best: tuple[int, str, list[str]] | None = None
    best_score = 1
    for number, line in enumerate(lines, 1):
        if best is not None and line.lstrip(' \t"')[:1].isdigit() and best_score > 2:
            break
        candidates: list[tuple[int, str, list[str]]] = []
        for delimiter in _DELIMITERS:
            text = line.strip() if delimiter == " " else line
            cells = next(csv.reader([text.lstrip("#% ")], delimiter=delimiter, skipinitialspace=True), [])
            if len(cells) <= MAX_COLUMNS:
                score = len({column.quantity for column in find_columns(cells, quantities)})
                # Spaces also stand within headings, so they count only where no other delimiter serves.
                if score and not (delimiter == " " and any(len(other[2]) > 1 for other in candidates)):
                    candidates.append((score, delimiter, cells))
        if candidates:
            score, delimiter, cells = max(candidates, key=lambda candidate: candidate[0])
            if score > best_score or (score == best_score and (best is None or score > 1)):
                best, best_score = (number, delimiter, cells), score
    if best is None:
        needed = ", ".join(wanted.name for wanted in quantities[:2])
        first = next((line.strip() for line in lines if line.strip()), None)
        found = "The file is empty." if first is None else f"It starts with {shown(first)}."
        raise InputError(f"{path} has no header that names columns such as {needed}. {found}")
    return best


def _with_units(
    headings: Sequence[str], next_lines: Sequence[str], delimiter: str, quantities: Sequence[Quantity]
) -> list[str] | None:
    """The headings with their units, if the line under them is a row of units."""
    texts = (line.lstrip("#% ").strip("\r\n ") for line in next_lines)
    cells = next(csv.reader(texts, delimiter=delimiter, skipinitialspace=True), [])
    units = [plain_heading(cell) for cell in cells] + [""] * len(headings)
    joined, count = list(headings), 0
    for column in find_columns(headings, quantities):
        unit = units[column.index]
        if unit[:1].isdigit() and column.quantity.kind != "text":
            return None
        known = [each for each in column.quantity.stems.values() if each]
        if unit and known:
            count += any(unit in each for each in known)
            if not f"_{plain_heading(column.heading)}_".count(f"_{unit}_"):
                joined[column.index] = f"{column.heading} ({cells[column.index].strip(' []()')})"
    return joined if count else None


def _rows(
    lines: Iterable[str], delimiter: str, headings: Sequence[str], offset: int, path: Path
) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold data, each as wide as the header, with their line numbers."""
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    width, header = len(headings), [trimmed(heading) for heading in headings]
    named_width = max(index for index, heading in enumerate(header) if heading) + 1
    previous_line = offset
    try:
        for row in reader:
            line = offset + reader.line_num
            if line > previous_line + 1 and any(cell.count(delimiter) >= width - 1 for cell in row):
                raise InputError(f"{path}, line {previous_line + 1}: a quote is opened and not closed.")
            previous_line = line
            if len(row) == width == named_width and row[0][:1].isdigit():
                yield line, row
                continue
            cells = [trimmed(cell) for cell in row]
            if not any(cells) or cells == header or _is_comment(cells):
                continue
            if any(cells[named_width:]) or (len(cells) < named_width and any(cells[1:])):
                hint = " Decimal commas need semicolons between the cells." * (
                    delimiter == "," and len(cells) > width
                )
                raise InputError(f"{path}, line {line}: {len(row)} cells under {named_width} headings.{hint}")
            yield line, (row + [""] * width)[:width]
    except csv.Error:
        raise InputError(f"{path}, line {previous_line + 1}: a quote is opened and not closed.") from None


def _is_comment(cells: Sequence[str]) -> bool:
    """A spreadsheet's `#DIV/0!` or `####` in the first column must not hide its row."""
    return cells[0].startswith("#") and not (_SPREADSHEET_ERROR.fullmatch(cells[0]) and any(cells[1:]))


def _convert(
    rows: Iterator[tuple[int, list[str]]], columns: Sequence[Column], width: int, path: Path
) -> tuple[dict[str, Array], Array]:
    """Converts in batches, so that only a little of a long file is ever held as text."""
    reader = CellReader(str(path))
    parts = {column.quantity.name: [reader.read(column, (), ())] for column in columns}
    line_parts = [np.empty(0, np.int32)]
    while batch := list(islice(rows, _CELLS_PER_BATCH // width)):
        lines, cells = zip(*batch, strict=True)
        by_column = list(zip(*cells, strict=True))
        line_parts.append(np.array(lines, np.int32))
        for column in columns:
            parts[column.quantity.name].append(reader.read(column, by_column[column.index], lines))
    reader.finish()
    return {name: np.concatenate(parts.pop(name)) for name in list(parts)}, np.concatenate(line_parts)


def _check_times(stamps_ns: Array, path: Path) -> None:
    """Beyond these limits the times are in another unit than the header says."""
    if len(stamps_ns) < 2:
        return
    seconds = (int(stamps_ns[-1]) - int(stamps_ns[0])) / 1e9
    steps = np.count_nonzero(stamps_ns[1:] != stamps_ns[:-1])
    cure = "If they are in another unit, name it in the header: t_s, t_ms, t_us or t_ns."
    if seconds > MAX_DAYS * 86400:
        raise InputError(
            f"{path}: the times span {seconds / 86400:,.0f} days; the limit is {MAX_DAYS}. {cure}"
        )
    if steps >= 10 and steps > MAX_RATE_HZ * seconds:
        raise InputError(
            f"{path}: the times come at {steps / seconds:,.0f} Hz; the limit is {MAX_RATE_HZ:,}. {cure}"
        )
