"""`simulate`: run tasks to their limits, in chunks that are counted in order."""

import os
import time
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any, overload

import numpy as np
from tqdm import tqdm

from .._codes.hgp import HgpCode, require_code
from .._inputs import one_probability, probabilities, whole_number
from .._stages import options_for, parse_method, reject_unused_options
from .results import ResultsFile
from .stats import Stats
from .task import Chunk, Task
from .workers import ExecutorWorkers, LocalWorkers

DEFAULT_SHOTS = 100_000
SHOTS_WITH_MAX_FAILURES = 10**9
_MAX_CHUNK = 1 << 20


@overload
def simulate(
    code: HgpCode, method: str | None = ..., *, error_rate: float, **settings: Any
) -> Stats: ...


@overload
def simulate(
    code: HgpCode,
    method: str | Sequence[str | None] | None = ...,
    *,
    error_rate: float | Sequence[float] | np.ndarray,
    **settings: Any,
) -> list[Stats]: ...


def simulate(
    code: HgpCode,
    method: str | Sequence[str | None] | None = None,
    *,
    error_rate: float | Sequence[float] | np.ndarray,
    error_type: str = "Z",
    shots: int | None = None,
    max_failures: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Stats | list[Stats]:
    """Estimate failure rates under independent errors with perfect syndromes.

    All methods see the same shots. The counts depend on the seed and the limits, not on the
    workers or on interruptions.

    Args:
        code: The code.
        method: As for `Decoder`, or a list.
        error_rate: The probability of an error on each qubit, or a list of such to run in turn.
        error_type: "Z" or "X".
        shots: Stop after this many: by default 100,000, or a billion with `max_failures`.
        max_failures: Stop a method at this many failures.
        seed: Chooses the shots.
        workers: How many cores to use; by default all.
        executor: A Dask `Client` or a `concurrent.futures.Executor` to run on instead.
        out: A CSV file in sinter's format. What it holds is kept, counted and not run again.
        progress: Show a bar, if standard error is a terminal.
        **options: Settings of the stages, for the methods that have them.

    Returns:
        A Stats. If `method` or `error_rate` is a list, a list: each method at each rate in turn.

    >>> import hgp_fast as hf
    >>> code = hf.bundled_code("peg34_900")
    >>> plain, repaired = hf.simulate(code, ["ssf", "ssf+repair"], error_rate=0.01, shots=2000)
    >>> plain.failures > 20 * repaired.failures
    True
    """
    tasks = make_tasks(code, method, error_rate, error_type, seed, options)
    results = list(run_tasks(tasks, shots, max_failures, workers, executor, out, progress))
    return results if isinstance(method, list | tuple) or np.ndim(error_rate) else results[0]


def make_tasks(
    code: HgpCode, method: Any, error_rate: Any, error_type: str, seed: int, options: dict[str, Any]
) -> list[Task]:
    product = require_code(code)._product(error_type)
    listed = method if isinstance(method, list | tuple) else [method]
    methods = [parse_method(each, product) for each in listed]
    rates = np.atleast_1d(probabilities(error_rate))
    if not methods or not rates.size or rates.ndim > 1:
        raise ValueError("method and error_rate must each be one value, or a list of one or more")
    reject_unused_options([name for names in methods for name in names], options)
    seed = whole_number(seed, "seed", 0)
    tasks = [
        Task(code, "+".join(names), rate, error_type, seed, options_for(names, options))
        for rate in map(one_probability, rates)
        for names in methods
    ]
    for task in tasks[: len(methods)]:
        _ = replace(task).decoder  # A bad setting is to raise now, not hours into the run.
    return tasks


def run_tasks(
    tasks: list[Task],
    shots: int | None,
    max_failures: int | None,
    workers: int | None,
    executor: Any,
    out: str | os.PathLike[str] | None,
    progress: bool,
) -> Generator[Stats, None, None]:
    """The result of each task, as it finishes."""
    if shots is None:
        shots = DEFAULT_SHOTS if max_failures is None else SHOTS_WITH_MAX_FAILURES
    shots = whole_number(shots, "shots", 0, 1 << 62)
    if max_failures is not None:
        max_failures = whole_number(max_failures, "max_failures", 1)
    if workers is not None:
        workers = whole_number(workers, "workers", 1, 1 << 16)
    if out is not None:
        _ = [task.strong_id for task in tasks]  # Raises for options that cannot be recorded.

    with ExitStack() as stack:
        pool = LocalWorkers(workers) if executor is None else ExecutorWorkers(executor, workers)
        stack.enter_context(pool)
        results = None if out is None else stack.enter_context(closing(ResultsFile(os.fspath(out))))
        for task in tasks:
            # A copy, so that its decoder is dropped when it is done.
            yield _run_task(replace(task), shots, max_failures, pool, results, progress)


def _run_task(
    task: Task,
    shots: int,
    max_failures: int | None,
    pool: LocalWorkers | ExecutorWorkers,
    results: ResultsFile | None,
    progress: bool,
) -> Stats:
    stats = results.saved(task) if results else Stats(task.method, task.error_rate)
    pending: deque[Future[Chunk]] = deque()
    next_shot, size = stats.shots, 1
    started = saved_at = time.monotonic()
    bar = tqdm(
        desc=f"{task.method}, p = {task.error_rate:g}", total=shots, initial=stats.shots,
        unit="shot", unit_scale=True, leave=False, disable=None if progress else True,
    )  # fmt: skip
    try:
        while stats.shots < shots and (max_failures is None or stats.failures < max_failures):
            width = pool.width(task)
            while next_shot < shots and len(pending) < 2 * width - 1:
                count = min(size, shots - next_shot, max(shots // (4 * width), 1))
                pending.append(pool.submit(task, next_shot, count))
                next_shot += count
            chunk = pending.popleft().result()
            stats = chunk.added_to(stats, max_failures)
            affordable = pool.chunk_seconds * chunk.shots / max(chunk.total_seconds, 1e-6)
            size = max(min(int(affordable), 4 * size, 64 * chunk.shots, _MAX_CHUNK), 1)
            bar.set_postfix_str(f"{stats.failures} failures", refresh=False)
            bar.update(stats.shots - bar.n)
            # Rows come more seldom as a run goes on, to keep a long campaign's file small.
            if results and time.monotonic() - saved_at > min((saved_at - started) / 10 + 0.2, 30):
                results.save(task, stats)
                saved_at = time.monotonic()
    finally:
        if results:
            results.save(task, stats)
        for future in pending:
            future.cancel()
        bar.close()
    return stats
