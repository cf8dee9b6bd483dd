"""The count of what could not be used, by cause."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

# A sound vehicle has these too, so they are no fault.
_HARMLESS = frozenset(
    {
        *("attitude superseded", "attitude too old", "attitude after the last scan"),
        *("fix superseded", "fix too old", "fix after the last scan"),
        *("attitude constant", "attitude in a plane", "IMU without orientation"),
        *("fix only for a start", "receiver without a fix"),
        *("odometry outranked", "odometry under another motion model"),
    }
)

_LOG = logging.getLogger(__name__)
_LOG_PERIOD = 10.0


def faults_and_harmless(counts: Counter[str]) -> tuple[Counter[str], Counter[str]]:
    harmless = Counter({cause: count for cause, count in counts.items() if cause in _HARMLESS})
    return counts - harmless, harmless


@contextmanager
def harmless_unsaid() -> Iterator[None]:
    """For a study, which gives every filter the same inputs, run after run."""

    def is_fault(record: logging.LogRecord) -> bool:
        return not hasattr(record, "is_harmless")

    _LOG.addFilter(is_fault)
    try:
        yield
    finally:
        _LOG.removeFilter(is_fault)


class Drops:
    """Counts every drop. A fault is logged at once and then at most every ten seconds.

    A harmless cause is logged once, and only if it has an explanation.
    """

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}

    def add(self, cause: str, explanation: str = "", count: int = 1) -> None:
        if not count:
            return
        self.counts[cause] += count
        now = time.monotonic()
        if cause in _HARMLESS:
            if explanation and cause not in self._logged_at:
                self._logged_at[cause] = now
                _LOG.warning("%s (%s)", explanation, cause, extra={"is_harmless": True})
        elif now - self._logged_at.get(cause, -math.inf) >= _LOG_PERIOD:
            self._logged_at[cause] = now
            _LOG.warning("%s (%s: %d so far)", explanation, cause, self.counts[cause])
