"""A survey's pictures: the route before and after, the residuals, and the stations as stated and found."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pmbm_slam_ros.config.physical import Station
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.calibration import Correction, corrections
from pmbm_slam_ros.evaluation.plots import style
from pmbm_slam_ros.evaluation.plots.top_view import bounds
from pmbm_slam_ros.evaluation.scores import root_mean
from pmbm_slam_ros.evaluation.track import Track, state_errors
from pmbm_slam_ros.survey.results import SmoothedDrive, Survey

_ENTRIES = ("delay", "arrival azimuth", "arrival elevation", "departure azimuth", "departure elevation")
_MOST_DOTS, _MOST_NAMES, _MOST_BARS = 20_000, 12, 18
_SIGMAS = 5.0


def plot_route(path: Path, drive: Drive, before: Track, after: Track) -> None:
    """Without truth, the lower panel has how far smoothing moved each pose."""
    with style.picture(path, 11.0, 4.8) as figure:
        grid = figure.add_gridspec(2, 2, width_ratios=[1, 1.2])
        above, stated, errors = (figure.add_subplot(cell) for cell in (grid[:, 0], grid[0, 1], grid[1, 1]))
        for label, track, color, width in (
            ("filter", before, style.ORANGE, 2.6),
            ("survey", after, style.BLUE, 1.0),
        ):
            above.plot(*track.states[:, :2].T, color=color, linewidth=width, label=label)
            stated.plot(
                track.seconds, np.sqrt(track.variances[:, :2].sum(axis=1)), color=color, linewidth=0.9
            )
            if drive.truth is not None:
                lengths = np.hypot(*state_errors(track, drive.truth)[:, :2].T)
                errors.plot(track.seconds, lengths, color=color, linewidth=0.8)
                rmse = root_mean(lengths**2)
                errors.set_title(
                    f"{errors.get_title('left') or 'Position error: RMSE'} {label} {rmse or 0:.3f} m "
                )
        if drive.truth is None:
            errors.plot(after.seconds, np.hypot(*(after.states - before.states)[:, :2].T), color=style.GREY)
            errors.set_title("Distance between the two routes")
        above.set(title="Route", xlabel="x (m)", ylabel="y (m)")
        above.set_aspect("equal", adjustable="datalim")
        stated.set(title="Stated RMS error of the position", ylabel="m")
        errors.set(ylabel="m", xlabel="time since the first scan (s)")
        for axes in (stated, errors):
            style.scale_to(axes, np.concatenate([line.get_ydata() for line in axes.lines]))
        errors.sharex(stated)
        style.legend_below(figure, 2)


def plot_residuals(path: Path, drive: SmoothedDrive) -> None:
    """A band that wanders or widens shows where the model does not fit."""
    entries = np.flatnonzero(np.isfinite(drive.residuals).any(axis=0)).tolist() or [0]
    seconds = (drive.residual_stamps_ns - drive.estimates[0].stamp_ns) * 1e-9
    shown = np.arange(len(seconds)) % (1 + len(seconds) // _MOST_DOTS) == 0
    edges = np.linspace(-_SIGMAS, _SIGMAS, 41)
    with style.picture(path, 9.0, 0.6 + 1.35 * len(entries)) as figure:
        grid = figure.subplots(
            len(entries), 2, sharey=True, sharex="col", squeeze=False, gridspec_kw={"width_ratios": [6, 1]}
        )
        for (series, spread), entry in zip(grid, entries, strict=True):
            values = drive.residuals[:, entry]
            for label, own, color in (
                ("reflected", ~drive.is_direct, style.SKY),
                ("direct", drive.is_direct, style.VERMILION),
            ):
                series.plot(
                    seconds[own & shown], values[own & shown], ".", markersize=1.5, color=color, label=label
                )
            series.set(
                title=f"Residual of the {_ENTRIES[entry]}: RMS {root_mean(values**2) or 0:.2f}",
                ylabel="deviations",
            )
            counts = np.histogram(values[np.isfinite(values)], edges)[0]
            spread.stairs(
                counts / max(counts.sum(), 1) / np.diff(edges),
                edges,
                orientation="horizontal",
                fill=True,
                color=style.SKY,
            )
            spread.plot(
                np.exp(-0.5 * edges**2) / math.sqrt(math.tau),
                edges,
                color=style.INK,
                linewidth=0.8,
                label="Gaussian",
            )
            spread.set(xticks=[], ylim=(-_SIGMAS, _SIGMAS))
        grid[-1, 0].set_xlabel("time since the first scan (s)")
        style.legend_below(figure, 3)


def plot_stations(path: Path, drives: list[Drive], survey: Survey) -> None:
    stated = {name: each for drive in drives[::-1] for name, each in drive.parameters.base_stations.items()}
    found = {name: each for name, each in survey.calibration.base_stations.items() if each != stated[name]}
    routes = [np.array([each.state[:2] for each in drive.estimates]) for drive in survey.drives]
    low, high = bounds(np.vstack([*routes, *(each.position[:2] for each in found.values())]), 0.15)
    changes = corrections(replace(drives[0].parameters, base_stations=stated), survey.calibration)
    with style.picture(path, 12.0, 5.2) as figure:
        above, angles, lengths = np.ravel(figure.subplots(1, 3, gridspec_kw={"width_ratios": [2, 1, 1]}))
        for route in routes:
            above.plot(*route.T, color=style.BLUE, linewidth=0.9, label="route")
        for name, station in found.items():
            _draw_station(above, stated[name], 0.07 * max(high - low), style.GREY, "stated place and yaw")
            _draw_station(above, station, 0.07 * max(high - low), style.VERMILION, "found")
            if len(found) <= _MOST_NAMES:
                behind = -(8.0 + 3.0 * len(name)) * math.cos(station.rpy[2]), -13.0 * math.sin(station.rpy[2])
                where: Any = {**style.LABEL, "ha": "center", "va": "center"}
                above.annotate(name, station.position[:2], behind, **where)
        above.update_datalim([low, high])
        above.set(title="Stations", xlabel="x (m)", ylabel="y (m)")
        above.set_aspect("equal", adjustable="datalim")
        _draw_changes(angles, [each for each in changes if each.unit == "°"], "Aim", "°")
        _draw_changes(lengths, [each for each in changes if each.unit == " m"], "Places and clocks", " m")
        style.legend_below(figure, 3)


def _draw_station(axes: Axes, station: Station, length: float, color: str, label: str) -> None:
    (x, y, _), yaw = station.position, station.rpy[2]
    way = [x, x + length * math.cos(yaw)], [y, y + length * math.sin(yaw)]
    axes.plot(*way, "^-", markevery=[0], markersize=7, color=color, label=label)


def _draw_changes(axes: Axes, changes: list[Correction], title: str, unit: str) -> None:
    """The largest, in their order. They differ a thousandfold, so the scale is logarithmic beyond 1."""
    largest = sorted(changes, key=lambda each: -abs(each.change))[:_MOST_BARS]
    changes = [each for each in changes if each in largest]
    rows, values = np.arange(len(changes)), [each.change for each in changes]
    axes.barh(rows, values, 0.6, xerr=[each.std for each in changes], color=style.VERMILION, ecolor=style.INK)
    axes.set_yticks(
        rows, [f"{one.name} {one.entry}  {one.change:+.2f} ± {one.std:.2f}{unit}" for one in changes]
    )
    reach = 1.5 * max([1.0, *map(abs, values)])
    axes.set_xscale("symlog", linthresh=1.0)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(axis="x", labelrotation=90 * (reach > 100.0))
    axes.set(
        title=title,
        xlabel=f"found less stated ({unit.strip()})",
        xlim=(-reach, reach),
        ylim=(len(rows) - 0.4, -0.6),
    )
