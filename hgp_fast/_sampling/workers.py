"""Where chunks run: here, on threads, in processes, or on the caller's executor."""

import signal
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

import loky

from .._core.inputs import whole_number
from .task import run_pickled

# A method that holds the GIL needs processes, which take a second or two to start.
_SECONDS_BEFORE_PROCESSES = 3.0
# For an executor that does not tell its size. Chunks that only wait in its queue cost nothing.
_UNKNOWN_WIDTH = 64


class Job(Protocol):
    """Numbered pieces of work: the shots of a `Task`, or `Populations`."""

    @property
    def holds_gil(self) -> bool: ...

    @property
    def options(self) -> dict[str, Any]: ...

    @property
    def pickled(self) -> bytes: ...

    @property
    def trial(self) -> Any: ...

    def run(self, first: int, count: int, stop: list[BaseException] | None = None, /) -> Any: ...


class _Stoppable(ExitStack):
    def __init__(self) -> None:
        super().__init__()
        self.stop: list[BaseException] = []  # An entry ends the work here, and all waiting.
        self.callback(self.abandon)

    def abandon(self) -> None:
        """End the work that is under way. Later work has a `stop` of its own."""
        self.stop.append(InterruptedError("the run has ended"))
        self.stop = []

    def _wait_for(self, future: Future[Any]) -> Any:
        while not wait([future], 0.1).done and not future.cancelled():
            if self.stop:
                raise InterruptedError("the run has ended")
        return future.result()


class LocalWorkers(_Stoppable):
    chunk_seconds = 0.1

    def __init__(self, count: int | None) -> None:
        super().__init__()
        self._count = count or loky.cpu_count()
        self._threads = ThreadPoolExecutor(self._count)
        self.callback(self._threads.shutdown, wait=False, cancel_futures=True)
        self._processes: Any = None
        self._inline_seconds = 0.0

    def width(self, task: Job) -> int:
        """How many chunks of this task can run at once."""
        unshareable = "pal_line_decoder" in task.options  # a function, which may not pickle
        if task.holds_gil and (unshareable or self._inline_seconds < _SECONDS_BEFORE_PROCESSES):
            return 1
        return self._count

    def submit(self, task: Job, first_shot: int, shots: int) -> Future[Any]:
        if self.width(task) == 1:
            done: Future[Any] = Future()
            started = time.monotonic()
            done.set_result(task.run(first_shot, shots, self.stop))
            self._inline_seconds += time.monotonic() - started
            return done
        if not task.holds_gil:
            _ = task.trial  # Built here, once, and where Ctrl-C can stop it.
            return self._threads.submit(task.run, first_shot, shots, self.stop)
        if self._processes is None:
            # Unlike multiprocessing, loky does not run the caller's script again in each worker.
            self._processes = loky.ProcessPoolExecutor(
                self._count, timeout=10, initializer=_ignore_interrupts
            )
            # The last chunks are waited for: to kill a worker, loky needs psutil or pgrep.
            self.callback(self._processes.shutdown)
        with _lost_workers_named():
            return self._processes.submit(_run_interruptibly, task.pickled, first_shot, shots)

    def result(self, future: Future[Any]) -> Any:
        with _lost_workers_named():
            return self._wait_for(future)


class ExecutorWorkers(_Stoppable):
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
        self._count = count or _size_of(executor)
        self._counted_at = -float("inf")

    def width(self, task: Job) -> int:
        # A cluster may grow and shrink.
        if self._client and not self._fixed and time.monotonic() - self._counted_at > 5:
            with _lost_workers_named(self._client):
                self._count = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        return self._count

    def submit(self, task: Job, first_shot: int, shots: int) -> Future[Any]:
        pickled = task.pickled
        with _lost_workers_named(self._client):
            return self._executor.submit(run_pickled, pickled, first_shot, shots)

    def result(self, future: Future[Any]) -> Any:
        with _lost_workers_named(self._client):
            return self._wait_for(future)


Workers = LocalWorkers | ExecutorWorkers


def workers_for(count: int | None, executor: Any) -> Workers:
    count = None if count is None else whole_number(count, "workers", 1, 1 << 16)
    return LocalWorkers(count) if executor is None else ExecutorWorkers(executor, count)


def _size_of(executor: Any) -> int:
    """The standard library's and loky's executors have the first name, and mpi4py's the second."""
    for name in ("_max_workers", "num_workers"):
        if isinstance(size := getattr(executor, name, None), int) and size > 0:
            return size
    return _UNKNOWN_WIDTH


@contextmanager
def _lost_workers_named(client: Any = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        from_dask = type(error).__module__.startswith("distributed")
        gone = client is not None and (from_dask or client.status != "running")
        gone |= isinstance(error, RuntimeError) and "after shutdown" in str(error)
        if not (gone or isinstance(error, CancelledError | BrokenExecutor)):
            raise
        lost = "the workers were" if client is None else "the Dask scheduler or its workers were"
        raise ConnectionError(
            f"{lost} lost or shut down during the run ({type(error).__name__}); "
            "with a results file, the same call resumes it"
        ) from error


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _run_interruptibly(task: bytes, first_shot: int, shots: int) -> Any:
    """Ctrl-C ends a chunk, but not an idle worker, which would print a traceback."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return run_pickled(task, first_shot, shots)
    finally:
        _ignore_interrupts()
