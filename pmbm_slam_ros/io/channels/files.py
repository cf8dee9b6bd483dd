"""The folder `channels/` of a drive: a file for each station and antenna."""

import heapq
import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pmbm_slam_ros.channels.channel import Channel
from pmbm_slam_ros.channels.checks import MOST_SAMPLES, checked, numbers
from pmbm_slam_ros.channels.impulse_responses import channel_from_cir
from pmbm_slam_ros.channels.limits import check_limits
from pmbm_slam_ros.config.values import check_id
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.channels.containers import open_container
from pmbm_slam_ros.io.stamps import parse_stamp

SUFFIXES = (".npz", ".mat", ".h5", ".hdf5", ".hdf")
_RADIO = ("t", "carrier", "rx_elements", "tx_elements")
_SAMPLES = {"channel": "frequencies", "cir": "sample_rate"}  # each with what its last axis needs
_OPTIONAL = ("rx_beams", "tx_beams", "station", "antenna", "response", "coherent", "uplink", "first_delay")
_MOST_NUMBERS = 10_000_000  # in any array but the channel

logger = logging.getLogger(__name__)


def has_channels(folder: Path) -> bool:
    return (folder / "channels").is_dir()


class ChannelFolder:
    """Every file's description is checked at once. Iterating streams the scans of all, in time order."""

    def __init__(self, drive: Path) -> None:
        folder = drive / "channels"
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
        self._files = [_ChannelFile(path) for path in paths if path.suffix.lower() in SUFFIXES]
        if not self._files:
            raise InputError(f"{folder} has no file that ends in {', '.join(SUFFIXES)}.")
        owners: dict[tuple[str, str, int], Path] = {}
        for file in self._files if len(self._files) > 1 else ():
            for stamp_ns in file.stamps_ns:
                other = owners.setdefault((file.radio.station, file.radio.antenna, stamp_ns), file.path)
                if other != file.path:
                    raise InputError(
                        f"{other} and {file.path} hold the same times of one link. "
                        "Give each its own `station` or `antenna`."
                    )

    @property
    def radios(self) -> list[Channel]:
        """Each file's description, with blank samples."""
        return [file.radio for file in self._files]

    def __len__(self) -> int:
        return sum(len(file.stamps_ns) for file in self._files)

    def __iter__(self) -> Iterator[Channel]:
        return heapq.merge(*self._files, key=lambda channel: channel.stamp_ns)


class _ChannelFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._reporting():
            self._container = open_container(path)
            shapes = self._container.shapes
            _refuse_objects(self._container.objects)
            self._key = "cir" if "cir" in shapes and "channel" not in shapes else "channel"
            required = (*_RADIO, _SAMPLES[self._key])
            if missing := [name for name in (self._key, *required) if name not in shapes]:
                present = ", ".join(sorted(name for name in shapes if name.isprintable())[:20])
                raise InputError(f"It lacks `{'`, `'.join(missing)}`. It has: {present or 'nothing'}.")
            names = [name for name in (*required, *_OPTIONAL) if name in shapes]
            for name in names:
                if math.prod(shapes[name]) > _MOST_NUMBERS:
                    raise InputError(f"`{name}` declares the shape {shapes[name]}, which is too large.")
            arrays = {name: self._container.whole(name) for name in names}
            self.stamps_ns = _stamps(arrays.pop("t"))
            ids = {name: _id(arrays.pop(name), name) for name in ("station", "antenna") if name in arrays}
            shape = _scan_shape(self._key, shapes[self._key], len(self.stamps_ns))
            self._given: dict = {
                name: array for name, array in arrays.items() if array.size or name in required
            }
            self._given.update(ids)
            self._first_delays = _first_delays(self._given.pop("first_delay", None), len(self.stamps_ns))
            self.radio = self._channel(0, np.broadcast_to(np.complex64(0), shape))
            check_limits(self.radio)
            if strays := [name for name in shapes if "beam" in name.lower() and name not in _OPTIONAL]:
                logger.warning("%s: passing over %r. Beams are `rx_beams` and `tx_beams`.", path, strays[0])

    def __iter__(self) -> Iterator[Channel]:
        with self._reporting():
            # The rows come first, so that they are read to their end, where a checksum is compared.
            for values, index in zip(
                self._container.rows(self._key), range(len(self.stamps_ns)), strict=True
            ):
                yield self._channel(index, values)

    def _channel(self, index: int, values: np.ndarray) -> Channel:
        given = (
            {**self._given, "first_delay": self._first_delays[index]} if self._first_delays else self._given
        )
        make = channel_from_cir if self._key == "cir" else Channel
        return checked(make(self.stamps_ns[index], values, **given))

    @contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except Exception as error:  # zipfile, SciPy and h5py raise a dozen kinds for a damaged file.
            raise InputError(f"{self.path} cannot be read. Is it cut off or damaged? ({error})") from None


def _refuse_objects(objects: dict[str, str]) -> None:
    for name in (name for name in (*_RADIO, *_SAMPLES, *_SAMPLES.values(), *_OPTIONAL) if name in objects):
        advice = {
            "string": """Save 'bs0' in place of "bs0", or use char().""",
            "datetime": "Save seconds, as from posixtime().",
            "duration": "Save seconds, as from seconds().",
        }.get(objects[name], "Save a plain array.")
        raise InputError(f"`{name}` is a MATLAB {objects[name]!r}, which only MATLAB can read. {advice}")


def _stamps(times: np.ndarray) -> list[int]:
    if times.dtype.kind not in "iuf" or times.size != max(times.shape, default=1) or not times.size:
        raise InputError(
            f"`t` must list the scans' times in s, but is {times.dtype} of the shape {times.shape}."
        )
    if not np.isfinite(times).all():
        raise InputError("`t` holds NaN or infinity.")
    times = times.ravel()
    if len(stalls := np.flatnonzero(times[1:] <= times[:-1])):
        raise InputError(
            f"`t` must rise, but t[{stalls[0] + 1}] does not. Was it stored with too few digits?"
        )
    try:
        return [parse_stamp(str(time)) for time in times]
    except ValueError:
        raise InputError(f"`t` reaches {times.max():g}. It must be in s.") from None


def _first_delays(values: np.ndarray | None, count: int) -> list[float]:
    if values is None:
        return []
    if values.size not in (1, count):
        raise InputError(f"`first_delay` has {values.size} values. It must have one, or one for each `t`.")
    return np.broadcast_to(numbers(values, "first_delay", float).ravel(), count).tolist()


def _scan_shape(key: str, shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    if len(shape) != 4 or shape[0] != count:
        last = "taps" if key == "cir" else "subcarriers"
        guess = " Are its axes in another order?" if len(shape) == 4 and count in shape else ""
        raise InputError(
            f"`{key}` has the shape {shape}. Its four axes must be the {count} times of `t`, "
            f"the receive ports, the transmit ports and the {last}.{guess}"
        )
    if math.prod(shape[1:]) > MOST_SAMPLES:
        raise InputError(
            f"`{key}` declares the shape {shape}, too large: a scan may have {MOST_SAMPLES:,} samples."
        )
    return shape[1:]


def _id(value: np.ndarray, name: str) -> str:
    text = value.item() if value.size == 1 else None if value.size else ""
    text = text.decode(errors="replace") if isinstance(text, bytes) else text
    if not isinstance(text, str):
        raise InputError(f'`{name}` must be one piece of text, as in "bs0".')
    return text and check_id(text, f"`{name}`")
