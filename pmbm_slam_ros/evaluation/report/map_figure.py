"""The report's map, and what its slider shows."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pmbm_slam_ros.evaluation.plots.style import GREEN, INK, SKY
from pmbm_slam_ros.evaluation.plots.top_view import bounds, label_sides, wall_segment
from pmbm_slam_ros.evaluation.report.contents import Contents
from pmbm_slam_ros.evaluation.report.plotting import (
    AXIS,
    LAYOUT,
    STATUS_COLOURS,
    Figure,
    line,
    numbers,
    plain,
)
from pmbm_slam_ros.evaluation.track import truth_at
from pmbm_slam_ros.records import Array, LandmarkType
from pmbm_slam_ros.visualization.shapes import drawing_unit, worth_drawing

# Each of these takes the browser time at every move of the slider.
_MOST_POINTS, _MOST_SCATTERERS, _MOST_NAMES = 10_000, 300, 60
_MOVED = 1.0  # m, from which a station is also drawn where it was stated
_FONTS_ACROSS = 38  # about, in the first view
_WALL = "#7a5c3e"


def map_figure(drives: Sequence[Contents]) -> Figure:
    """Of drives that share a map."""
    first = drives[0]
    routes = np.vstack([each.track.states[:, :2] for each in drives])
    stride = 1 + len(routes) // _MOST_POINTS
    heard = {name for each in drives for slot in each.history.slots for name in slot.stations}
    stations = {
        one.station: one.position[:2]
        for one in first.radio_map.landmarks
        if one.type == LandmarkType.BASE_STATION
    }
    if len(stations) > _MOST_NAMES:
        stations = {name: place for name, place in stations.items() if name in heard}
    stated = {
        name: np.array(station.position[:2])
        for each in drives[::-1]
        for name, station in each.drive.parameters.base_stations.items()
        if name in stations and math.dist(station.position[:2], stations[name]) > _MOVED
    }
    in_view = [place for name, place in stations.items() if name in heard or not heard]
    low, high = bounds(np.vstack([routes, *in_view]), 0.08)
    marks = [
        _stations("station as stated", stated, "triangle-up-open", " as stated"),
        _stations("station", stations, "triangle-up", ""),
    ]
    if len(stations) <= _MOST_NAMES:
        _place_labels(marks[::-1], max(high - low) / _FONTS_ACROSS)
    lines = list(_routes(drives, stride))
    # Hundreds of stations on top would hide the route.
    traces = [*_surroundings(first), *(lines + marks if len(stations) <= _MOST_NAMES else marks + lines)]
    axes = [
        {**AXIS, "title": {"text": f"{name} (m)"}, "range": ends}
        for name, ends in zip("xy", np.column_stack([low, high]).tolist(), strict=True)
    ]
    layout = {**LAYOUT, "xaxis": axes[0], "yaxis": {**axes[1], "scaleanchor": "x"}, "dragmode": "pan"}
    return {"data": [trace for trace in traces if any(x is not None for x in trace["x"])], "layout": layout}


def moving_traces() -> list[dict[str, Any]]:
    """The three that the slider fills, and finds at the end of the figure."""
    marker = {"symbol": "arrow", "size": 18, "color": INK, "line": {"color": "white", "width": 1}}
    traces = [
        line("reflected path", np.empty(0), SKY, 1.2),
        line("direct path", np.empty(0), GREEN, 2.0),
        {"name": "vehicle", "mode": "markers", "marker": marker},
    ]
    return [{**trace, "x": [None], "y": [None], "hoverinfo": "skip"} for trace in traces]


def instants(contents: Contents) -> list[dict[str, Any]]:
    """One for each step of the slider. A path is its three corners, in cm from the vehicle."""
    steps = []
    for shown in (slot.shown for slot in contents.history.slots):
        is_placed = np.isfinite(shown.rays).all(axis=(1, 2))
        corners = np.rint(100.0 * np.nan_to_num(shown.rays)).astype(int).reshape(-1, 6)
        figures = {"protection level": shown.level, "error": contents.errors[shown.scan]}
        words = [f"{name} {value:.2f} m" for name, value in figures.items() if math.isfinite(value)]
        caption = ", ".join([shown.status.value, *words]) + f": {shown.cause}" * bool(shown.cause)
        steps.append(
            {
                "t": round(shown.seconds, 3),
                "pose": numbers(np.array(shown.pose)),
                "paths": [corners[is_placed & own].tolist() for own in (~shown.is_direct, shown.is_direct)],
                "caption": caption,
            }
        )
    return steps


def _broken(pieces: Sequence[Array]) -> Array:
    """The (n, 2) pieces as one line, with a break after each."""
    return np.vstack([np.empty((0, 2)), *(np.vstack([piece, [np.nan, np.nan]]) for piece in pieces)])


def _surroundings(contents: Contents) -> Iterator[dict[str, Any]]:
    unit, radio_map = drawing_unit(contents.drive.parameters), contents.radio_map
    walls = [ends for wall in radio_map.walls if (ends := wall_segment(wall, unit)) is not None]
    yield {**line("wall", _broken(walls), _WALL, 4.0), "hoverinfo": "skip"}
    points = [one for one in worth_drawing(radio_map.landmarks, unit) if one.type == LandmarkType.SCATTERER]
    points = sorted(points, key=lambda one: one.covariance.trace())[:_MOST_SCATTERERS]
    trace = line("scatterer", np.array([one.position[:2] for one in points]), _WALL, 0.0)
    yield {**trace, "mode": "markers", "marker": {"size": 5, "color": _WALL}}


def _routes(drives: Sequence[Contents], stride: int) -> Iterator[dict[str, Any]]:
    true = [
        truth_at(each.drive.truth, each.track.stamps_ns[::stride])[:, :2]
        for each in drives
        if each.drive.truth is not None
    ]
    yield {**line("true route", _broken(true), "#d0d0d0", 7.0), "hoverinfo": "skip"}
    for status, colour in STATUS_COLOURS.items():
        pieces = []
        for each in drives:
            slots, places = each.history.slots, each.track.states[:, :2]
            scans = np.array([*(slot.first_scan for slot in slots), len(places) - 1])
            edges = np.flatnonzero(np.diff([0, *(slot.shown.status is status for slot in slots), 0]))
            pieces += [
                places[[*range(start, end, stride), end]] for start, end in scans[edges].reshape(-1, 2)
            ]
        yield line(status.value, _broken(pieces), colour, 3.0)


def _stations(name: str, places: dict[str, Array], symbol: str, suffix: str) -> dict[str, Any]:
    return {
        **line(name, np.array(list(places.values())), INK, 0.0),
        "mode": "markers+text" if len(places) <= _MOST_NAMES else "markers",
        "marker": {"symbol": symbol, "size": 12 if len(places) <= _MOST_NAMES else 7, "color": INK},
        "text": [plain(each + suffix) for each in places],
        "hoverinfo": "text+x+y",
    }


def _place_labels(marks: Sequence[dict[str, Any]], font: float) -> None:
    """Clear of each other, and over the slider's paths. `font` is its size in m."""
    places = np.array([[value for each in marks for value in each[axis]] for axis in "xy"], float).T
    positions = (
        f"{('bottom', 'middle', 'top')[up + 1]} {('left', 'center', 'right')[right + 1]}"
        for right, up in label_sides(places / font, [text for each in marks for text in each["text"]])
    )
    for each in marks:
        each.update(textposition=[next(positions) for _ in each["text"]], zorder=1)
