"""Spread the rows of a batch over threads, and stay responsive to Ctrl-C."""

import threading
from collections.abc import Callable

from ._kernels.product import core

# Decodes rows from `start` towards `stop` for a short while, and returns the next row.
DecodeRows = Callable[[core.Workspace, int, int], int]

_PIECES_PER_THREAD = 32


def run_batch(pool: core.WorkspacePool, decode_rows: DecodeRows, shots: int, threads: int) -> None:
    threads = min(threads, shots)
    # Many pieces, taken as threads come free, even out slow shots and busy cores.
    piece = max(shots // (threads * _PIECES_PER_THREAD) if threads > 1 else shots, 1)
    starts = iter(range(0, shots, piece))
    lock = threading.Lock()
    errors: list[BaseException] = []

    def next_start() -> int | None:
        with lock:
            return None if errors else next(starts, None)

    def work() -> None:
        try:
            workspace = pool.take()
            try:
                while (start := next_start()) is not None:
                    stop = min(start + piece, shots)
                    while start < stop and not errors:
                        start = decode_rows(workspace, start, stop)
            finally:
                pool.give_back(workspace)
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
