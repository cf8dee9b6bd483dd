"""The pictures of a study: the paper's five curves, the NEES, and the time per scan."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pmbm_slam_ros.config import BASELINES
from pmbm_slam_ros.evaluation.plots import style
from pmbm_slam_ros.evaluation.study.tables import Figures
from pmbm_slam_ros.evaluation.study.trial import BOUND
from pmbm_slam_ros.records import Array

Curves = dict[str, dict[str, Array]]

_LOOKS: dict[str, dict[str, Any]] = {
    "joint": {"color": style.BLUE, "marker": "o", "zorder": 4},
    "mpmb": {"color": style.VERMILION, "marker": "s"},
    "pmb": {"color": style.GREEN, "marker": "^"},
    "pmbm": {"color": style.ORANGE, "marker": "v"},
    "phd": {"color": style.PINK, "marker": "D"},
    "direct": {"color": style.GREY, "linestyle": "-."},
    "odometry": {"color": style.GREY, "linestyle": ":"},
    BOUND: {"color": style.INK, "linestyle": "--", "zorder": 5},
}
_LABELS = {"direct": "direct path only", "odometry": "odometry only", BOUND: "Cramér-Rao bound"}
_VEHICLE = {
    "position_rmse_m": "Position RMSE (m)",
    "clock_bias_rmse_m": "Clock bias RMSE (m)",
    "heading_rmse_deg": "Heading RMSE (°)",
}
_MAP = {"gospa_va": "GOSPA of the virtual anchors (m)", "gospa_sp": "GOSPA of the scatterers (m)"}


def plot_study(folder: Path, table: dict[str, Figures], curves: Curves) -> None:
    _plot_curves(folder / "rmse.png", curves, _VEHICLE)
    mapping = {method: own for method, own in curves.items() if table[method].get("gospa_va") is not None}
    if mapping:
        _plot_curves(folder / "gospa.png", mapping, _MAP)
    _plot_curves(folder / "nees.png", curves, {"position_nees": "Position NEES (1 is honest)"})
    _plot_times(folder / "time.png", {method: table[method] for method in table if method != BOUND})


def _plot_curves(path: Path, curves: Curves, titles: dict[str, str]) -> None:
    with style.picture(path, 3.0 + 2.8 * len(titles), 3.3) as figure:
        panels = figure.subplots(1, len(titles), squeeze=False)[0]
        for axes, (key, title) in zip(panels, titles.items(), strict=True):
            for order, (method, own) in enumerate(curves.items()):
                shown = own[key] > 0
                if shown.any():
                    spacing = max(1, int(shown.sum()) // 8)
                    marks = {"markevery": (order * spacing // 5 % spacing, spacing), "markersize": 3.5}
                    label = _LABELS.get(method, method)
                    axes.plot(own["t"][shown], own[key][shown], label=label, **marks, **_LOOKS[method])
            if key == "position_nees":
                axes.axhline(1.0, color=style.INK, linewidth=0.8)
            axes.set(title=title, xlabel="time (s)")
            axes.margins(x=0.0)
            if axes.lines:
                axes.set_yscale("log")
                if key in _VEHICLE:  # A single run's error passes through zero, and would squash all else.
                    floor = min(np.median(np.asarray(line.get_ydata())) for line in axes.lines) / 10.0
                    axes.set_ylim(bottom=max(axes.get_ylim()[0], floor))
                _plain_ticks(axes.yaxis, axes.get_ylim())
        style.legend_below(figure, 4 if len(titles) == 1 else 8)


def _plot_times(path: Path, table: dict[str, Figures]) -> None:
    with style.picture(path, 5.8, 1.0 + 0.32 * len(table)) as figure:
        axes: Axes = figure.subplots()
        for row, (method, figures) in enumerate(table.items()):
            median, slowest = figures["ms_median"] or 0.0, figures["ms_p99"] or 0.0
            colour = style.GREY if method in BASELINES else _LOOKS[method]["color"]
            axes.plot([median, slowest], [row, row], color=colour, marker="o", markevery=[0], linewidth=2)
            axes.annotate(
                f"{median:.{0 if median > 10 else 2}f}",
                (median, row),
                (-7, 0),
                textcoords="offset points",
                ha="right",
                va="center",
            )
        axes.set_yticks(range(len(table)), [_LABELS.get(method, method) for method in table])
        axes.set(title="Time per scan: median, and line to the 99th percentile", xlabel="ms", xscale="log")
        axes.margins(x=0.2)
        axes.set_ylim(len(table) - 0.5, -0.5)
        _plain_ticks(axes.xaxis, axes.get_xlim())


def _plain_ticks(axis: Any, limits: tuple[float, float]) -> None:
    """0.2, 0.5, 1, 2 on a logarithmic axis, in place of powers of ten."""
    decades = np.log10(limits[1] / limits[0])
    axis.set_major_locator(
        LogLocator(subs=(1,) if decades > 3 else (1, 2, 5) if decades > 1.3 else (1, 1.5, 2, 3, 5, 7))
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
