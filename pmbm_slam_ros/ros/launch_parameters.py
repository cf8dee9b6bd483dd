"""A parameter file as people write it, made into one that rcl reads."""

import atexit
import os
import tempfile
from collections.abc import Iterable, Mapping
from typing import Any

import yaml

from pmbm_slam_ros.config.parsing import dotted_items
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.node_sections import WRAPPER

_EVERY_NODE = "/**"

Sections = dict[str, dict[str, Any]]


def sections_of(content: Any, overrides: Mapping[str, Any]) -> Sections:
    """The dotted values under each node's name. `overrides` hold for every node, whatever the file says.

    rcl refuses a list that mixes integers and floats, a key with no value, and a file without the wrapper.
    """
    if not isinstance(content, Mapping):
        raise InputError("A parameter file consists of 'name: value' lines.")
    items = [(*key.rpartition(WRAPPER), value) for key, value in dotted_items(content)]
    wrapped = any(wrapper for _, wrapper, _, _ in items)
    sections: Sections = {_EVERY_NODE: dict(overrides)}
    for node, wrapper, name, value in items:
        if wrapped and not wrapper:
            raise InputError(f"'{name}' stands outside '{WRAPPER}'. Check its indentation.")
        name = name.lstrip(".")
        if value == {} and name.startswith("antennas.") and name.count(".") == 1:
            name, value = f"{name}.use_tf", True
        if isinstance(value, list | tuple):
            numbers = all(type(entry) in (int, float) for entry in value)
            value = [float(entry) if numbers else str(entry) for entry in value]
        if value not in (None, {}, []) and name not in overrides:
            sections.setdefault(node.rstrip(".").replace(".", "/") or _EVERY_NODE, {})[name] = value
    return sections


def first_value(sections: Sections, name: str, default: Any) -> Any:
    return next((values[name] for values in sections.values() if name in values), default)


def uses_sim_time(sections: Sections, inherited: Iterable[Any]) -> bool:
    """`inherited` holds a parent launch's `SetParameter` pairs, among the names of its parameter files."""
    pairs: dict[str, Any] = dict(entry for entry in inherited if isinstance(entry, tuple))
    return str(first_value(sections, "use_sim_time", pairs.get("use_sim_time"))).lower() == "true"


class _Dumper(yaml.SafeDumper):
    """rcl guesses the type of text that is not in quotes."""


_Dumper.add_representer(str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"'))


def write_temporary(sections: Sections) -> str:
    """The path of a file that lasts as long as this process."""
    content = {node: {WRAPPER: values} for node, values in sections.items() if values}
    with tempfile.NamedTemporaryFile(
        "w", encoding="utf-8", prefix="pmbm_slam_", suffix=".yaml", delete=False
    ) as file:
        yaml.dump(content, file, _Dumper, sort_keys=False, allow_unicode=True, width=10_000)
    atexit.register(os.unlink, file.name)
    return file.name
