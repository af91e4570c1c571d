"""Where chunks run: here, on threads, in processes, or on the caller's executor."""

import signal
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

import loky

from .task import Chunk, Task, run_pickled

# A method that holds the GIL needs processes, which take a second or two to start.
_SECONDS_BEFORE_PROCESSES = 3.0


class LocalWorkers(ExitStack):
    chunk_seconds = 0.1

    def __init__(self, count: int | None) -> None:
        super().__init__()
        self._count = count or loky.cpu_count()
        self._threads = ThreadPoolExecutor(self._count)
        self.callback(self._threads.shutdown, wait=False, cancel_futures=True)
        self._processes: Any = None
        self._inline_seconds = 0.0

    def width(self, task: Task) -> int:
        """How many chunks of this task can run at once."""
        unshareable = "pal_line_decoder" in task.options  # a function, which may not pickle
        if task.holds_gil and (unshareable or self._inline_seconds < _SECONDS_BEFORE_PROCESSES):
            return 1
        return self._count

    def submit(self, task: Task, first_shot: int, shots: int) -> Future[Chunk]:
        if self.width(task) == 1:
            done: Future[Chunk] = Future()
            started = time.monotonic()
            done.set_result(task.run(first_shot, shots))
            self._inline_seconds += time.monotonic() - started
            return done
        if not task.holds_gil:
            return self._threads.submit(task.run, first_shot, shots)
        if self._processes is None:
            # Unlike multiprocessing, loky does not run the caller's script again in each worker.
            self._processes = loky.ProcessPoolExecutor(
                self._count, timeout=10, initializer=_leave_interrupts_to_parent
            )
            self.callback(self._processes.shutdown, kill_workers=True)
        return self._processes.submit(run_pickled, task.pickled, first_shot, shots)


class ExecutorWorkers(ExitStack):
    """A concurrent.futures executor or a Dask client. It stays open; it is the caller's."""

    chunk_seconds = 0.5

    def __init__(self, executor: Any, count: int | None) -> None:
        super().__init__()
        if not callable(getattr(executor, "submit", None)):
            raise TypeError(
                "executor must be a concurrent.futures.Executor or a distributed.Client, "
                f"got {type(executor).__name__}"
            )
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor.get_executor(pure=False) if self._client else executor
        self._fixed = count is not None or self._client is None
        self._count = count or loky.cpu_count()
        self._counted_at = -float("inf")

    def width(self, task: Task) -> int:
        # A cluster may grow and shrink.
        if self._client and not self._fixed and time.monotonic() - self._counted_at > 5:
            self._count = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        return self._count

    def submit(self, task: Task, first_shot: int, shots: int) -> Future[Chunk]:
        return self._executor.submit(run_pickled, task.pickled, first_shot, shots)


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
