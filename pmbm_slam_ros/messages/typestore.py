"""Message classes without ROS, from rosbags."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore


def definitions() -> dict[str, str]:
    """The text of this package's messages, by type name."""
    installed = Path(__file__).with_name("definitions")
    folder = installed if installed.is_dir() else Path(__file__).resolve().parents[2] / "msg"
    return {
        f"pmbm_slam_ros/msg/{file.stem}": file.read_text("utf-8") for file in sorted(folder.glob("*.msg"))
    }


@cache
def typestore() -> Typestore:
    """Jazzy's types and ours. Those that we use have the same fields from Humble on."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in definitions().items():
        store.register(get_types_from_msg(text, name))
    return store


def _default(kind: Nodetype, detail: Any) -> Any:
    if kind == Nodetype.NAME:
        return make_stored(detail)
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else np.zeros((), detail[0]).item()
    (entry_kind, entry), length = detail
    count = length if kind == Nodetype.ARRAY else 0
    if entry_kind == Nodetype.BASE and entry[0] != "string":
        return np.zeros(count, entry[0])
    return [_default(entry_kind, entry) for _ in range(count)]


def make_stored(type_name: str, /, **fields: Any) -> Any:
    """A rosbags message, with zeros in the fields that are left out."""
    store = typestore()
    for name, description in store.fielddefs[type_name][1]:
        if name not in fields:
            fields[name] = _default(*description)
    return store.types[type_name](**fields)
