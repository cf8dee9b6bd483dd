"""`map.json`: a `RadioMap` on disk."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.outputs import replacing, reporting_write_errors
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.records import Array, Landmark, LandmarkType, RadioMap, Wall

FORMAT = "pmbm_slam_ros map"
VERSION = 1
_MOST_BYTES = 256 * 2**20
_LARGEST_ID = 2**31 - 1
_LARGEST_NUMBER = 1e18


def save_map(radio_map: RadioMap, path: PathLike) -> None:
    """Write the map so that `path` holds the old one or the new one whole, whatever happens meanwhile."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    try:
        text = _to_text(radio_map)
    except ValueError as error:
        raise InputError(f"Cannot save the map to {path}: it holds a number that is not finite.") from error
    with reporting_write_errors(target):
        target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())  # a vehicle may lose its power at any time


def starting_map(parameters: Parameters) -> RadioMap | None:
    return load_map(parameters.map.load_path) if parameters.map.load_path else None


def load_map(path: PathLike) -> RadioMap:
    try:
        with open(os.path.expanduser(path), "rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the map {path}: {error.strerror or error}.") from error
    if len(content) > _MOST_BYTES:
        raise InputError(f"The map {path} is larger than the limit of {_MOST_BYTES >> 20} MB.")
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"The map {path} is not valid JSON: {error}.") from error
    try:
        return _from_document(document)
    except InputError as error:
        raise InputError(f"Cannot use the map {path}: {error}.") from None


def _to_text(radio_map: RadioMap) -> str:
    """An entry per line, so that the file can be read, compared and edited."""
    landmarks = [
        {
            "id": int(each.id),
            "type": LandmarkType(each.type).name,
            "station": each.station,
            "existence": float(each.existence),
            "type_probability": float(each.type_probability),
            "position": each.position.tolist(),
            "covariance": each.covariance.tolist(),
            "seen_from": each.seen_from.tolist(),
            "confirmed": bool(each.confirmed),
        }
        for each in radio_map.landmarks
    ]
    walls = [
        {
            "landmark_id": int(each.landmark_id),
            "station": each.station,
            "point": each.point.tolist(),
            "normal": each.normal.tolist(),
            "distance_std": float(each.distance_std),
            "outline": each.outline.tolist(),
        }
        for each in radio_map.walls
    ]
    parts = [f'"format": "{FORMAT}"', f'"version": {VERSION}', f'"frame": {json.dumps(radio_map.frame)}']
    for name, entries in (("landmarks", landmarks), ("walls", walls)):
        lines = ",".join("\n  " + json.dumps(entry, allow_nan=False) for entry in entries)
        parts.append(f'"{name}": [{lines}\n ]')
    return "{\n " + ",\n ".join(parts) + "\n}\n"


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
        values = self.value(name, list, wanted)
        if not values and shape[0] < 0:
            return np.empty((0, *shape[1:]))
        try:
            array = np.array(values, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise self.refuse(name, wanted) from None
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
    if not isinstance(document, dict) or document.get("format") != FORMAT:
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
