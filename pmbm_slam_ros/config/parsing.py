"""Between `Parameters` and the nested or dotted mappings that files, command lines and ROS deal in."""

import dataclasses
import types
import typing
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, Generic, TypeVar

from pmbm_slam_ros.config import Parameters
from pmbm_slam_ros.config.placements import complete_placements, keep_one_placement
from pmbm_slam_ros.config.schema import Definition
from pmbm_slam_ros.config.values import check_id, checked_value, shown, suggestion
from pmbm_slam_ros.errors import InputError

ANY_ID = "<id>"
MAX_IDS = 20_000
MAX_DEPTH = 32

# Keys that may share a file with ours, and are passed over.
ROS_KEYS = ("use_sim_time", "qos_overrides", "start_type_description_service", "diagnostic_updater")
SIMULATOR_KEYS = ("scenario", "rate", "publish_clock")

Root = TypeVar("Root")

_TO_UNDERSCORES = str.maketrans(" -", "__")


class Parser(Generic[Root]):
    """Checks mappings against a tree of dataclasses whose leaves are declared with `parameter`.

    A branch is a dataclass, or a dict of them by id. `foreign_keys` are passed over at the top level.
    """

    def __init__(self, root: type[Root], foreign_keys: tuple[str, ...] = ()) -> None:
        self._root = root
        self._foreign_keys = foreign_keys
        self.definitions = {definition.name: definition for definition in _define(root, "")}
        self._id_groups = {name.rpartition("." + ANY_ID)[0] for name in self.definitions if ANY_ID in name}

    def parse(self, *layers: Mapping[str, Any] | None) -> Root:
        """Each mapping overrides those before it. What none of them gives takes its default."""
        tree: dict[str, Any] = {}
        for layer in layers:
            for name, value in self._checked({} if layer is None else layer).items():
                *groups, last = name.split(".")
                node = tree
                for group in groups:
                    node = node.setdefault(group, {})
                node[last] = node.get(last, {}) if isinstance(value, dict) else value
        complete_placements(tree)
        return _build(self._root, tree, "")

    def resolve(self, key: str) -> tuple[str, str]:
        """The key in lower case and with underscores, twice: with its ids, and with `<id>` in their place."""
        own: list[str] = []
        generic: list[str] = []
        for part in (part.strip() for part in key.split(".")):
            is_id = ".".join(generic) in self._id_groups
            own.append(check_id(part, ".".join(own)) if is_id else part.lower().translate(_TO_UNDERSCORES))
            generic.append(ANY_ID if is_id else own[-1])
        return ".".join(own), ".".join(generic)

    def _checked(self, mapping: Mapping[str, Any]) -> dict[str, Any]:
        if not isinstance(mapping, Mapping):
            raise InputError(f"Expected 'name: value' pairs, but found {shown(mapping)}.")
        values: dict[str, Any] = {}
        for key, value in dotted_items(mapping):
            if key.count(".") > MAX_DEPTH:
                raise InputError(f"Parameter {shown(key)} is nested more than {MAX_DEPTH} deep.")
            name, generic = self.resolve(key)
            if generic in self.definitions:
                value = checked_value(name, value, self.definitions[generic])
                if values.setdefault(name, value) != value:
                    raise InputError(f"Parameter '{name}' is given twice, with different values.")
            elif name.partition(".")[0] not in self._foreign_keys:
                self._check_empty_group(name, generic, value)
                if generic.endswith(ANY_ID) or value is not None:
                    values[name] = {}
        return values

    def _check_empty_group(self, name: str, generic: str, value: Any) -> None:
        """A name without a definition may only be a group with nothing in it, like `roof: {}`."""
        prefix = generic + "."
        members = [known.removeprefix(prefix) for known in self.definitions if known.startswith(prefix)]
        if not members:
            raise InputError(f"Unknown parameter {shown(name)}.{self._nearest(name, generic)}")
        if value is not None and not isinstance(value, Mapping):
            raise InputError(f"'{name}' is {shown(value)}, but is a group: {', '.join(members)}.")

    def _nearest(self, name: str, generic: str) -> str:
        parts = name.split(".")
        own_id = dict(zip(generic.split("."), parts, strict=True)).get(ANY_ID, ANY_ID)
        known = [other.replace(ANY_ID, own_id) for other in self.definitions]
        # A right name at the wrong indentation is as common as a misspelt one.
        misplaced = [other for other in known if other.rpartition(".")[2] == parts[-1]]
        return (
            suggestion(name, known, cutoff=0.85)
            or suggestion(name, misplaced, cutoff=0.0)
            or suggestion(name, [*known, *self._foreign_keys])
        )


