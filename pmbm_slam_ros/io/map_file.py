"""`map.json`: a `RadioMap` on disk.

The checks are our own: a msgspec schema would be nearly as long, and would name no landmark for a NaN.
"""

import json
import logging
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.outputs import keep_copies, replacing, reporting_write_errors
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.records import Array, Landmark, LandmarkType, RadioMap, Wall

FORMAT = "pmbm_slam_ros map"
VERSION = 1
_LOG = logging.getLogger(__name__)
_MOST_BYTES, _MOST_VALUES = 256 * 2**20, 20_000_000
_LIMITS = f"the limit of {_MOST_BYTES >> 20} MB and {_MOST_VALUES:,} values"
_LARGEST_ID = 2**31 - 1
_LARGEST_NUMBER = 1e18
_SAME_LANDMARK = 5.0  # m
_PRUNED_SHARE = 0.1  # of the landmarks that a running filter has saved: it may take back so many
_FIELDS = {
    "landmarks": "id type station existence type_probability position covariance seen_from confirmed".split(),
    "walls": "landmark_id station point normal distance_std outline".split(),
}


class _Stored(NamedTuple):
    """A file as this process has loaded or saved it. `spare` of its `landmarks` may go without a copy."""

    modified_ns: int
    landmarks: tuple[Landmark, ...]
    spare: float


_stored: dict[Path, _Stored] = {}


def save_map(radio_map: RadioMap, path: PathLike) -> None:
    """Replace the file whole. It is kept in `earlier/`, unless this map has grown out of it."""
    target = _resolved(path)
    with reporting_write_errors(target):
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as file:
            try:
                values = _write(radio_map, file)
            except ValueError:
                raise InputError(f"Cannot save the map to {path}: a number in it is not finite.") from None
            if file.tell() > _MOST_BYTES or values > _MOST_VALUES:
                raise InputError(f"Cannot save the map to {path}: it is larger than {_LIMITS}.")
            if target.is_file() and not _continues(radio_map, target):
                keep_copies(target, target.with_name("calibration.yaml"))
        landmarks = radio_map.landmarks
        _stored[target] = _Stored(target.stat().st_mtime_ns, landmarks, _PRUNED_SHARE * len(landmarks))


def starting_map(parameters: Parameters) -> RadioMap | None:
    """One that is saved where it is loaded from is empty at first, as on a vehicle's first boot."""
    load, save = parameters.map.load_path, parameters.map.save_path
    grows = load and save and _resolved(load) == _resolved(save) and parameters.mode == "slam"
    if grows and not os.path.exists(_resolved(load)):
        _LOG.warning("There is no map at %s yet: starting with an empty one", load)
        return RadioMap(parameters.map_frame, (), ())
    return load_map(load) if load else None


