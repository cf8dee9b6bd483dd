"""The look that all pictures share. The colours are Okabe and Ito's, chosen for colour-blind readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

BLUE, ORANGE, GREEN, VERMILION, PINK, SKY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9"
INK, GREY = "#222222", "#8c8c8c"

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
