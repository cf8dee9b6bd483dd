"""The thread that owns the estimator, so that a slow scan holds up neither odometry nor TF."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_IDLE_SECONDS = 0.05


class Worker:
    """Runs the jobs handed to it, and between them `turn`, at once again for as long as that returns True."""

    def __init__(self, turn: Callable[[], bool], on_failure: Callable[[], None]) -> None:
        self._turn, self._on_failure = turn, on_failure
        self._jobs: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._woken = threading.Event()
        self._thread: threading.Thread | None = None
        self._stopping = False

    def start(self) -> None:
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="estimator", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        if self._thread is not None:
            self._stopping = True
            self.wake()
            self._thread.join()
            self._thread = None
            self._run_jobs()

    def wake(self) -> None:
        self._woken.set()

    def submit(self, job: Callable[[], Any]) -> Future[Any]:
        """The job runs between two scans, or right here while the thread is stopped."""
        future: Future[Any] = Future()
        self._jobs.append((job, future))
        if self._thread is None:
            self._run_jobs()
        self.wake()
        return future

    def _run(self) -> None:
        while not self._stopping:
            self._woken.clear()
            self._run_jobs()
            try:
                if self._turn():
                    continue
            except Exception:
                self._on_failure()
            self._woken.wait(_IDLE_SECONDS)

    def _run_jobs(self) -> None:
        while self._jobs:
            job, future = self._jobs.popleft()
            try:
                future.set_result(job())
            except Exception as error:
                self._on_failure()
                future.set_exception(error)
