"""`calibration.png`: the corrections to the stated installation, as they converge."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from pmbm_slam_ros.config.physical import Antenna
from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.calibration import CalibrationHistory, Correction, differences
from pmbm_slam_ros.evaluation.plots import style

_COLOURS = (style.BLUE, style.ORANGE, style.GREEN, style.VERMILION, style.PINK, style.SKY)
_PANELS = ("yaw", "pitch", "roll", "clock", "z", "x", "y")
_TITLES = {"z": "Height", "clock": "Clock offset"}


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
    with style.picture(path, 8.5, 0.6 + 2.1 * rows) as figure:
        figure.suptitle(
            "Learned less stated, with bands of two deviations" + "; dashed is true" * bool(truth)
        )
        for place, entry in enumerate(entries):
            axes, reach = figure.add_subplot(rows, 2, place + 1), [0.0]
            for (is_station, name), colour in zip(mounts, _COLOURS, strict=False):
                if (is_station, name, entry) not in series:
                    continue
                seconds, change, std = np.transpose(series[is_station, name, entry])
                axes.plot(seconds, change, color=colour, label=name)
                axes.fill_between(seconds, change - 2 * std, change + 2 * std, color=colour, alpha=0.2, lw=0)
                reach += [change[-1] - 2 * std[-1], change[-1] + 2 * std[-1]]
                true = truth.get((is_station, name, entry), truth.get((is_station, "", entry)))
                if true is not None:
                    axes.axhline(true, color=colour, linestyle="--", linewidth=0.9)
                    reach.append(true)
            margin = 0.4 * (max(reach) - min(reach))
            axes.set(
                title=_TITLES.get(entry, entry.capitalize()),
                xlabel="time since the first scan (s)" if place >= len(entries) - 2 else "",
                ylabel="degrees" if entry in ("yaw", "pitch", "roll") else "m",
                xlim=(0.0, max((history.snapshots[-1][0] - history.snapshots[0][0]) * 1e-9, 1e-3)),
                ylim=(min(reach) - margin, max(reach) + margin),
            )
        style.legend_below(figure, len(mounts))
