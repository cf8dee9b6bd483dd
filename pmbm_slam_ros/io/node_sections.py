"""Which part of a ROS parameter file is the SLAM node's. A plain file is all its own."""

from collections.abc import Mapping
from typing import Any

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import definitions, dotted_items, parse_parameters
from pmbm_slam_ros.config.values import shown, suggestion
from pmbm_slam_ros.errors import InputError

WRAPPER = "ros__parameters"
_WILDCARDS = ("*", "**")

NodeName = tuple[str, ...]


def slam_parameters(content: Any) -> Parameters:
    if not isinstance(content, Mapping):
        raise InputError(f"Expected 'name: value' lines, but found {shown(content)}.")
    sections, outside = _sections(content)
    if not sections:
        for key in outside:
            if any(suggestion(part, [WRAPPER], cutoff=0.85) for part in key.split(".")):
                raise InputError(f"{shown(key)}: the line under the node's name must be '{WRAPPER}:'.")
        return parse_parameters(content)
    if outside:
        raise InputError(f"{shown(outside[0])} stands outside '{WRAPPER}'. Check its indentation.")
    # A node's own section overrides a wildcard's, wherever it stands in the file.
    ours = sorted(_sections_for_slam(sections), key=lambda name: (not _is_wildcard(name), _namespace(name)))
    results = [
        parse_parameters(*(sections[name] for name in ours if _namespace(name) in ((), namespace)))
        for namespace in {_namespace(name) for name in ours} - {()} or {()}
    ]
    nodes = {name[-1] for name in ours if not _is_wildcard(name)}
    if len(nodes) > 1 or any(result != results[0] for result in results):
        names = ", ".join("/" + "/".join(name) for name in ours if set(name) - set(_WILDCARDS))
        raise InputError(f"It has parameters for several nodes ({names}). Give a file with just one of them.")
    return results[0]


def _is_wildcard(name: NodeName) -> bool:
    return not name or name[-1] in _WILDCARDS


def _namespace(name: NodeName) -> NodeName:
    return tuple(part for part in name[:-1] if part not in _WILDCARDS)


def _sections(content: Mapping[str, Any]) -> tuple[dict[NodeName, dict[str, Any]], list[str]]:
    """The dotted parameters under each node name, and the keys that are under none."""
    sections: dict[NodeName, dict[str, Any]] = {}
    outside = []
    for key, value in dotted_items(content):
        parts = key.split(".")
        wrappers = [index for index, part in enumerate(parts) if part.strip().lower() == WRAPPER]
        if not wrappers:
            outside.append(key)
            continue
        node = tuple(part for part in "/".join(parts[: wrappers[0]]).split("/") if part)
        section = sections.setdefault(node, {})
        name = ".".join(parts[wrappers[0] + 1 :])
        if name in section:
            raise InputError(f"Parameter {shown(name)} is given twice.")
        if name:
            section[name] = value
        elif value:
            raise InputError(f"'{WRAPPER}' must hold 'name: value' lines, not {shown(value)}.")
    return sections, outside


def _sections_for_slam(sections: Mapping[NodeName, Mapping[str, Any]]) -> list[NodeName]:
    """The wildcards and `slam_node`; where that was renamed, whichever node has our groups of parameters."""
    wild = [name for name in sections if _is_wildcard(name)]
    others = [name for name in sections if name not in wild and name[-1] != "simulator_node"]
    named = [name for name in others if name[-1] == "slam_node"]
    if not named:
        marks = {"filter"} | {item.name.partition(".")[0] for item in definitions() if "." in item.name}
        named = [name for name in others if any(key.partition(".")[0] in marks for key in sections[name])]
    return wild + named or others
