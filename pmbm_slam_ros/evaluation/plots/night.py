"""The animation's colours, and what each of them stands for."""

from typing import Any

from matplotlib.lines import Line2D

from pmbm_slam_ros.records import LandmarkType

STREET, PANEL, BUILDING, EDGE, CAR = "#0e1522", "#172033", "#222d44", "#384763", "#6f7f9c"
TEXT, FAINT, SHADOW = "#e8edf7", "#93a1bb", "#080c15"
VEHICLE, DIRECT, WALL, SCATTERER, OTHER = "#4cc9ff", "#fff6d6", "#ffa630", "#4be3a0", "#e07be0"

RAY_COLOURS = {
    LandmarkType.BASE_STATION: DIRECT,
    LandmarkType.VIRTUAL_ANCHOR: WALL,
    LandmarkType.SCATTERER: SCATTERER,
    LandmarkType.MULTI_BOUNCE: OTHER,
    LandmarkType.MOVING: FAINT,
}
STYLE: Any = {
    "font.size": 9.5,
    "text.color": TEXT,
    "axes.edgecolor": EDGE,
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


def heard_key() -> list[Line2D]:
    labels = {
        LandmarkType.BASE_STATION: "direct path",
        LandmarkType.VIRTUAL_ANCHOR: "reflected",
        LandmarkType.SCATTERER: "scattered",
        LandmarkType.MULTI_BOUNCE: "bounced more than once",
        LandmarkType.MOVING: "moving or unsure: unused",
    }
    station = Line2D([], [], color=DIRECT, marker="^", markersize=8, linestyle="", label="base station")
    return [station] + [
        Line2D(
            [],
            [],
            color=RAY_COLOURS[kind],
            label=label,
            linewidth=1.3,
            linestyle=":" if kind == LandmarkType.MOVING else "-",
        )
        for kind, label in labels.items()
    ]


def found_key() -> list[Line2D]:
    return [
        Line2D([], [], color=VEHICLE, linewidth=2, label="its own route"),
        Line2D([], [], color=WALL, linewidth=4, label="walls"),
        Line2D([], [], color=SCATTERER, marker="o", markersize=5, linestyle="", label="scatterers"),
    ]
