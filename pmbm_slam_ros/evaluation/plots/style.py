"""The look that all pictures share. The colours are Okabe and Ito's, chosen for colour-blind readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from pmbm_slam_ros.records import Array

BLUE, ORANGE, GREEN, VERMILION, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
YELLOW, INK, GREY = "#f0e442", "#222222", "#8c8c8c"
LABEL: Any = {
    "bbox": {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.9},
    "textcoords": "offset points",
    "zorder": 6,
}

_MOST_LINEAR = 15.0  # times the median: on a longer linear axis, the usual value would not show
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#555555",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
    "grid.color": "#e9e9e9",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "agg.path.chunksize": 10_000,
}


@contextmanager
def picture(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure, sized in inches, that is saved when the block ends. It needs no display."""
    with matplotlib.style.context(["default", _STYLE]):
        figure = Figure(figsize=(width, height), dpi=170, constrained_layout=True)
        FigureCanvasAgg(figure)
        yield figure
        figure.savefig(path, bbox_inches="tight")


def scale_to(axes: Axes, values: Array, is_signed: bool = False, band: Array | None = None) -> None:
    """Make the y axis show both the usual and the largest of the `values`, and a `band` only if it is near.

    Where the two are far apart, the axis is logarithmic beyond the usual.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0.0)])
    if not len(sizes):
        return
    usual, reach = float(np.median(sizes)), 1.1 * float(sizes.max())
    if band is not None and np.isfinite(band).any():
        reach = max(reach, min(1.3 * float(np.nanmedian(band)), 10.0 * usual))
    if reach > _MOST_LINEAR * usual:
        linear = 10.0 ** np.round(np.log10(max(2.0 * usual, 1e-4 * reach)))
        steps = (1.0,) if is_signed or reach > 100.0 * linear else (1.0, 2.0, 5.0)
        ticks = np.outer(linear * 10.0 ** np.arange(6), steps).ravel()
        axes.set_yscale("symlog", linthresh=linear)
        axes.set_yticks([*-ticks[::-1], 0.0, *ticks])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.set_ylabel(f"{axes.get_ylabel()} (log above {linear:g})")
        reach *= 1.3
    axes.set_ylim(-reach if is_signed else 0.0, reach)


def legend_below(figure: Figure, columns: int) -> None:
    """One legend for all the axes, with each label once."""
    entries = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    # Below the figure, whose saved area grows to hold it: older matplotlibs cannot lay it out inside.
    place: Any = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.0), "bbox_transform": figure.transFigure}
    figure.legend(list(entries.values()), list(entries), ncol=columns, **place)
