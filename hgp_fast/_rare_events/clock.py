"""What goes on beside a run: its deadline, its progress bar and the saving of unfinished work."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_TICK_SECONDS = 0.25


class OutOfTime(InterruptedError):
    pass


@contextmanager
def ticking(tick: Callable[[], None], deadline: float, stop: list[BaseException]) -> Iterator[None]:
    """Calls `tick` from another thread. At the deadline, by `time.monotonic`, `stop` gets an entry.

    So it does if `tick` raises, as on a full disk, and that is then raised here.
    """
    ended, failures = threading.Event(), []

    def keep_time() -> None:
        while not ended.wait(min(_TICK_SECONDS, max(deadline - time.monotonic(), 0))):
            try:
                if time.monotonic() >= deadline:
                    raise OutOfTime("the time is up")
                tick()
            except Exception as error:
                failures.append(error)
                stop.append(error)
                return

    thread = threading.Thread(target=keep_time, daemon=True)
    thread.start()
    try:
        yield
    except InterruptedError:
        if not failures:
            raise
        raise failures[0] from None
    finally:
        ended.set()
        thread.join()


def as_duration(seconds: float) -> str:
    """To two digits, since it is a forecast."""
    units = [("hours", 3600), ("minutes", 60)]
    unit, size = next((each for each in units if seconds >= 2 * each[1]), ("seconds", 1))
    return f"{float(f'{max(math.ceil(seconds / size), 2):.2g}'):,.0f} {unit}"
