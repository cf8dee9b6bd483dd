"""Turns one value, as a file, a command line or ROS gives it, into what its definition asks for."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from pmbm_slam_ros.config.schema import Definition, Rule
from pmbm_slam_ros.errors import InputError

ID_PATTERN = re.compile(r"[A-Za-z0-9_]{1,255}")

_TRUE, _FALSE = ("true", "yes", "on", "y"), ("false", "no", "off", "n")
_DECIMAL_COMMA = re.compile(r"(?![+-]?[1-9]\d{0,2},\d{3}$)[+-]?\d+,\d+(e[+-]?\d+)?")


def shown(value: Any) -> str:
    """A value as a message quotes it: on one line, and short."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggestion(name: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """A question that offers the nearest known name, with a space before it; empty if none is near."""
    nearest = difflib.get_close_matches(name[:200].lower(), list(known), n=1, cutoff=cutoff)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def check_id(name: str, where: str) -> str:
    if not ID_PATTERN.fullmatch(name):
        raise InputError(f"{where}: {shown(name)} is not an id. Use letters, digits and underscores only.")
    return name


def describe_range(rule: Rule) -> str:
    """The numbers that a rule allows, in words."""
    low, high = (str(limit) if isinstance(limit, int) else f"{limit:.12g}" for limit in (rule.low, rule.high))
    if math.isfinite(rule.low):
        text = f"{low} to {high}" if math.isfinite(rule.high) else f"{low} or more"
    else:
        text = f"{high} or less" if math.isfinite(rule.high) else "any finite number"
    return text + (", or .inf" if rule.allows_infinity else "")


def checked_value(name: str, value: Any, definition: Definition) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if definition.default is None and (value is None or value in ("", [], ())):
        return None
    if definition.type is str:
        return _text(name, value, definition.rule)
    if value is None:
        raise InputError(f"Parameter '{name}' has no value.")
    if definition.type is bool:
        return _flag(name, value)
    if definition.type is tuple:
        return _numbers(name, value, definition.rule)
    return _number(name, value, definition.rule, whole=definition.type is int)


def _text(name: str, value: Any, rule: Rule) -> str:
    if value is None:
        value = ""
    if hasattr(value, "__fspath__"):
        value = value.__fspath__()
    if rule.choices:
        choice = str(value).strip().lower()
        if choice not in rule.choices:
            raise InputError(
                f"Parameter '{name}' is {shown(value)}, but must be one of {', '.join(rule.choices)}."
                + suggestion(choice, rule.choices)
            )
        return choice
    if not isinstance(value, str):
        raise InputError(f"Parameter '{name}' is {shown(value)}, but must be text. Put it in quotes.")
    if value and not value.isprintable():
        raise InputError(f"Parameter '{name}' is {shown(value)}, which has a control character.")
    return value


def _flag(name: str, value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in (*_TRUE, *_FALSE, "0", "1"):
        raise InputError(f"Parameter '{name}' is {shown(value)}, but must be true or false.")
    return word in (*_TRUE, "1")


def _numbers(name: str, value: Any, rule: Rule) -> tuple[float, ...]:
    count = f"{rule.length} numbers" if rule.length else "numbers"
    if isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable):
        raise InputError(f"Parameter '{name}' is {shown(value)}, but must be a list of {count} in brackets.")
    entries = list(value)
    if rule.length is not None and len(entries) != rule.length:
        raise InputError(f"Parameter '{name}' needs {count}, but has {len(entries)}: {shown(entries)}.")
    return tuple(_number(f"{name}[{index}]", entry, rule) for index, entry in enumerate(entries))


def _number(name: str, value: Any, rule: Rule, whole: bool = False) -> Any:
    number = _read_number(value)
    if number is None:
        hint = " Write it with a decimal point and no grouping." if "," in str(value) else ""
        raise InputError(f"Parameter '{name}' is {shown(value)}, but must be a number.{hint}")
    is_in_range = rule.low <= number <= rule.high and abs(number) <= 1e300
    if not (is_in_range or (number == math.inf and rule.allows_infinity)):
        raise InputError(f"Parameter '{name}' is {shown(value)}, outside its range: {describe_range(rule)}.")
    if whole and number != int(number):
        raise InputError(f"Parameter '{name}' is {shown(value)}, but must be a whole number.")
    return int(number) if whole else float(number)


def _read_number(value: Any) -> int | float | None:
    if isinstance(value, bool):
        return None
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if not isinstance(value, str):
        return None
    text = value.strip().lower().replace("\N{MINUS SIGN}", "-").replace(".inf", "inf")
    if _DECIMAL_COMMA.fullmatch(text):
        text = text.replace(",", ".")
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            continue
    return None
