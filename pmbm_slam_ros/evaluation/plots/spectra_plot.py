"""One scan's delay and angle spectra, with the paths that were found in it."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import checked, subcarrier_grid
from pmbm_slam_ros.channels.spectra import SpectraReader
from pmbm_slam_ros.evaluation.plots.style import BLUE, VERMILION, legend_below, picture
from pmbm_slam_ros.records import SPEED_OF_LIGHT, Array, Scan

_ANGLE_RANGE_DB = 25.0
_MARGIN_CELLS = 25  # of the delay resolution, before the first path and after the last


def plot_spectra(path: Path, channel: Channel, scan: Scan) -> None:
    channel = checked(channel)
    if spectra := SpectraReader()(channel):
        channel = replace(channel, values=(spectra.flattened() * spectra.unit).reshape(channel.values.shape))
    lengths, taps = _impulse_response(channel, scan)
    with picture(path, 10.0, 6.4) as figure:
        grid = figure.add_gridspec(2, 2)
        delays = figure.add_subplot(grid[0, :])
        _draw_delays(delays, channel, scan, lengths, taps)
        link = "".join(f", {name}" for name in (scan.station, scan.antenna) if name).replace("$", r"\$")
        delays.set_title(f"{len(scan.paths)} paths at t = {scan.stamp_ns * 1e-9:.3f} s{link}")
        ends = (
            (taps, channel.rx_elements, channel.rx_beams),
            (taps.swapaxes(0, 1), channel.tx_elements, channel.tx_beams),
        )[:: -1 if channel.uplink else 1]
        sides = (
            ("At the vehicle", *ends[0], scan.paths[:, 1:3]),
            ("At the station", *ends[1], scan.paths[:, 3:]),
        )
        for column, (title, samples, elements, beams, angles) in enumerate(sides):
            axes = figure.add_subplot(grid[1, column])
            image = axes.imshow(
                _angle_spectrum(samples, channel.wavenumber * elements, beams, channel.coherent),
                extent=(-180, 180, -90, 90),
                origin="lower",
                cmap="Blues",
                vmin=-_ANGLE_RANGE_DB,
                vmax=0,
            )
            _mark_angles(axes, np.degrees(angles))
            axes.set(title=title if len(samples) > 1 else f"{title}: one port measures no angle")
            axes.set(xlabel="azimuth (°)", ylabel="elevation (°)", xticks=range(-180, 181, 60))
            axes.grid(False)
        figure.colorbar(image, ax=axes, shrink=0.8, label="beam power (dB)")
        legend_below(figure, 2)


def _impulse_response(channel: Channel, scan: Scan) -> tuple[Array, Array]:
    """Lengths around the paths, and the (rx, tx, length) channel there. A window lowers the sidelobes."""
    indices, spacing = subcarrier_grid(channel.frequencies)
    period, cell = SPEED_OF_LIGHT / spacing, SPEED_OF_LIGHT / spacing / indices.max()
    found = scan.paths[:, 0] * SPEED_OF_LIGHT
    first, last = (
        (found.min() - _MARGIN_CELLS * cell, found.max() + _MARGIN_CELLS * cell)
        if len(found)
        else (0, period)
    )
    lengths = np.linspace(first, last, min(round(4 * (last - first) / cell), 2000))
    window = np.hamming(indices.max() + 1)[indices]
    kernel = np.exp(2j * math.pi * np.outer(indices, lengths / period)) * (window / window.sum())[:, None]
    return lengths, channel.values @ kernel


def _draw_delays(axes: Axes, channel: Channel, scan: Scan, lengths: Array, taps: Array) -> None:
    # The mean gain of a port, so that a path's peak stands at its power.
    beams = (channel.rx_beams, channel.tx_beams)
    gain = math.prod(float(np.linalg.norm(side) ** 2 / len(side)) for side in beams if side is not None)
    axes.plot(lengths, _decibels((np.abs(taps) ** 2).mean(axis=(0, 1)) / gain), color=BLUE, label="measured")
    assert scan.powers is not None
    places = scan.paths[:, 0] * SPEED_OF_LIGHT, _decibels(scan.powers)
    axes.plot(*places, "o", color=VERMILION, fillstyle="none", label="paths, numbered by power")
    for number, place in enumerate(zip(*places, strict=True), 1):
        _number(axes, number, place)
    axes.set(xlabel="delay × speed of light (m)", ylabel="power (dB)", xlim=lengths[[0, -1]])


def _angle_spectrum(samples: Array, phases: Array, beams: Array | None, coherent: bool) -> Array:
    """The power of a beam to each elevation and azimuth, summed over the other axes, in dB below its peak."""
    azimuth, elevation = np.meshgrid(np.radians(np.arange(-179, 180, 2)), np.radians(np.arange(-89, 90, 2)))
    level = np.cos(elevation)
    units = np.stack([np.cos(azimuth) * level, np.sin(azimuth) * level, np.sin(elevation)], axis=-1)
    responses = np.exp(1j * units @ phases.T)
    responses = responses if beams is None else responses @ beams.T
    flat = samples.reshape(len(samples), -1)
    if beams is not None and not coherent:
        responses, flat = np.abs(responses), np.linalg.norm(flat, axis=1, keepdims=True)
    power = ((responses.conj() @ (flat @ flat.conj().T)) * responses).real.sum(axis=2)
    levels = _decibels(power / np.maximum((np.abs(responses) ** 2).sum(axis=2), 1e-300))
    return levels - levels.max()


def _mark_angles(axes: Axes, angles: Array) -> None:
    """A path with only one angle is a line."""
    axes.plot(*angles.T, "o", color=VERMILION, fillstyle="none")
    for number, (azimuth, elevation) in enumerate(angles, 1):
        if math.isnan(azimuth) != math.isnan(elevation):
            draw, angle = (axes.axvline, azimuth) if math.isnan(elevation) else (axes.axhline, elevation)
            draw(angle, color=VERMILION, linewidth=0.7)
        if not math.isnan(azimuth) or not math.isnan(elevation):
            _number(axes, number, tuple(np.nan_to_num((azimuth, elevation))))


def _number(axes: Axes, number: int, place: tuple[float, float]) -> None:
    aside = (4, 4) if number % 2 else (4, -10)
    axes.annotate(str(number), place, xytext=aside, textcoords="offset points", color=VERMILION, fontsize=8)


def _decibels(powers: Array) -> Array:
    return 10 * np.log10(np.maximum(powers, 1e-300))
