"""What both figures share. They are plain dictionaries for plotly.js, which spares plotly.py's checks."""

import html
import math
from typing import Any

import numpy as np

from pmbm_slam_ros.evaluation.plots.style import BLUE, GREY, INK, ORANGE, PINK, VERMILION
from pmbm_slam_ros.records import Array, Status

Figure = dict[str, Any]

STATUS_COLOURS = {
    Status.TRACKING: BLUE,
    Status.DEAD_RECKONING: ORANGE,
    Status.LOST: VERMILION,
    Status.STARTING: PINK,
    Status.WAITING: GREY,
}
AXIS = {"gridcolor": "#e9e9e9", "zeroline": False, "automargin": True, "exponentformat": "none"}
LAYOUT = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "margin": {"l": 50, "r": 36, "t": 30, "b": 40},
    "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
    "modebar": {"orientation": "v"},
    "hoverlabel": {"align": "left"},
    "hovermode": "closest",
}


def plain(text: str) -> str:
    """Plotly reads tags in its labels, and an id or a cause must not make any."""
    return html.escape(text, quote=False)


def numbers(values: Array, decimals: int = 2) -> list[float | None]:
    """For JSON, which has no NaN. Plotly breaks a line at a None."""
    rounded = np.round(np.asarray(values, float).ravel(), decimals).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def line(name: str, points: Array, colour: str, width: float, decimals: int = 2) -> dict[str, Any]:
    x, y = (numbers(values, decimals) for values in np.reshape(points, (-1, 2)).T)
    return {"name": name, "x": x, "y": y, "mode": "lines", "line": {"color": colour, "width": width}}
