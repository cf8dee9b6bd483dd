"""The progress bar."""

import logging
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], total: int | None, unit: str, done: int = 0) -> Iterator[Item]:
    """Shows a bar on a terminal, with log lines above it. A log file gets none."""
    if not sys.stderr.isatty():
        yield from items
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    with logging_redirect_tqdm([logging.getLogger("pmbm_slam_ros")]):
        yield from tqdm(items, total=total, initial=done, unit=unit, leave=False, dynamic_ncols=True)
