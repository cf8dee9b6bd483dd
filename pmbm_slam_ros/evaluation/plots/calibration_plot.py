"""`calibration.png`: the corrections to the stated installation, as they converge."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.calibration import CalibrationHistory, Correction, differences
from pmbm_slam_ros.evaluation.plots import style
from pmbm_slam_ros.records import Array

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.VERMILION, style.PINK, style.SKY)
_PANELS = ("yaw", "pitch", "roll", "clock", "z", "x", "y")
_TITLES = {"z": "Height", "clock": "Clock offset"}
_FARTHEST = 3.0  # times the span of the final values: an axis that reached farther would flatten them


def _true_changes(drive: Drive) -> dict[tuple[bool, str, str], float]:
    """The truth of a vehicle's only antenna may stand under any name, and so stands under each."""
    stated, true = drive.parameters, drive.true_installation
    if true is None:
        return {}
    found: list[Correction] = []
    for name in stated.base_stations.keys() & true.base_stations.keys():
        found += differences(name, stated.base_stations[name], true.base_stations[name])
    for name, antenna in true.antennas.items():
        name = next(iter(stated.antennas), "") if len(true.antennas) == 1 else name
        found += differences(name, stated.antennas.get(name, Antenna()), antenna)
    return {one[:3]: one.change for one in found}


def plot_calibration(path: Path, drive: Drive, history: CalibrationHistory) -> None:
    """A panel per entry, for the antennas and the first stations heard. Nothing if nothing was learned."""
    series = defaultdict(list)
    for stamp_ns, found in history.snapshots:
        for one in (each for each in found if each.entry in _PANELS):
            series[one[:3]].append(((stamp_ns - history.snapshots[0][0]) * 1e-9, one.change, one.std))
    mounts = sorted(dict.fromkeys(key[:2] for key in series), key=lambda mount: mount[0])[: len(_COLOURS)]
    entries = [entry for entry in _PANELS if any((*mount, entry) in series for mount in mounts)]
    if not entries:
        return
    truth, rows = _true_changes(drive), (len(entries) + 1) // 2
    end = (history.snapshots[-1][0] - history.snapshots[0][0]) * 1e-9
    # Clocks are learned against the first station that keeps its own.
    kept = (key[:2] for key in series if key[0] and (*key[:2], "clock") not in series)
    common = next((truth.get((*mount, "clock"), 0.0) for mount in kept), 0.0)
    truth = {key: change - common * (key[2] == "clock") for key, change in truth.items()}
    with style.picture(path, 9.5, 0.6 + 2.1 * rows) as figure:
        figure.suptitle(
            "Corrections to the stated values, with bands of two deviations and the final values"
            + "; dashed is true" * bool(truth)
        )
        for place, entry in enumerate(entries):
            axes, curves, marks = figure.add_subplot(rows, 2, place + 1), {}, [0.0]
            for (is_station, name), colour in zip(mounts, _COLOURS, strict=False):
                if (is_station, name, entry) not in series:
                    continue
                seconds, change, std = curves[colour] = np.transpose(series[is_station, name, entry])
                axes.plot(seconds, change, color=colour, label=name)
                axes.fill_between(seconds, change - 2 * std, change + 2 * std, color=colour, alpha=0.2, lw=0)
                true = truth.get((is_station, name, entry), truth.get((is_station, "", entry)))
                if true is not None:
                    axes.axhline(true, color=colour, linestyle="--", linewidth=0.9)
                    marks.append(true)
            _show_values(axes, curves, marks, end)
            axes.set(
                title=_TITLES.get(entry, entry.capitalize()),
                xlabel="time since the first scan (s)" if place >= len(entries) - 2 else "",
                ylabel="degrees" if entry in ("yaw", "pitch", "roll") else "m",
                xlim=(0.0, max(end, 1e-3)),
            )
        style.legend_below(figure, len(mounts))


def _show_values(axes: Axes, curves: dict[str, Array], marks: list[float], end: float) -> None:
    """Scale to the final values, the `marks` and what is near them. A curve is seconds, change and std."""
    finals, stds = np.transpose([curve[1:, -1] for curve in curves.values()])
    # One mount that is still unknown must not flatten the others.
    bands = np.minimum(2.0 * stds, max(np.ptp([*finals, *marks]), 2.0 * stds.min(), 1e-3))
    settled = np.concatenate([finals - bands, finals + bands, marks])
    peaks = np.ravel([(curve[1].min(), curve[1].max()) for curve in curves.values()])
    reach = _FARTHEST * np.ptp(settled)
    shown = np.append(settled, peaks[(peaks > settled.min() - reach) & (peaks < settled.max() + reach)])
    margin = 0.12 * np.ptp(shown) or 1.0
    low, high = shown.min() - margin, shown.max() + margin
    axes.set_ylim(low, high)
    for colour, (seconds, change, _) in curves.items():
        for peak, edge, marker in ((change.argmin(), low, "v"), (change.argmax(), high, "^")):
            if not low <= change[peak] <= high:
                axes.plot(seconds[peak], edge, marker, color=colour, clip_on=False)
                where = (seconds[peak], edge), (7, -8 if marker == "^" else 3)
                axes.annotate(f"{change[peak]:+.2f}", *where, color=colour, fontsize=8, **style.LABEL)
    lines = [Line2D([], [], color=colour) for colour in curves]
    texts = [f"{curve[1, -1]:+.2f}" if curve[0, -1] >= end else "withdrawn" for curve in curves.values()]
    axes.legend(lines, texts, loc="center left", bbox_to_anchor=(1.0, 0.5), handlelength=0.8, fontsize=8)
