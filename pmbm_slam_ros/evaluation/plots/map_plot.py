"""`map.png`: the route and the map from above, near the route and with the stations' mirror images."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.plots import style
from pmbm_slam_ros.evaluation.plots.top_view import bounds, ellipse, label_sides, wall_segment
from pmbm_slam_ros.evaluation.track import Track, truth_at
from pmbm_slam_ros.records import Array, LandmarkType, RadioMap
from pmbm_slam_ros.visualization.shapes import drawing_unit, worth_drawing

_IMAGES = (LandmarkType.VIRTUAL_ANCHOR, LandmarkType.MULTI_BOUNCE)
_MARKERS = {
    LandmarkType.MULTI_BOUNCE: ("multi-bounce image", "d", style.PINK, 4.0),
    LandmarkType.VIRTUAL_ANCHOR: ("virtual anchor", "s", style.ORANGE, 4.5),
    LandmarkType.SCATTERER: ("scatterer", "o", style.GREEN, 4.5),
    LandmarkType.BASE_STATION: ("base station", "^", style.VERMILION, 8.0),
}
# A street longer than this many widths is stretched across, or it would be a line.
_LONGEST = 4.0
_MOST_NAMES = 12
_FONT = 9.0  # points


def plot_map(path: Path, drive: Drive, track: Track, radio_map: RadioMap) -> None:
    drawn = worth_drawing(radio_map.landmarks, drawing_unit(drive.parameters))
    route, radio_map = track.states[:, :2], replace(radio_map, landmarks=tuple(drawn))
    true_route = None if drive.truth is None else truth_at(drive.truth, track.stamps_ns)[:, :2]
    shortest = min(0.02 * float(np.max(np.ptp(bounds(route, 0.0), axis=0), initial=5.0)), 3.0)
    walls = [ends for wall in radio_map.walls if (ends := wall_segment(wall, shortest)) is not None]
    images = [landmark.position[:2] for landmark in radio_map.landmarks if landmark.type in _IMAGES]
    real = [landmark.position[:2] for landmark in radio_map.landmarks if landmark.type not in _IMAGES]
    driven = route if true_route is None else np.vstack([route, true_route])
    heard = _nearest_station(radio_map, driven)
    views = {"Route and surroundings": _around(driven, heard, np.vstack([route, *walls, *real]), 0.6)}
    if images:
        views["With the stations' mirror images"] = _around(
            driven, heard, np.vstack([route, *walls, *real, *images]), 20
        )

    shapes = [np.clip(np.divide(*(high - low)), 0.5, _LONGEST) for low, high in views.values()]
    stacked = shapes[0] > 1.8
    width = 9.0 if stacked else min(11.0, 5.0 * sum(shapes))
    height = sum(width / shape for shape in shapes) if stacked else width / sum(shapes)
    with style.picture(path, width + 0.6, height + 0.5) as figure:
        if stacked:
            grid = figure.add_gridspec(len(views), 1, height_ratios=np.reciprocal(shapes))
        else:
            grid = figure.add_gridspec(1, len(views), width_ratios=shapes)
        for index, (title, (low, high)) in enumerate(views.items()):
            axes = figure.add_subplot(grid[index])
            _draw_routes(axes, route, true_route)
            if walls:
                gapped = np.pad(walls, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
                axes.plot(
                    *gapped.T, color=style.ORANGE, linewidth=3, solid_capstyle="butt", label="wall", zorder=2
                )
            _draw_landmarks(axes, drive, radio_map, with_images=index > 0)
            _frame(axes, title, low, high)
            if index == 0:
                _name_stations(axes, radio_map)
        style.legend_below(figure, 5)


def _around(route: Array, stations: Array, points: Array, reach: float) -> tuple[Array, Array]:
    """The view of the route and of the points within `reach` times its size: a stray must not shrink it."""
    low, high = bounds(route, 0.0)
    border = reach * max(*(high - low), 15.0) if np.isfinite(route).any() else np.inf
    near = points[((points >= low - border) & (points <= high + border)).all(axis=1)]
    low, high = bounds(np.vstack([route, near, stations]), 0.0)
    size = high - low
    margin = 0.06 * np.maximum(np.minimum(size.max(), _LONGEST * size), 5.0)
    return low - margin, high + margin


def _nearest_station(radio_map: RadioMap, route: Array) -> Array:
    """It is always in view, however short the route."""
    stations = [one.position[:2] for one in radio_map.landmarks if one.type == LandmarkType.BASE_STATION]
    middle = np.mean(bounds(route, 0.0), axis=0)
    return np.reshape(sorted(stations, key=lambda station: np.hypot(*(station - middle)))[:1], (-1, 2))


def _frame(axes: Axes, title: str, low: Array, high: Array) -> None:
    size = high - low
    if size[0] > 2 * _LONGEST * size[1]:
        title += " (y stretched)"
    else:
        wanted = np.maximum(size, [0.5 * size[1], size[0] / _LONGEST])
        low, high = low - (wanted - size) / 2, high + (wanted - size) / 2
        axes.set_aspect("equal")
    axes.set(title=title, xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="x (m)", ylabel="y (m)")
    axes.locator_params(nbins=4 if np.abs(low).max() > 1e5 else 7)


def _draw_routes(axes: Axes, route: Array, true_route: Array | None) -> None:
    if true_route is not None:
        axes.plot(*true_route.T, color="#c8c8c8", linewidth=4, label="true route", zorder=1)
    axes.plot(*route.T, color=style.BLUE, label="estimated route", zorder=4)
    start = route[np.isfinite(route[:, 0])][:1]
    axes.plot(*start.T, "o", color=style.BLUE, markerfacecolor="white", markersize=5, label="start", zorder=5)


def _draw_landmarks(axes: Axes, drive: Drive, radio_map: RadioMap, with_images: bool) -> None:
    kinds = [kind for kind in _MARKERS if with_images or kind not in _IMAGES]
    if true := [landmark.position[:2] for landmark in drive.landmarks or () if landmark.type in kinds]:
        axes.plot(
            *np.transpose(true), "o", color=style.GREY, fillstyle="none", markersize=10, label="true landmark"
        )
    for kind in kinds:
        label, marker, colour, size = _MARKERS[kind]
        landmarks = [landmark for landmark in radio_map.landmarks if landmark.type == kind]
        if not landmarks:
            continue
        points = np.array([landmark.position[:2] for landmark in landmarks])
        axes.plot(*points.T, marker, color=colour, markersize=size, label=label, zorder=3)
        outlines = [ellipse(landmark.position, landmark.covariance, 3.0) for landmark in landmarks]
        axes.add_collection(PolyCollection(outlines, facecolor=colour, alpha=0.2))


def _name_stations(axes: Axes, radio_map: RadioMap) -> None:
    stations = [one for one in radio_map.landmarks if one.type == LandmarkType.BASE_STATION]
    if not 0 < len(stations) <= _MOST_NAMES:
        return
    axes.apply_aspect()
    names, places = [one.station for one in stations], np.array([one.position[:2] for one in stations])
    sides = label_sides(axes.transData.transform(places) * 72.0 / axes.figure.dpi / _FONT, names)
    for name, (x, y), (right, up) in zip(names, places, sides, strict=True):
        aligned = {"ha": ("right", "center", "left")[right + 1], "va": ("top", "center", "bottom")[up + 1]}
        axes.annotate(name, (x, y), (7 * right, 7 * up), fontsize=_FONT, **(style.LABEL | aligned))
