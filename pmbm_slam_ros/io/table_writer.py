"""Writes tables that lose no digit, and whose text stays text in a spreadsheet."""

import csv
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

from pmbm_slam_ros.io.outputs import replacing
from pmbm_slam_ros.records import Array


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    with replacing(path) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def number_cells(values: Array | Sequence[float]) -> list[str]:
    """The shortest text that reads back as the same float. NaN is an empty cell."""
    return [repr(value) if value == value else "" for value in np.asarray(values, float).tolist()]


def transformed_cells(
    values: Array, forth: Callable[[Array], Array], back: Callable[[Array], Array]
) -> list[str]:
    """Cells of `forth(values)`, with the extra digits that `back` needs to restore each value exactly.

    Most variances are not the square of any double, so both ways go through extended precision.
    """
    with np.errstate(all="ignore"):
        exact = forth(values.astype(np.longdouble))
        cells = number_cells(exact.astype(float))
        restored = back(np.array([cell or "nan" for cell in cells], np.longdouble)).astype(float)
    for row in np.flatnonzero((restored != values) & np.isfinite(exact)).tolist():
        cells[row] = np.format_float_scientific(exact[row]) if abs(exact[row]) < 1e-4 else str(exact[row])
    return cells


def text_cell(text: str) -> str:
    """An apostrophe keeps a spreadsheet from running a name such as `=1+1` as a formula."""
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")) else text
