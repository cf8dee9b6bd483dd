"""Parameter files: ROS's, under any node name, and plain ones.

`config.parsing` checks the values. pydantic would take `true` for 1.0, and suggest no name for a typo.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.parsing import flatten, with_overrides
from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.node_sections import WRAPPER, slam_parameters
from pmbm_slam_ros.io.outputs import replacing
from pmbm_slam_ros.io.text import PathLike
from pmbm_slam_ros.io.yaml_file import parse_yaml, read_yaml


def load_parameters(
    source: PathLike | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Parameters:
    """Reads and checks a parameter file, or a mapping of the same content. `overrides` has dotted keys."""
    if isinstance(source, Mapping):
        return with_overrides(slam_parameters(source), overrides)
    content = read_yaml(source)
    try:
        parameters = slam_parameters({} if content is None else content)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return with_overrides(parameters, overrides)


def parse_overrides(texts: Iterable[str]) -> dict[str, Any]:
    """The values in a command line's `KEY:=VALUE`s, by their dotted names."""
    overrides = {}
    for text in texts:
        name, separator, value = text.partition(":=")
        if not separator or not name.strip():
            raise InputError(f"{shown(text)} is not of the form KEY:=VALUE, as in particles:=500.")
        overrides[name.strip()] = parse_yaml(value, f"The value of {name}")
    return overrides


def write_parameters(parameters: Parameters, path: PathLike, comment: str = "") -> None:
    with replacing(Path(path)) as stream:
        stream.write(comment + parameters_text(parameters))


def parameters_text(parameters: Parameters) -> str:
    """Every parameter that is set, in a form that both `load_parameters` and ROS read back."""
    tree: dict[str, Any] = {}
    for name, value in flatten(parameters).items():
        if value is None:
            continue
        *groups, last = name.split(".")
        node = tree
        for group in groups:
            node = node.setdefault(group, {})
        node[last] = value
    return yaml.dump({"/**": {WRAPPER: tree}}, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=200)


class _Dumper(yaml.SafeDumper):
    """rcl knows no aliases, refuses lists of mixed types, and guesses the type of unquoted text."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_data(self, data: Any) -> Any:
        if hasattr(data, "tolist"):
            data = data.tolist()
        if isinstance(data, tuple | list):
            return self.represent_sequence("tag:yaml.org,2002:seq", map(float, data), flow_style=True)
        node = super().represent_data(data)
        if isinstance(node, yaml.MappingNode):
            for _, value in node.value:
                if value.tag == "tag:yaml.org,2002:str":
                    value.style = '"'
        return node
