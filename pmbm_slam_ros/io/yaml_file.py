"""A forgiving YAML reader with bounds on size, nesting and aliases.

PyYAML parses, and the values are built here. Its own YAML 1.1 rules would read `1e-9` as text, `010` as 8,
`1:30` as 90 and a station called `no` as false, and would let a repeated key win silently.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import yaml

from pmbm_slam_ros.config.parsing import MAX_DEPTH
from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.text import PathLike, open_text

MAX_BYTES = 8 * 2**20
MAX_VALUES = 500_000

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,99})")
_FLOAT = re.compile(r"[-+]?((\d+\.\d*|\.\d+)([eE][-+]?\d+)?|\d+[eE][-+]?\d+)")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null")),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **{sign + ".inf": float(sign + "inf") for sign in ("", "+", "-")},
    ".nan": float("nan"),
}
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\x1a": None})
_UNDECODED = "\N{REPLACEMENT CHARACTER}"


def read_yaml(path: PathLike) -> Any:
    """The file as dicts, lists and scalars; None if it is empty. Keys are always text."""
    with open_text(Path(path), MAX_BYTES, errors="replace") as stream:
        return parse_yaml(stream.read(), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """Like `read_yaml`, for text such as the value in `-p KEY:=VALUE`. Messages name `source`."""
    text = text.translate(_TYPOGRAPHY).encode("utf-8", "replace").decode()
    if not re.search(r"^\t* +\t*[^\s#]", text, re.MULTILINE):
        # YAML forbids tabs, but where nothing else indents, their meaning is plain.
        text = re.sub(r"^\t+", lambda tabs: "  " * len(tabs[0]), text, flags=re.MULTILINE)
    text = re.sub(r"^[ \t]+(?=#|$)", "", text, flags=re.MULTILINE)
    try:
        return _Builder(yaml.parse(text, _LOADER), source).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        content = "".join(text.split("\n")[line : line + 1])
        hint = " Indent with spaces, not tabs." if "\t" in content else ""
        raise InputError(
            f"{source}, line {line + 1}: not valid YAML ({error.problem}): {shown(content.strip())}.{hint}"
        ) from None
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source} is not YAML text: {str(error).splitlines()[0]}.") from None


class _Builder:
    """Builds values from the parser's events, counting each alias at the size and depth of what it names."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = 0
        self._deepest = 0

    def document(self) -> Any:
        content = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if content is not None and value is not None:
                    self._refuse(event, "a second document starts here; only one is read")
                content = content if value is None else value
        return content

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                self._refuse(event, f"*{event.anchor} names nothing that is complete above it")
            value, size, height = self._anchors[event.anchor]
            self._grow(event, size, depth + height)
            return value
        count_before, deepest_before = self._count, self._deepest
        self._deepest = 0
        self._grow(event, 1, depth)
        if event.tag not in (None, "!") and not re.fullmatch(r"tag:yaml.org,2002:[a-z]+", event.tag):
            self._refuse(event, f"the tag {shown(event.tag)} is not supported")
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(entry, depth + 1) for entry in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._count - count_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key in self._children():
            if not isinstance(key, yaml.ScalarEvent):
                self._refuse(key, "a key must be a plain name")
            value = self._value(next(self._events), depth)
            if key.value == "<<":
                for part in value if isinstance(value, list) else [value]:
                    if not isinstance(part, dict):
                        self._refuse(key, "'<<' merges mappings only")
                    merged = part | merged
            elif key.value in own:
                self._refuse(key, f"{shown(key.value)} is given twice")
            else:
                own[key.value] = value
        return merged | own

    def _scalar(self, event: Any) -> Any:
        text = event.value
        if _UNDECODED in text:
            self._refuse(event, f"the code page of {shown(text)} cannot be told. Save the file as UTF-8")
        if event.style or event.tag == "tag:yaml.org,2002:str":
            return text
        if len(text) > 1 and text[0] in "“„‘" and text[-1] in "”“’":
            return text[1:-1]
        if _INTEGER.fullmatch(text):
            return int(text)
        if len(text) < 1000 and _FLOAT.fullmatch(text):
            return float(text)
        return _WORDS.get(text.lower(), text)

    def _grow(self, event: Any, values: int, depth: int) -> None:
        self._count += values
        self._deepest = max(self._deepest, depth)
        if self._count > MAX_VALUES:
            self._refuse(event, f"more than {MAX_VALUES:,} values, with aliases written out")
        if depth > MAX_DEPTH:
            self._refuse(event, f"nested more than {MAX_DEPTH} deep")

    def _refuse(self, event: Any, cause: str) -> NoReturn:
        raise InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}.")
