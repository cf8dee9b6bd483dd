"""Where tasks run: here, in local processes, or on a Dask cluster. A task's result is the same in all."""

import logging
import multiprocessing
import signal
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from functools import partial
from typing import Any

from pmbm_slam_ros.cores import usable_cores
from pmbm_slam_ros.errors import InputError

_LOG = logging.getLogger(__name__)
_CONNECT_SECONDS = 10

Work = Callable[[Any, Any, bool], Any]  # of what all tasks share, one task, and whether others run beside it
Results = Generator[
    tuple[int, Any], None, None
]  # each task's index and result, in the order in which they end
Pool = Callable[[Work, Any, Sequence[Any]], Results]


def chosen_pool(jobs: int | None, scheduler: str | None) -> Pool:
    return partial(on_cluster, scheduler) if scheduler else partial(in_processes, jobs or usable_cores())


def in_processes(jobs: int, work: Work, shared: Any, tasks: Sequence[Any]) -> Results:
    jobs = min(jobs, len(tasks))
    if jobs <= 1:
        yield from enumerate(work(shared, task, False) for task in tasks)
        return
    earlier = set(multiprocessing.active_children())
    # Spawned, because a fork would copy the locks of numba's and BLAS's threads.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        try:
            with _interrupts_blocked():
                futures = {pool.submit(work, shared, task, True): n for n, task in enumerate(tasks)}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BaseException:
            # Otherwise an interrupt would wait for tasks whose results nobody will store.
            for worker in set(multiprocessing.active_children()) - earlier:
                worker.terminate()
            raise


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Ctrl-C takes effect afterwards. Processes started meanwhile inherit the block."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def on_cluster(address: str, work: Work, shared: Any, tasks: Sequence[Any]) -> Results:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from None
    with client:
        if not client.nthreads():
            _LOG.warning("The scheduler at %s has no worker yet. Waiting for one", address)
        # A task of its own, so that it travels once and survives the loss of a worker.
        held = client.submit(_unchanged, shared, pure=False)
        # Bound beforehand, since Dask would take a task's tuples and lists apart.
        futures = {
            client.submit(partial(_run, work, task), held, key=f"task-{n}-{held.key}"): n
            for n, task in enumerate(tasks)
        }
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.result()


def _unchanged(shared: Any) -> Any:
    return shared


def _run(work: Work, task: Any, shared: Any) -> Any:
    return work(shared, task, True)
