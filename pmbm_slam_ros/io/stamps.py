"""Time stamps between text and integer nanoseconds, never by way of a float."""

import calendar
import re
from decimal import Decimal, InvalidOperation

from dateutil.parser import isoparse

NANOSECONDS = 10**9

_LIMIT_NS = 9 * 10**18
# As nanoseconds this is 1973. As any other unit it is no date that a drive has.
_SURELY_NANOSECONDS = 10**17
_PLAIN = re.compile(r"([0-9]{1,9}|[1-8][0-9]{9})\.([0-9]{1,9})")
_SECONDS = re.compile(r":\d\d:\d\d(?:[.,](\d+))?")


def format_stamp(stamp_ns: int) -> str:
    """Seconds with nine decimals."""
    seconds, fraction = divmod(abs(int(stamp_ns)), NANOSECONDS)
    return f"{'-' if stamp_ns < 0 else ''}{seconds}.{fraction:09d}"


def parse_stamp(text: str, unit: float | None = None) -> int:
    """Reads a number of `unit` seconds, or an ISO 8601 time, which is UTC unless it names its offset.

    Without a unit a number is in seconds, or in nanoseconds if it can only be that. The ValueError's message
    goes on from the quoted text.
    """
    if unit in (None, 1.0) and (plain := _PLAIN.fullmatch(text)):
        return int(plain[1] + plain[2].ljust(9, "0"))
    stamp_ns = _from_date(text) if ":" in text else _from_number(text, unit)
    if abs(stamp_ns) >= _LIMIT_NS:
        raise ValueError("is out of range")
    return stamp_ns


def _from_number(text: str, unit: float | None) -> int:
    try:
        number = Decimal(text)
    except InvalidOperation:
        number = Decimal("nan")
    if not number.is_finite() or "_" in text or number.adjusted() > 30:
        raise ValueError("is not a time. Give seconds, or a date as in 2025-03-31T14:05:09.25Z")
    if unit is None:
        unit = 1e-9 if abs(number) >= _SURELY_NANOSECONDS else 1.0
    scale = Decimal(repr(unit)) * NANOSECONDS
    stamp_ns = round(number * scale)
    if abs(stamp_ns) >= _LIMIT_NS and unit == 1.0:
        raise ValueError("is too large for seconds. Name the unit in the header: t_ms, t_us or t_ns")
    if abs(stamp_ns) >= _SURELY_NANOSECONDS and scale.scaleb(int(number.as_tuple().exponent)) > NANOSECONDS:
        raise ValueError("has lost its last digits, as in a spreadsheet. Export the times in full")
    return stamp_ns


def _from_date(text: str) -> int:
    """A `datetime` ends at microseconds, so the fraction is read from the text."""
    try:
        seconds, (fraction,) = calendar.timegm(isoparse(text).utctimetuple()), _SECONDS.findall(text)
    except (ValueError, OverflowError):
        raise ValueError("is not a date in ISO 8601 form, as in 2025-03-31T14:05:09.25Z") from None
    return seconds * NANOSECONDS + int(fraction.ljust(9, "0")[:9])
