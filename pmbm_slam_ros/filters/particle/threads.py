"""Sharing the particles among threads. The kernels release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

_FEWEST_PER_CHUNK = 50
_CHUNKS_PER_THREAD = 4


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def count_threads(wanted: int, particles: int) -> int:
    return max(min(wanted or usable_cores(), particles // _FEWEST_PER_CHUNK), 1)


@cache
def _pool(process: int, helpers: int) -> ThreadPoolExecutor:
    """One for each process, as threads do not survive a fork."""
    return ThreadPoolExecutor(helpers, thread_name_prefix="particles")


def run_in_chunks(work: Callable[[int, int, int], None], items: int, threads: int) -> None:
    """Call `work(thread, first, last)` until all items are done. The caller is thread 0."""
    if threads == 1:
        work(0, 0, items)
        return
    size = max(-(-items // (threads * _CHUNKS_PER_THREAD)), _FEWEST_PER_CHUNK)
    firsts = iter(range(0, items, size))

    def take_chunks(thread: int) -> None:
        for first in firsts:
            work(thread, first, min(first + size, items))

    helpers = [_pool(os.getpid(), threads - 1).submit(take_chunks, thread) for thread in range(1, threads)]
    try:
        take_chunks(0)
    finally:
        wait(helpers)
    for helper in helpers:
        helper.result()
