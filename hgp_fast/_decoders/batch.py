"""Spread the rows of a batch over threads, and stay responsive to Ctrl-C."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._core.inputs import whole_number
from .._kernels.common.base import Pool

# With a workspace, decodes rows from `start` towards `stop`, and returns the next row. It returns
# soon, or else gives up when the list of the batch's exceptions gets an entry.
DecodeRows = Callable[[Any, int, int, list[BaseException]], int]

MAX_THREADS = 1024
_PIECES_PER_THREAD = 32


@contextmanager
def borrowed(pool: Pool) -> Iterator[Any]:
    """A workspace. One that an exception stopped in mid-shot is dropped, not given back."""
    workspace = pool.take()
    yield workspace
    pool.give_back(workspace)


def run_batch(
    pool: Pool,
    decode_rows: DecodeRows,
    shots: int,
    threads: int,
    least_piece: int = 1,
    outside_errors: list[BaseException] | None = None,
) -> None:
    """An entry in `outside_errors`, from any thread, stops the batch and is raised."""
    threads = min(whole_number(threads, "threads", 1, MAX_THREADS), -(-shots // least_piece))
    # Many pieces, taken as threads come free, even out slow shots and busy cores.
    piece = max(shots // (threads * _PIECES_PER_THREAD) if threads > 1 else shots, least_piece)
    starts = iter(range(0, shots, piece))
    lock = threading.Lock()
    errors = [] if outside_errors is None else outside_errors

    def next_start() -> int | None:
        with lock:
            return None if errors else next(starts, None)

    def work() -> None:
        try:
            with borrowed(pool) as workspace:
                while (start := next_start()) is not None:
                    stop = min(start + piece, shots)
                    while start < stop and not errors:
                        start = decode_rows(workspace, start, stop, errors)
        except BaseException as error:
            errors.append(error)

    helpers = [threading.Thread(target=work, daemon=True) for _ in range(threads - 1)]
    try:
        for helper in helpers:
            helper.start()
        work()
        # After an error the helpers stop by themselves, and Ctrl-C need not wait for them.
        for helper in helpers:
            if not errors:
                helper.join()
    except BaseException as error:
        errors.append(error)
    if errors:
        raise errors[0]
