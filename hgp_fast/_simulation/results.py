"""Adding to a results file, in sinter's CSV format.

A task's rows always count the first shots of its stream, with no gap. So their sum says where to
resume, and still does after `sinter combine`.
"""

import csv
import fcntl
import io
import json
import os
from contextlib import suppress

from .rows import COLUMNS, HEADER, is_wide, parse, summed
from .stats import Stats
from .task import Task

_locked_descriptors: set[int] = set()


def _let_go_of_locks() -> None:
    """A forked worker would share its parent's locks, and hold them for as long as it lives."""
    for descriptor in _locked_descriptors:
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), descriptor, inheritable=False)
    _locked_descriptors.clear()


os.register_at_fork(after_in_child=_let_go_of_locks)


class ResultsFile:
    """Appends to a results file, which it keeps other runs out of."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise ValueError(f"{path} is a device or a pipe; expected a file that can be read back")
        self._file = open(path, "a+b")  # noqa: SIM115
        try:
            self._lock(path)
            self._read_and_mend(path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        _locked_descriptors.discard(self._file.fileno())
        # A worker that was forked a moment ago may not have let go yet.
        with suppress(OSError):
            fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()

    def saved(self, task: Task) -> Stats:
        return self._saved.get(task.strong_id, task.no_shots)

    def save(self, task: Task, total: Stats) -> None:
        new = summed(total, self.saved(task), -1)
        if not new.shots:
            return
        counts = {"halts": new.halts, "logical_errors": new.logical_errors}
        values = [
            new.shots, new.failures, 0, f"{new.seconds:.6f}", task.method, task.strong_id,
            task.metadata, json.dumps(counts, separators=(",", ":")),
        ]  # fmt: skip
        cells, line = dict(zip(COLUMNS, values, strict=True)), io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(cells.get(name) for name in self._columns)
        # Noted first: if Ctrl-C comes in between, the shots are run again, not written twice.
        self._saved[task.strong_id] = total
        self._append(line.getvalue().encode())

    def _lock(self, path: str | os.PathLike[str]) -> None:
        _locked_descriptors.add(self._file.fileno())
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"{path} is in use by another run; give each run its own file and seed"
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.

    def _read_and_mend(self, path: str | os.PathLike[str]) -> None:
        self._file.seek(0)
        data = self._file.read()
        if is_wide(data):
            raise ValueError(f"{path} is UTF-16 or binary; results can be added only to UTF-8")
        table = parse(data, path)  # before any change, in case the file is something else
        self._saved = {key: row.stats for key, row in table.rows.items()}
        self._columns = table.columns or COLUMNS
        if HEADER.startswith(data):
            self._append(HEADER[len(data) :])
        elif not table.columns:
            # Only blank lines. They move down, since sinter needs the header first.
            self._file.truncate(0)
            self._append(HEADER + b"\n" * data.count(b"\n"))
        else:
            intact = data[: len(data) - table.torn]
            self._file.truncate(len(intact))
            if not intact.endswith(b"\n"):
                self._append(b"\n")

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())
