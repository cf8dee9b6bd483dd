"""`calibration.yaml`: the parameters for the next drive."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedSeq

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import dotted_items, flatten
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.node_sections import WRAPPER
from pmbm_slam_ros.io.outputs import keep_copies, replacing
from pmbm_slam_ros.io.parameter_file import load_parameters, parameters_text
from pmbm_slam_ros.io.text import open_text
from pmbm_slam_ros.io.yaml_file import MAX_BYTES, parse_yaml
from pmbm_slam_ros.models.sensors import OF_A_VEHICLE, open_to_change

_HEADING = "# The parameters of a drive, with what it has learned of the stations and the antennas.\n"
_LEARNED = ("base_stations.", "antennas.", *(f"{each.group}.{each.value}" for each in OF_A_VEHICLE))
_written: dict[Path, str] = {}


def write_calibration(learned: Parameters, path: Path) -> None:
    """An earlier run's is kept in `earlier/`. In one that was edited, only what is learned changes."""
    learned = open_to_change(learned)
    text, path = _text(learned), path.resolve()
    if path.exists():
        with open_text(path, MAX_BYTES) as stream:
            before = stream.read()
        if _HEADING not in before:  # Cameras use that name too.
            raise InputError(f"{path} is not ours to replace.")
        if before != _text(stated := load_parameters(path)):
            text = _updated(before, stated, learned, path)
        if before not in (text, _written.get(path)):
            keep_copies(path)
    with replacing(path) as stream:
        stream.write(text)
    _written[path] = text


def _text(learned: Parameters) -> str:
    """The next drive starts elsewhere, and must not save onto this one's map."""
    files = replace(learned.map, load_path="", save_path="")
    next_drive = replace(learned, initial=replace(learned.initial, state=None), map=files, mode="slam")
    return _HEADING + parameters_text(next_drive)


def _updated(text: str, stated: Parameters, learned: Parameters, path: Path) -> str:
    """With the user's comments, settings and other nodes' sections as they were."""
    editor, result, before = YAML(), io.StringIO(), flatten(stated)
    editor.preserve_quotes, editor.width = True, 200
    document = editor.load(text)
    names = (name.partition(_LEARNED[0]) for name, _ in dotted_items(document))
    section = next((prefix for prefix, found, _ in names if found), f"/**.{WRAPPER}.")
    for name, value in flatten(learned).items():
        if name.startswith(_LEARNED) and value is not None and value != before.get(name):
            _put(document, section + name, value)
    editor.dump(document, result)
    load_parameters(parse_yaml(result.getvalue(), str(path)))  # The node may have to boot from it.
    return result.getvalue()


def _put(mapping: Any, name: str, value: Any) -> None:
    for key, inner in mapping.items():
        if name.startswith(f"{key}.") and isinstance(inner, dict):
            return _put(inner, name.removeprefix(f"{key}."), value)
    if isinstance(value, tuple):
        value = CommentedSeq(map(float, value))
        value.fa.set_flow_style()
    mapping[name] = value.item() if hasattr(value, "item") else value
