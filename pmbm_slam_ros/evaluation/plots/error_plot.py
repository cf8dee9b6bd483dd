"""`errors.png`: a run's errors beside the uncertainty that the filter states, and its time per scan."""

from pathlib import Path

import numpy as np

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.plots import style
from pmbm_slam_ros.evaluation.scores import root_mean
from pmbm_slam_ros.evaluation.track import Track, state_errors
from pmbm_slam_ros.models.geometry import BIAS, HEADING, X, Y


def plot_errors(path: Path, drive: Drive, track: Track) -> None:
    """Without truth, only the stated uncertainty is drawn."""
    errors = np.full_like(track.states, np.nan) if drive.truth is None else state_errors(track, drive.truth)
    std = np.sqrt(np.maximum(track.variances, 0.0))
    panels = (
        ("Position", "m", np.hypot(errors[:, X], errors[:, Y]), np.hypot(std[:, X], std[:, Y])),
        ("Heading", "°", np.degrees(errors[:, HEADING]), np.degrees(std[:, HEADING])),
        ("Clock bias", "m", errors[:, BIAS], std[:, BIAS]),
    )
    seconds, width = track.seconds, 1.2 if len(track.seconds) < 300 else 0.7
    with style.picture(path, 7.5, 7.5) as figure:
        *rows, timing = np.ravel(
            figure.subplots(4, sharex=True, gridspec_kw={"height_ratios": [3, 2, 2, 1.5]})
        )
        for axes, (name, unit, error, spread) in zip(rows, panels, strict=True):
            lowest = 0.0 if axes is rows[0] else -2.0
            band = {"color": style.SKY, "alpha": 0.3, "linewidth": 0}
            axes.fill_between(
                seconds, lowest * spread, 2.0 * spread, label="twice the stated RMS error", **band
            )
            rmse = root_mean(error**2)
            if rmse is None:
                axes.set(title=f"{name}: stated uncertainty", ylabel=unit.replace("°", "degrees"))
            else:
                axes.plot(seconds, error, color=style.BLUE, linewidth=width, label="error")
                axes.set(
                    title=f"{name} error: RMSE {rmse:.3g}{'' if unit == '°' else ' '}{unit}",
                    ylabel=unit.replace("°", "degrees"),
                )
            style.scale_to(axes, 2.0 * spread if rmse is None else error, lowest < 0.0, 2.0 * spread)
        milliseconds = track.step_seconds * 1e3
        timing.plot(seconds, milliseconds, color=style.GREY, linewidth=width)
        timing.set(
            title=f"Time per scan: median {np.median(milliseconds):.3g} ms", ylabel="ms", ylim=(0, None)
        )
        timing.set_xlabel("time since the first scan (s)")
        timing.set_xlim(min(seconds.min(), 0.0), max(seconds.max(), 1e-3))
        figure.align_ylabels()
        style.legend_below(figure, 2)