def definitions() -> tuple[Definition, ...]:
    """Every parameter, in the order of its declaration."""
    return tuple(_parser().definitions.values())


def definition_of(name: str) -> Definition | None:
    """The definition behind a dotted name such as `base_stations.bs0.position`."""
    return _parser().definitions.get(_parser().resolve(name)[1])


def parse_parameters(*layers: Mapping[str, Any] | None) -> Parameters:
    """Checks nested or dotted keys and their values. Each mapping overrides those before it."""
    return _parser().parse(*layers)


def with_overrides(parameters: Parameters, overrides: Mapping[str, Any] | None) -> Parameters:
    """A checked copy with some values replaced. None unsets `initial.state` or `initial.height`."""
    return parse_parameters(flatten(parameters), overrides) if overrides else parameters


def flatten(parameters: Any) -> dict[str, Any]:
    """Every value by its dotted name. A list is a tuple, and an unset parameter is None."""
    tree = dataclasses.asdict(parameters)
    keep_one_placement(tree)
    return {name: value for name, value in dotted_items(tree) if not isinstance(value, dict)}


def dotted_items(mapping: Mapping[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of a nested mapping by their dotted names, unchecked. An empty mapping is a leaf."""
    if prefix.count(".") > MAX_DEPTH:
        raise InputError(f"{shown(prefix)} is nested more than {MAX_DEPTH} deep.")
    for key, value in mapping.items():
        if isinstance(value, Mapping) and value:
            yield from dotted_items(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@cache
def _parser() -> Parser[Parameters]:
    return Parser(Parameters, ROS_KEYS + SIMULATOR_KEYS)


@cache
def _members(group: type) -> tuple[tuple[dataclasses.Field[Any], Any], ...]:
    """Each field with its type, less any `| None`."""
    hints = typing.get_type_hints(group)
    for name, hint in hints.items():
        if typing.get_origin(hint) in (types.UnionType, typing.Union):
            hints[name] = typing.get_args(hint)[0]
    return tuple((field, hints[field.name]) for field in dataclasses.fields(group))


def _define(group: type, prefix: str) -> Iterator[Definition]:
    for field, hint in _members(group):
        if "rule" in field.metadata:
            kind = typing.get_origin(hint) or hint
            yield Definition(prefix + field.name, kind, field.default, field.metadata["rule"])
        elif typing.get_origin(hint) is dict:
            yield from _define(typing.get_args(hint)[1], f"{prefix}{field.name}.{ANY_ID}.")
        else:
            yield from _define(hint, f"{prefix}{field.name}.")


def _build(group: type, tree: Mapping[str, Any], prefix: str) -> Any:
    arguments = {}
    for field, hint in _members(group):
        name = prefix + field.name
        if field.name not in tree:
            continue
        given = tree[field.name]
        if "rule" in field.metadata:
            arguments[field.name] = given
        elif typing.get_origin(hint) is dict:
            if len(given) > MAX_IDS:
                raise InputError(f"'{name}' has {len(given):,} entries; the limit is {MAX_IDS:,}.")
            member = typing.get_args(hint)[1]
            arguments[field.name] = {key: _build(member, given[key], f"{name}.{key}.") for key in given}
        else:
            arguments[field.name] = _build(hint, given, name + ".")
    return group(**arguments)
