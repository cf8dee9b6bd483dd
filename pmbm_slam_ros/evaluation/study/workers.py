"""Where trials run: here, in local processes, or on a Dask cluster. A trial's result is the same in all."""

import logging
import multiprocessing
import signal
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import replace

from pmbm_slam_ros.errors import InputError
from pmbm_slam_ros.evaluation.study.setup import Setup
from pmbm_slam_ros.evaluation.study.trial import Trial, run_trial
from pmbm_slam_ros.records import Array

_LOG = logging.getLogger(__name__)
_CONNECT_SECONDS = 10

Results = Generator[tuple[Trial, Array], None, None]  # in the order in which the trials end
Workers = Callable[[Setup, Sequence[Trial]], Results]


def in_processes(jobs: int, setup: Setup, trials: Sequence[Trial]) -> Results:
    jobs = min(jobs, len(trials))
    if jobs <= 1:
        yield from ((trial, run_trial(setup, trial)) for trial in trials)
        return
    setup = _on_one_thread(setup)
    earlier = set(multiprocessing.active_children())
    # Spawned, because a fork would copy the locks of numba's and BLAS's threads.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        try:
            with _interrupts_blocked():
                futures = {pool.submit(run_trial, setup, trial): trial for trial in trials}
            for future in as_completed(futures):
                yield futures[future], future.result()
        except BaseException:
            # Otherwise an interrupt would wait for trials whose outcomes nobody will store.
            for worker in set(multiprocessing.active_children()) - earlier:
                worker.terminate()
            raise


def _on_one_thread(setup: Setup) -> Setup:
    """Trials side by side already fill the cores. The number of threads never changes a result."""
    return replace(setup, overrides={"particle_filter.threads": 1, **setup.overrides})


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Processes started meanwhile inherit the block, and so leave Ctrl-C to this one."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def on_cluster(address: str, setup: Setup, trials: Sequence[Trial]) -> Results:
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
        # A task of its own, so that the set-up travels once and survives the loss of a worker.
        shared = client.submit(_unchanged, _on_one_thread(setup), pure=False)
        futures = {client.submit(_run, shared, *trial, pure=False): trial for trial in trials}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures[future], future.result()


def _unchanged(setup: Setup) -> Setup:
    return setup


def _run(setup: Setup, method: str, run: int) -> Array:
    return run_trial(setup, Trial(method, run))
