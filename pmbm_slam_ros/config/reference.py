"""The tables of docs/parameters.md. Renew them with `python -m pmbm_slam_ros.config.reference FILE`."""

import math
import sys
from pathlib import Path
from typing import Any

from pmbm_slam_ros.config.parsing import ANY_ID, definitions
from pmbm_slam_ros.config.schema import Definition
from pmbm_slam_ros.config.values import describe_range

MARK = "<!-- The rest of this page is generated from pmbm_slam_ros/config. -->"


def renewed(page: str) -> str:
    """The page with a table for each group of parameters after `MARK`."""
    groups: dict[str, list[str]] = {}
    for definition in definitions():
        group = f"`{definition.name.partition('.')[0]}`" if "." in definition.name else "Top level"
        meaning = definition.rule.meaning.replace("|", "\\|")
        row = f"| `{definition.name}` | {_default(definition)} | {_allowed(definition)} | {meaning} |"
        groups.setdefault(group, []).append(row)
    header = "| Name | Default | Allowed | Meaning |\n| --- | --- | --- | --- |\n"
    tables = "".join(f"\n## {group}\n\n{header}" + "\n".join(rows) + "\n" for group, rows in groups.items())
    return f"{page.partition(MARK)[0]}{MARK}\n{tables}"


def _default(definition: Definition) -> str:
    if definition.name == f"base_stations.{ANY_ID}.position":
        return "required"
    return "unset" if definition.default is None else f"`{_as_yaml(definition.default)}`"


def _as_yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if isinstance(value, float):
        return ".inf" if math.isinf(value) else repr(float(f"{value:.7g}"))
    return str(value).lower() if isinstance(value, bool) else str(value) or '""'


def _allowed(definition: Definition) -> str:
    rule = definition.rule
    if rule.choices:
        return ", ".join(f"`{choice}`" for choice in rule.choices)
    if definition.type in (bool, str):
        return "true, false" if definition.type is bool else "text"
    if definition.type is tuple:
        return f"{rule.length or 'any count of'} numbers: {describe_range(rule)}"
    return f"whole, {describe_range(rule)}" if definition.type is int else describe_range(rule)


if __name__ == "__main__":
    for file in map(Path, sys.argv[1:]):
        file.write_text(renewed(file.read_text("utf-8")), "utf-8")
