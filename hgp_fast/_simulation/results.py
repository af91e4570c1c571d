"""Results files, in sinter's CSV format.

A task's rows always count the first shots of its stream, with no gap. So their sum says where to
resume, and still does after `sinter combine`.
"""

import csv
import fcntl
import io
import json
import math
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._files.common import FormatError
from .._files.text import decode_text
from .stats import Stats
from .task import Task

COLUMNS = [
    "shots", "errors", "discards", "seconds", "decoder", "strong_id", "json_metadata",
    "custom_counts",
]  # fmt: skip
_HEADER = (",".join(COLUMNS) + "\n").encode()


@dataclass(frozen=True)
class Row:
    strong_id: str
    metadata: Any
    stats: Stats


def read_results(path: str | os.PathLike[str]) -> list[Row]:
    """One row for each task. A last line cut short by a kill is left out."""
    data = Path(path).read_bytes()
    return _parse(data if _is_wide(data) else data[: _intact_length(data)], path)


def summed(first: Stats, second: Stats, sign: int = 1) -> Stats:
    counters = ("shots", "halts", "logical_errors", "seconds")
    return replace(first, **{c: getattr(first, c) + sign * getattr(second, c) for c in counters})


class ResultsFile:
    """Appends to a results file, which it keeps other runs out of."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = open(path, "a+b")  # noqa: SIM115
        try:
            self._lock(path)
            self._saved = {row.strong_id: row.stats for row in self._read_and_mend(path)}
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def saved(self, task: Task) -> Stats:
        return self._saved.get(task.strong_id, Stats(task.method, task.error_rate))

    def save(self, task: Task, total: Stats) -> None:
        new = summed(total, self.saved(task), -1)
        if not new.shots:
            return
        counts = {"halts": new.halts, "logical_errors": new.logical_errors}
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow([
            new.shots, new.failures, 0, f"{new.seconds:.6f}", task.method, task.strong_id,
            task.metadata, json.dumps(counts, separators=(",", ":")),
        ])  # fmt: skip
        # Noted first: if Ctrl-C comes in between, the shots are run again, not written twice.
        self._saved[task.strong_id] = total
        self._append(line.getvalue().encode())

    def _lock(self, path: str | os.PathLike[str]) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"{path} is in use by another run; give each run its own file and seed"
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.

    def _read_and_mend(self, path: str | os.PathLike[str]) -> list[Row]:
        self._file.seek(0)
        data = self._file.read()
        if _is_wide(data):
            raise ValueError(f"{path} is UTF-16 or binary; results can be added only to UTF-8")
        intact = data[: _intact_length(data)]
        rows = _parse(intact, path)  # before any change, in case the file is something else
        self._file.truncate(len(intact))
        if intact and not intact.endswith(b"\n"):
            self._append(b"\n")
        if not decode_text(intact).strip():
            self._file.truncate(0)
            self._append(_HEADER)
        return rows

    def _append(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()
        os.fsync(self._file.fileno())


def _is_wide(data: bytes) -> bool:
    return 0 in data[:4]


def _intact_length(data: bytes) -> int:
    """Where a torn last line starts. One that lacks only its newline is whole."""
    start = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    last = data[start:]
    if start == 0:
        return 0 if _HEADER.startswith(last) else len(data)
    try:
        fields = _fields(last.decode(errors="replace"))
        row = _row(fields)
    except (ValueError, csv.Error):
        return start
    # Cut just after its last comma, one of our rows would pass for one of sinter's.
    ours = isinstance(row.metadata, dict) and {"revision", "code", "seed"} <= row.metadata.keys()
    return start if ours and not fields[-1] else len(data)


def _parse(data: bytes, path: str | os.PathLike[str]) -> list[Row]:
    try:
        text = decode_text(data)
    except FormatError as error:
        raise ValueError(f"{path}: {error}") from None
    lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip(" \t,")]
    rows: dict[str, Row] = {}
    for number, line in lines:
        try:
            fields = _fields(line)
            if fields == COLUMNS:
                continue
            if number == lines[0][0]:
                raise ValueError(f"expected sinter's header, {','.join(COLUMNS)}")
            row = _row(fields)
            earlier = rows.get(row.strong_id, row)
            if (earlier.metadata, earlier.stats.method) != (row.metadata, row.stats.method):
                raise ValueError("expected rows with one strong_id to have the same settings")
        except (ValueError, csv.Error) as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
        if earlier is not row:
            row = replace(row, stats=summed(earlier.stats, row.stats))
        rows[row.strong_id] = row
    return list(rows.values())


def _fields(line: str) -> list[str]:
    reader = csv.reader([line.strip()], strict=True, skipinitialspace=True)
    return [field.strip() for field in next(reader)]


def _row(fields: list[str]) -> Row:
    if len(fields) != len(COLUMNS):
        raise ValueError(f"expected {len(COLUMNS)} fields, got {len(fields)}")
    shots, errors, discards = map(int, fields[:3])
    metadata, counts = json.loads(fields[6]), json.loads(fields[7] or "{}")
    halts = counts.get("halts", 0) if isinstance(counts, dict) else None
    if not isinstance(halts, int) or not 0 <= halts <= errors <= shots - discards:
        raise ValueError("expected counts with 0 <= halts <= errors <= shots")
    rate = metadata.get("p") if isinstance(metadata, dict) else None
    rate = float(rate) if isinstance(rate, int | float) else math.nan
    stats = Stats(fields[4], rate, shots - discards, halts, errors - halts, float(fields[3]))
    return Row(fields[5], metadata, stats)
