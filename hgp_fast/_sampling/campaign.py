"""`simulate`: run tasks to their limits, in chunks that are counted in order."""

import os
import time
import warnings
from collections import deque
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import groupby
from typing import TYPE_CHECKING, Any, Protocol, overload

import numpy as np
from tqdm import tqdm

from .._circuits.noise import Noise
from .._codes.css import CssCode
from .._core.inputs import true_or_false, whole_number
from .._decoders.methods import reject_unused_options
from .experiments import Settings, make_experiments, split_settings
from .experiments.base import Experiment
from .results import ResultsFile
from .stats import Stats
from .task import Chunk, Task
from .workers import Workers, workers_for

if TYPE_CHECKING:
    from typing_extensions import Unpack

DEFAULT_SHOTS = 100_000
SHOTS_WITH_MAX_FAILURES = 10**9
_MAX_CHUNK = 1 << 20
_FEW_FAILURES = 5  # Fewer say nothing of where failures come from.


class _Saver(Protocol):
    def save(self, task: Task, total: Stats, /) -> None: ...


class _SimulateSettings(Settings, total=False):
    noise: str | Noise | None
    gaps: bool
    shots: int | None
    max_failures: int | None
    seed: int
    workers: int | None
    executor: Any
    out: str | os.PathLike[str] | None
    progress: bool


@overload
def simulate(
    code: Any,
    method: str | None = ...,
    *,
    error_rate: float | None = ...,
    **settings: "Unpack[_SimulateSettings]",
) -> Stats: ...


@overload
def simulate(
    code: Any,
    method: str | Sequence[str | None] | None = ...,
    *,
    error_rate: float | Sequence[float] | np.ndarray | None = ...,
    **settings: "Unpack[_SimulateSettings]",
) -> list[Stats]: ...


def simulate(
    code: CssCode | Any,
    method: str | Sequence[str | None] | None = None,
    *,
    error_rate: float | Sequence[float] | np.ndarray | None = None,
    noise: str | Noise | None = None,
    gaps: bool = False,
    shots: int | None = None,
    max_failures: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    executor: Any = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **settings: "Unpack[Settings]",
) -> Stats | list[Stats]:
    """Count the failures of a code under some noise, or of a stim circuit.

    All methods see the same shots. The counts depend on the seed and the limits, not on the
    workers or on interruptions.

    Args:
        code: An `HgpCode` or a `CssCode`; or a `stim.Circuit` or `stim.DetectorErrorModel`, with
            its own noise.
        method: As for the decoders, or a list.
        error_rate: The rate of the noise, or a list of such to run in turn. All of a circuit's
            noise is multiplied by it over `nominal_rate`.
        noise: "independent" (the default), "depolarizing" or "erasure", with perfect syndromes;
            or "circuit", "no_idle", "si1000", "phenomenological" or a `Noise`, as in
            `memory_circuit`.
        gaps: With noisy syndromes, also count by gap, for `Stats.post_selected`.
        shots: Stop after this many: by default 100,000, or a billion with `max_failures`.
        max_failures: Stop a method at this many failures. With few, the rate errs high: see
            `Stats.failure_rate`.
        seed: Chooses the shots.
        workers: How many cores to use; by default all.
        executor: A Dask `Client` or a `concurrent.futures.Executor` to run on instead.
        out: A CSV file in sinter's format. What it holds is kept, counted and not run again.
        progress: Show a bar, if standard error is a terminal.
        **settings: The options of the stages, for the methods that have them, and these:

            - `error_type`: For independent noise, "Z" (the default) or "X".
            - `bias`: For depolarizing noise, pz / (px + py), or weights for X, Y and Z.
            - `depolarizing_rate`: For erasures, the rate of depolarizing noise beneath them.
            - `rounds`: For noisy syndromes, how often the checks are measured. With a circuit, it
              only serves the rate per round.
            - `basis`: For noisy syndromes, "Z" (the default), "X", or a list with both.
            - `erasure_fraction`: For noisy syndromes, the share of the noise that is heralded.
            - `loss_rate`: With `loss_check_every`, as for `memory_circuit`.
            - `schedule`: As for `memory_circuit`. It is found once, for all rates and bases.
            - `nominal_rate`: The p that labels a circuit; by default that of its two-qubit gates.
            - `effort`: As for `CircuitDecoder`. A warning says when more would help.
            - `priors`: Another circuit or error model of the same sizes, to decode with. No
              `error_rate` scales it.
            - `window`: With `commit` and `detector_rounds`, as for `CircuitDecoder`. The shots are
              sampled and decoded as their rounds go by.

    Returns:
        A Stats. If `method`, `error_rate` or `basis` is a list, a list: each method at each rate
        in turn, and all that for each basis in turn.

    >>> import hgp_fast as hf
    >>> code = hf.bundled_code("peg34_900")
    >>> plain, repaired = hf.simulate(code, ["ssf", "ssf+repair"], error_rate=0.01, shots=2000)
    >>> plain.failures > 20 * repaired.failures
    True
    """
    of_noise, options = split_settings(settings)
    experiments = make_experiments(code, error_rate, noise, seed, **of_noise)
    tasks = make_tasks(experiments, method, options, gaps)
    del experiments  # Each is freed once its tasks are done.
    results = list(run_tasks(tasks, shots, max_failures, workers, executor, out, progress))
    return results if asks_for_list(method, error_rate, settings) else results[0]


