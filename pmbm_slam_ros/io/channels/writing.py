"""Writes a stream of channels as the folder `channels/`, with an `.npz` for each station and antenna."""

import shutil
import tempfile
import zipfile
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

import numpy as np

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import checked
from pmbm_slam_ros.config.values import check_id
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.outputs import reporting_write_errors

_DESCRIPTION = (
    "frequencies",
    "carrier",
    "rx_elements",
    "tx_elements",
    "rx_beams",
    "tx_beams",
    "response",
    "coherent",
    "uplink",
)

Timing = tuple[int, float | None]  # a scan's stamp and first delay


def write_channels(channels: Iterable[Channel], drive: Path) -> int:
    """Counts the scans. `channels/` must not exist yet, and appears once it is complete."""
    links: dict[tuple[str, str], tuple[Channel, list[Timing], IO[bytes]]] = {}
    with reporting_write_errors(drive), ExitStack() as stack:
        drive.mkdir(parents=True, exist_ok=True)
        staged = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".", dir=drive)), "channels")
        staged.mkdir()
        for channel in map(checked, channels):
            key = channel.station, channel.antenna
            if key not in links:
                links[key] = channel, [], stack.enter_context(tempfile.TemporaryFile(dir=staged))
            first, timings, spool = links[key]
            is_same = all(
                np.array_equal(getattr(first, name), getattr(channel, name)) for name in _DESCRIPTION
            )
            if not is_same or (first.first_delay is None) != (channel.first_delay is None):
                raise InputError(
                    "The radio's beams, subcarriers or response change during the drive, which a file cannot "
                    "hold. `pmbm-slam estimate` makes a drive folder of its paths."
                )
            timings.append((channel.stamp_ns, channel.first_delay))
            spool.write(channel.values.astype("<c8").tobytes())
        for key, link in links.items():
            name = ".".join(check_id(part, "A channel's station or antenna") for part in key if part)
            _write_file(staged / f"{name or 'channel'}.npz", *link)
        staged.rename(drive / "channels")
    return sum(len(timings) for _, timings, _ in links.values())


def _write_file(path: Path, first: Channel, timings: list[Timing], spool: IO[bytes]) -> None:
    arrays: dict[str, Any] = {name: getattr(first, name) for name in (*_DESCRIPTION, "station", "antenna")}
    arrays["t"] = [stamp_ns / 10**9 for stamp_ns, _ in timings]
    arrays["first_delay"] = None if first.first_delay is None else [delay for _, delay in timings]
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    header = {"descr": "<c8", "fortran_order": False, "shape": (len(timings), *first.values.shape)}
    with zipfile.ZipFile(path, "a") as archive, archive.open("channel.npy", "w", force_zip64=True) as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        spool.seek(0)
        shutil.copyfileobj(spool, stream)
    spool.close()
