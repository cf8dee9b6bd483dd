"""A study's figures, pooled over its runs, and the tables that hold them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from pmbm_slam_ros.config import BASELINES
from pmbm_slam_ros.evaluation.scores import known_mean, root_mean, step_times
from pmbm_slam_ros.evaluation.study.runner import Outcomes
from pmbm_slam_ros.evaluation.study.trial import BOUND
from pmbm_slam_ros.io.table_writer import number_cells, write_table
from pmbm_slam_ros.records import Array

Figures = dict[str, float | None]

# The key in the CSV, and the heading and format in Markdown.
COLUMNS = {
    "runs": ("runs", "d"),
    "position_rmse_m": ("position (m)", ".3f"),
    "position_over_bound": ("÷ bound", ".2f"),
    "heading_rmse_deg": ("heading (°)", ".3f"),
    "clock_bias_rmse_m": ("bias (m)", ".3f"),
    "position_nees": ("NEES", ".2f"),
    "gospa_va": ("VA GOSPA (m)", ".2f"),
    "gospa_sp": ("SP GOSPA (m)", ".2f"),
    "ms_median": ("median (ms)", ".2f"),
    "ms_p99": ("p99 (ms)", ".2f"),
    "scans_without_pose": ("no pose", "d"),
}
# The curves' columns, each with its field of an outcome, and whether that is a square.
CURVES = {
    "position_rmse_m": ("position", True),
    "heading_rmse_deg": ("heading", True),
    "clock_bias_rmse_m": ("bias", True),
    "position_nees": ("nees", False),
    "gospa_va": ("gospa_va", False),
    "gospa_sp": ("gospa_sp", False),
}


def pooled(outcomes: Outcomes) -> dict[str, Figures]:
    """Errors are pooled over all scans of all runs, and GOSPA is the mean over the final maps."""
    table = {method: _figures(method, runs) for method, runs in outcomes.items() if all(map(len, runs))}
    least = table.get(BOUND, {}).get("position_rmse_m")
    for method, figures in table.items():
        error = figures["position_rmse_m"]
        figures["position_over_bound"] = error / least if least and error and method != BOUND else None
    return table


def _figures(method: str, runs: Sequence[Array]) -> Figures:
    scans, final = np.concatenate(runs), np.concatenate([run[-1:] for run in runs])
    figures: Figures = {
        "runs": len(runs),
        "position_rmse_m": root_mean(scans["position"]),
        "heading_rmse_deg": root_mean(scans["heading"]),
        "clock_bias_rmse_m": root_mean(scans["bias"]),
    }
    if method != BOUND:
        times = step_times(scans["step_seconds"])
        figures |= {
            "position_nees": known_mean(scans["nees"]),
            "ms_median": times["median"],
            "ms_p99": times["p99"],
        }
        figures["scans_without_pose"] = int(np.count_nonzero(~scans["has_pose"]))
    if method not in (BOUND, *BASELINES):
        figures |= {key: known_mean(final[key]) for key in ("gospa_va", "gospa_sp")}
    return figures


def curves(runs: Sequence[Array]) -> dict[str, Array]:
    """`t`, and each of `CURVES` pooled over the runs at that time. Scans that share a stamp count as one."""
    scans = np.concatenate(runs)
    seconds, instant = np.unique(scans["seconds"].round(9), return_inverse=True)
    result = {"t": seconds}
    for key, (field, is_square) in CURVES.items():
        known = ~np.isnan(scans[field])
        counts = np.bincount(instant[known], minlength=len(seconds))
        mean = np.bincount(instant[known], scans[field][known], len(seconds)) / np.where(
            counts, counts, np.nan
        )
        result[key] = np.sqrt(mean) if is_square else mean
    return result


def cell(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def markdown(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table that reads well as plain text too. The first column holds names, the others numbers."""
    lines = [header, *rows]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    padded = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in padded)


def plain(name: str) -> str:
    """A name that Markdown shows as it is, with no tag, link or column break in it."""
    return "".join(f"&#{ord(sign)};" if sign in "<>&|*`[]\\\n" else sign for sign in name)


def markdown_table(table: dict[str, Figures]) -> str:
    """Without the columns in which no method has anything to show."""
    keys = [key for key in COLUMNS if any(figures.get(key) for figures in table.values())]
    rows = (
        [method, *(cell(figures.get(key), COLUMNS[key][1]) for key in keys)]
        for method, figures in table.items()
    )
    return markdown(["filter", *(COLUMNS[key][0] for key in keys)], rows)


def write_figures(table: dict[str, Figures], path: Path) -> None:
    rows = ([method, *(cell(figures.get(key), "") for key in COLUMNS)] for method, figures in table.items())
    write_table(path, ["filter", *COLUMNS], rows)


def write_curves(by_method: dict[str, dict[str, Array]], path: Path) -> None:
    rows = (
        [method, *number_cells(row)]
        for method, columns in by_method.items()
        for row in np.column_stack(list(columns.values()))
    )
    write_table(path, ["filter", "t", *CURVES], rows)