def load_map(path: PathLike) -> RadioMap:
    try:
        with _resolved(path).open("rb") as file:
            status = os.fstat(file.fileno())
            content = file.read(min(status.st_size, _MOST_BYTES))
        if status.st_size > _MOST_BYTES or sum(map(content.count, b",[{")) > _MOST_VALUES:
            raise InputError(f"it is larger than {_LIMITS}")
        radio_map = _from_document(json.loads(content, object_hook=_with_arrays))
    except OSError as error:
        raise InputError(f"Cannot read the map {path}: {error.strerror or error}.") from error
    except InputError as error:
        raise InputError(f"Cannot use the map {path}: {error}.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"The map {path} is not valid JSON: {error}.") from error
    except MemoryError:
        raise InputError(f"The map {path} does not fit into the memory that is free.") from None
    _stored[_resolved(path)] = _Stored(status.st_mtime_ns, radio_map.landmarks, 0.0)
    return radio_map


def _resolved(path: PathLike) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _continues(radio_map: RadioMap, file: Path) -> bool:
    stored, places = _stored.get(file), {each.id: each.position for each in radio_map.landmarks}
    if stored is None or stored.modified_ns != file.stat().st_mtime_ns:
        return False
    lasting = (each for each in stored.landmarks if each.confirmed and each.type != LandmarkType.MOVING)
    gaps = (math.dist(places.get(each.id, [math.inf] * 3), each.position) for each in lasting)
    return sum(gap > _SAME_LANDMARK for gap in gaps) <= stored.spare


def _write(radio_map: RadioMap, file: TextIO) -> int:
    """An entry per line, so that the file can be read, compared and edited. Counts the values."""
    file.write(f'{{\n "format": "{FORMAT}",\n "version": {VERSION},\n "frame": {json.dumps(radio_map.frame)}')
    values = 8
    for name, fields in _FIELDS.items():
        file.write(f',\n "{name}": [')
        for index, each in enumerate(getattr(radio_map, name)):
            entry = {field: np.asarray(getattr(each, field)).tolist() for field in fields}
            if "type" in entry:
                entry["type"] = LandmarkType(each.type).name
            line = "," * (index > 0) + "\n  " + json.dumps(entry, allow_nan=False)
            values += sum(map(line.count, ",[{"))
            file.write(line)
        file.write("\n ]")
    file.write("\n}\n")
    return values


def _with_arrays(fields: dict[str, Any]) -> dict[str, Any]:
    """As lists, the numbers of a whole map would take eight times the memory."""
    for name, value in fields.items():
        if name not in _FIELDS and isinstance(value, list):
            with suppress(TypeError, ValueError, OverflowError):
                fields[name] = np.array(value, dtype=float)
    return fields


class _Entry:
    """A JSON object whose fields are checked as they are read."""

    def __init__(self, fields: Any, place: str) -> None:
        if not isinstance(fields, dict):
            raise InputError(f"{place.rstrip('.')} is not an object")
        self._fields, self._place = fields, place

    def refuse(self, name: str, wanted: str) -> InputError:
        return InputError(f"{self._place}{name} must be {wanted}")

    def value(self, name: str, kind: type | tuple[type, ...], wanted: str) -> Any:
        if name not in self._fields:
            raise InputError(f"{self._place}{name} is missing")
        value = self._fields[name]
        if not isinstance(value, kind) or isinstance(value, bool):
            raise self.refuse(name, wanted)
        return value

    def flag(self, name: str, default: bool) -> bool:
        value = self._fields.get(name, default)
        if not isinstance(value, bool):
            raise self.refuse(name, "true or false")
        return value

    def text(self, name: str) -> str:
        return self.value(name, str, "text")

    def number(self, name: str, high: float, kind: type | tuple[type, ...] = (int, float)) -> Any:
        wanted = f"a {'whole ' if kind is int else ''}number from 0 to {high:.10g}"
        value = self.value(name, kind, wanted)
        if not 0 <= value <= high:
            raise self.refuse(name, wanted)
        return value

    def array(self, name: str, *shape: int) -> Array:
        """A size of -1 is free."""
        wanted = " by ".join("n" if size < 0 else str(size) for size in shape) + " finite numbers"
        array = self.value(name, np.ndarray, wanted)
        if not len(array) and shape[0] < 0:
            return np.empty((0, *shape[1:]))
        expected = tuple(len(array) if size < 0 else size for size in shape)
        if array.shape != expected or not (np.abs(array) < _LARGEST_NUMBER).all():
            raise self.refuse(name, wanted)
        return array

    def entries(self, name: str) -> list["_Entry"]:
        return [
            _Entry(each, f"{name}[{index}].") for index, each in enumerate(self.value(name, list, "a list"))
        ]


def _landmark(entry: _Entry) -> Landmark:
    kind, covariance = entry.text("type"), entry.array("covariance", 3, 3)
    if kind not in LandmarkType.__members__:
        raise entry.refuse("type", "one of " + ", ".join(LandmarkType.__members__))
    rounding = 1e-6 * np.abs(covariance).max() + 1e-12
    if np.abs(covariance - covariance.T).max() > rounding or np.linalg.eigvalsh(covariance)[0] < -rounding:
        raise entry.refuse("covariance", "symmetric and positive semidefinite")
    return Landmark(
        entry.number("id", _LARGEST_ID, int),
        LandmarkType[kind],
        entry.text("station"),
        float(entry.number("existence", 1 + 1e-9)),
        float(entry.number("type_probability", 1 + 1e-9)),
        entry.array("position", 3),
        covariance,
        entry.array("seen_from", -1, 2),
        # Earlier maps do not say. Only a landmark whose type is sure can have been confirmed.
        entry.flag("confirmed", entry.number("existence", 2) * entry.number("type_probability", 2) > 0.9),
    )


def _wall(entry: _Entry) -> Wall:
    return Wall(
        entry.number("landmark_id", _LARGEST_ID, int),
        entry.text("station"),
        entry.array("point", 3),
        entry.array("normal", 3),
        float(entry.number("distance_std", _LARGEST_NUMBER)),
        entry.array("outline", -1, 3),
    )


def _from_document(document: Any) -> RadioMap:
    if not isinstance(document, dict) or str(document.get("format")) != FORMAT:
        raise InputError(f'it lacks "format": "{FORMAT}", so it is not a map of this package')
    root = _Entry(document, "")
    version = root.number("version", _LARGEST_ID, int)
    if version > VERSION:
        raise InputError(f"its format version {version} is newer than {VERSION}. Update pmbm_slam_ros")
    landmarks = tuple(_landmark(entry) for entry in root.entries("landmarks"))
    walls = tuple(_wall(entry) for entry in root.entries("walls"))
    types = {each.id: each.type for each in landmarks}
    if len(types) < len(landmarks):
        raise InputError("two landmarks have the same id")
    stations = {each.station for each in landmarks if each.type == LandmarkType.BASE_STATION}
    for landmark in landmarks:
        if landmark.station not in stations:
            raise InputError(f"landmark {landmark.id} is of station {landmark.station!r:.80}, which it lacks")
    for wall in walls:
        if types.get(wall.landmark_id) != LandmarkType.VIRTUAL_ANCHOR:
            raise InputError(f"a wall is of landmark {wall.landmark_id}, which is not a virtual anchor in it")
    return RadioMap(root.text("frame"), landmarks, walls)