def asks_for_list(method: Any, error_rate: Any, settings: Mapping[str, Any]) -> bool:
    lists = (isinstance(each, list | tuple) for each in (method, settings.get("basis")))
    return any(lists) or np.ndim(error_rate) > 0


def make_tasks(
    experiments: list[Experiment], method: Any, options: Mapping[str, Any], gaps: bool = False
) -> list[Task]:
    first = experiments[0]
    if gaps := true_or_false(gaps, "gaps"):
        first.require_gaps()
    listed = method if isinstance(method, list | tuple) else [method]
    if not listed:
        raise ValueError("method must be one value, or a list of one or more")
    methods = [first.stages(each) for each in listed]
    every_stage = [name for names in methods for name in names]
    reject_unused_options(every_stage, options, sorted(set(first.option_names(every_stage))))
    settings = [
        (
            "+".join(names),
            {key: options[key] for key in first.option_names(names) if key in options},
        )
        for names in methods
    ]
    for each in settings:
        first.check(*each)
    return [Task(experiment, *each, gaps) for experiment in experiments for each in settings]


def by_basis(tasks: list[Task]) -> list[list[Task]]:
    return [list(own) for _, own in groupby(tasks, lambda task: task.experiment.basis)]


def run_tasks(
    tasks: list[Task],
    shots: int | None,
    max_failures: int | None,
    workers: int | None,
    executor: Any,
    out: str | os.PathLike[str] | None,
    progress: bool,
) -> Generator[Stats, None, None]:
    """The result of each task, as it finishes. It empties `tasks`, to free their decoders."""
    if shots is None:
        shots = DEFAULT_SHOTS if max_failures is None else SHOTS_WITH_MAX_FAILURES
    shots = whole_number(shots, "shots", 0, 1 << 62)
    if max_failures is not None:
        max_failures = whole_number(max_failures, "max_failures", 1)
    if out is not None:
        _ = [task.changed(task.options) for task in tasks]  # Raises if they cannot be recorded.

    with ExitStack() as stack:
        pool = workers_for(workers, executor)
        stack.enter_context(pool)
        results = None if out is None else stack.enter_context(closing(ResultsFile(os.fspath(out))))
        while tasks:
            task = results.as_stored(tasks.pop(0)) if results else tasks.pop(0)
            saved = results.saved(task) if results else task.no_shots
            stats = run_task(task, saved, shots, max_failures, pool, results, progress)
            _warn_of_undecided(stats)
            yield replace(stats, sequential=max_failures is not None or stats.shots > shots)


def _warn_of_undecided(stats: Stats) -> None:
    if 2 * stats.undecided_failures > stats.failures >= _FEW_FAILURES:
        warnings.warn(
            f"at p = {stats.error_rate:g}, {stats.undecided_failures} of {stats.failures} failures "
            f"are among the {stats.undecided} shots that stayed undecided, so this rate is the "
            "decoder's more than the code's; below threshold, a larger effort would lower it",
            stacklevel=4,
        )


def run_task(
    task: Task,
    stats: Stats,
    shots: int,
    max_failures: int | None,
    pool: Workers,
    results: _Saver | None,
    progress: bool,
) -> Stats:
    """Go on from the shots that `stats` has counted."""
    pending: deque[Future[Chunk]] = deque()
    next_shot, size, least = stats.shots, 1, 1
    started = saved_at = time.monotonic()
    bar = tqdm(
        desc=f"{task.method}, p = {stats.error_rate:g}",
        total=shots,
        initial=stats.shots,
        unit="shot",
        unit_scale=True,
        leave=False,
        disable=None if progress else True,
    )
    try:
        while stats.shots < shots and (max_failures is None or stats.failures < max_failures):
            width = pool.width(task)
            while next_shot < shots and len(pending) < 2 * width - 1:
                count = max(min(size, shots // (4 * width)), least)
                count = min(count, shots - next_shot)
                pending.append(pool.submit(task, next_shot, count))
                next_shot += count
            chunk = pool.result(pending.popleft())
            stats = chunk.added_to(stats, max_failures)
            affordable = pool.chunk_seconds * chunk.shots / max(chunk.total_seconds, 1e-6)
            size = max(min(int(affordable), 4 * size, 64 * chunk.shots, _MAX_CHUNK), 1)
            # Small chunks waste the decoder's lanes, but far above threshold a shot takes seconds.
            bearable = int(affordable * task.experiment.longest_chunk_seconds / pool.chunk_seconds)
            least = max(min(task.experiment.least_chunk, bearable, 32 * chunk.shots), 1)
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
