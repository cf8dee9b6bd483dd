"""The count of what could not be used, by cause."""

import logging
import math
import time
from collections import Counter

_LOG = logging.getLogger(__name__)
_LOG_PERIOD = 10.0


class Drops:
    """Counts every drop, and logs each cause at once and then at most every ten seconds."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}

    def add(self, cause: str, explanation: str, count: int = 1) -> None:
        self.counts[cause] += count
        now = time.monotonic()
        if now - self._logged_at.get(cause, -math.inf) >= _LOG_PERIOD:
            self._logged_at[cause] = now
            _LOG.warning("%s (%s: %d so far)", explanation, cause, self.counts[cause])
