"""YAML as PyYAML loads it, with bounds on size, nesting and aliases.

Its YAML 1.1 rules would read `1e-9` as text, `010` as 8, `1:30` as 90 and a station called `no` as false, and
would let a repeated key win silently.
"""

import re
from pathlib import Path
from typing import Any

import yaml

from pmbm_slam_ros.config.parsing import MAX_DEPTH
from pmbm_slam_ros.config.values import shown
from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.io.text import NOT_TEXT, PathLike, open_text

MAX_BYTES = 8 * 2**20
MAX_VALUES = 1_000_000

_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_TAG = "tag:yaml.org,2002:"
_PLAIN_VALUES = {
    "null": r"|~|null",
    "bool": r"true|false|yes|no|on|off",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?((\d+\.\d*|\.\d+)(e[-+]?\d+)?|\d+e[-+]?\d+|\.inf)|\.nan",
    "merge": r"<<",
}


def read_yaml(path: PathLike) -> Any:
    """The file as dicts, lists and scalars; None if it is empty. Keys are always text."""
    with open_text(Path(path), MAX_BYTES) as stream:
        text, is_unicode = stream.read(), stream.encoding.startswith("utf")
    # In a comment the code page does not matter. In a path, a wrong guess would name another file.
    return parse_yaml(text if is_unicode else re.sub(r"[^\0-\x7f]", _UNDECODED, text), str(path))


def parse_yaml(text: str, source: str) -> Any:
    """Like `read_yaml`, for text such as the value in `-p KEY:=VALUE`. Messages name `source`."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        content = "".join(text.split("\n")[line : line + 1])
        cause = ", ".join(filter(None, (error.context, error.problem)))
        hint = " Indent with spaces, not tabs." if "\t" in content else ""
        place = f"{source}, line {line + 1}"
        raise InputError(f"{place}: not valid YAML ({cause}): {shown(content.strip())}.{hint}") from None
    except yaml.YAMLError:
        raise InputError(f"{source} has a control character. {NOT_TEXT}") from None
    except (ValueError, LookupError, AttributeError) as error:  # a limit, or a value against its `!!tag`
        raise InputError(f"{source}: {error}.") from None


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    yaml_implicit_resolvers = {
        None: [(_TAG + tag, re.compile(rf"({form})\Z", re.IGNORECASE)) for tag, form in _PLAIN_VALUES.items()]
    }
    _values = _depth = 0

    def descend_resolver(self, *_: Any) -> None:
        """The parser calls this as it enters a node, and so stops before the stack or the memory is full."""
        self._values, self._depth = self._values + 1, self._depth + 1
        if self._values > MAX_VALUES or self._depth > MAX_DEPTH + 1:
            raise ValueError(f"nested more than {MAX_DEPTH} deep, or more than {MAX_VALUES:,} values")

    def ascend_resolver(self) -> None:
        self._depth -= 1

    def construct_document(self, node: Any) -> Any:
        self._values = 0
        self._check(node)
        return super().construct_document(node)

    def _check(self, node: Any) -> None:
        """Counts again with the aliases written out, and makes the keys text."""
        self.descend_resolver()
        if isinstance(node, yaml.MappingNode):
            names = set()
            for key, value in node.value:
                if not isinstance(key, yaml.ScalarNode) or key.value in names:
                    raise yaml.MarkedYAMLError(
                        None, None, "a key is given twice, or is no name", key.start_mark
                    )
                names.add(key.value)
                key.tag = key.tag if key.value == "<<" else _TAG + "str"
                self._check(value)
        elif isinstance(node, yaml.SequenceNode):
            for entry in node.value:
                self._check(entry)
        elif _UNDECODED in node.value or (not node.style and node.value.startswith(tuple("“„‘"))):
            raise yaml.MarkedYAMLError(None, None, "save it as UTF-8, with straight quotes", node.start_mark)
        self.ascend_resolver()
