"""`drive.gif`: the drive as the filter saw it, with a key and the position error beside it."""

from collections.abc import Callable, Sequence
from pathlib import Path

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

from pmbm_slam_ros.drive import Drive
from pmbm_slam_ros.evaluation.film import Frame
from pmbm_slam_ros.evaluation.plots import night
from pmbm_slam_ros.evaluation.plots.street_view import StreetView
from pmbm_slam_ros.evaluation.progress import with_progress
from pmbm_slam_ros.evaluation.scores import root_mean
from pmbm_slam_ros.evaluation.track import Track, state_errors
from pmbm_slam_ros.models.geometry import X, Y
from pmbm_slam_ros.simulation.world import World
from pmbm_slam_ros.visualization.shapes import drawing_unit

_WIDTH, _HEIGHT = 9.0, 4.8  # inches, at 100 pixels each
_STREET_SHARE = 0.72
_LEFT = _STREET_SHARE + 0.018
_PLAY_MS, _SLOWEST_FRAME_MS, _LAST_FRAME_MS = 14_000, 200, 1500


def write_animation(
    path: Path, drive: Drive, track: Track, frames: Sequence[Frame], world: World | None
) -> None:
    with matplotlib.style.context(["default", night.STYLE]):
        figure = Figure(figsize=(_WIDTH, _HEIGHT), dpi=100, facecolor=night.STREET)
        canvas = FigureCanvasAgg(figure)
        axes = figure.add_axes((0.0, 0.0, _STREET_SHARE, 1.0))
        street = StreetView(
            axes,
            _STREET_SHARE * _WIDTH / _HEIGHT,
            track.states[:, :2],
            frames[-1],
            world,
            drawing_unit(drive.parameters),
        )
        _draw_key(figure, world is not None)
        show_error = _error_chart(figure, drive, track)
        palette, seconds, images = _palette(), track.seconds, []
        for frame in with_progress(frames, len(frames), "frame"):
            street.show(frame, seconds[frame.scan])
            show_error(frame.scan)
            canvas.draw()
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
            images.append(image.quantize(palette=palette, dither=0))  # type: ignore[arg-type]
    # The finished map comes first in the loop, for viewers that show only one frame.
    *others, finished = images
    durations = [_LAST_FRAME_MS] + [min(round(_PLAY_MS / len(images), -1), _SLOWEST_FRAME_MS)] * len(others)
    timing = durations if others else _LAST_FRAME_MS
    finished.save(path, save_all=True, append_images=others, duration=timing, loop=0, optimize=True)


def _palette() -> Image.Image:
    """Each colour and its blends with the backgrounds. With one palette, what stands still is stored once."""
    grounds = np.array(
        [to_rgb(colour) for colour in (night.STREET, night.PANEL, night.BUILDING, night.SHADOW)]
    )
    inks = [night.EDGE, night.CAR, night.TEXT, night.VEHICLE, *night.RAY_COLOURS.values()]
    blends = [
        grounds[1] + share * (to_rgb(ink) - grounds[1])
        for ink in inks
        for share in (0.13, 0.28, 0.5, 0.75, 1.0)
    ]
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * np.vstack([grounds, blends])).round().astype(int).ravel().tolist())
    return palette


def _draw_key(figure: Figure, has_world: bool) -> None:
    panel = Rectangle((_STREET_SHARE, 0), 1, 1, transform=figure.transFigure, color=night.PANEL, zorder=-1)
    figure.add_artist(panel)
    figure.text(_LEFT, 0.93, "Radio SLAM", fontsize=15, fontweight="bold")
    given = (
        "The filter is not told of the\nbuildings and cars in grey."
        if has_world
        else "The filter knows where the\nbase stations are."
    )
    figure.text(_LEFT, 0.91, given, color=night.FAINT, va="top", fontsize=9)
    for top, title, handles in (
        (0.795, "The car hears mmWave paths", night.heard_key()),
        (0.485, "and finds from them", night.found_key()),
    ):
        figure.text(_LEFT, top, title, fontweight="bold", fontsize=9.5)
        corner = (_LEFT - 0.006, top - 0.005)
        figure.legend(
            handles=handles,
            loc="upper left",
            bbox_to_anchor=corner,
            borderaxespad=0,
            labelspacing=0.4,
            fontsize=9,
        )


def _error_chart(figure: Figure, drive: Drive, track: Track) -> Callable[[int], None]:
    """Returns a function that draws the chart up to a scan. Without truth, it shows the stated error."""
    if drive.truth is None:
        title, errors = "Stated error", np.sqrt(track.variances[:, X] + track.variances[:, Y])
    else:
        title, errors = "Position error", np.hypot(*state_errors(track, drive.truth)[:, :2].T)
    axes = figure.add_axes((_LEFT + 0.042, 0.065, 0.94 - _LEFT, 0.19), facecolor=night.PANEL)
    seconds = track.seconds
    axes.set(xlim=(0, max(seconds.max(), 1e-3)), ylim=(0, 1.05 * np.nanmax(np.append(errors, 0.01))))
    axes.locator_params(nbins=3)
    axes.xaxis.set_major_formatter("{x:g} s")
    axes.yaxis.set_major_formatter("{x:g} m")
    axes.tick_params(length=2, pad=2)
    (line,) = axes.plot([], [], color=night.VEHICLE, linewidth=0.9)
    figure.text(_LEFT, 0.285, title, fontweight="bold")
    total = figure.text(0.985, 0.285, "", color=night.VEHICLE, ha="right", fontsize=9)

    def show(scan: int) -> None:
        line.set_data(seconds[: scan + 1], errors[: scan + 1])
        rmse = root_mean(errors[: scan + 1] ** 2)
        total.set_text("" if rmse is None else f"{rmse:.2f} m RMS")

    return show
