"""Adding to a results file, in sinter's CSV format.

A task's rows always count the first shots of its stream, with no gap. So their sum says where to
resume, and still does after `sinter combine`.
"""

import csv
import io
import json
import os
from dataclasses import replace

from .gap_counts import as_custom_counts
from .locked_file import LockedFile
from .rows import COLUMNS, HEADER, is_wide, observable_counts, parse
from .stats import Stats, summed
from .task import Task


class ResultsFile(LockedFile):
    def as_stored(self, task: Task) -> Task:
        """The task, with its metadata spelled as in the longest row that has the same settings."""
        if task.gaps and "custom_counts" not in self._columns:
            raise ValueError(
                f"{self._file.name} has no custom_counts column, so it cannot keep gaps; "
                "expected a new file, or one with all of sinter's columns"
            )
        rows = [row for row in self._ours if task.is_that_of(row.stats.method, row.metadata)]
        if not rows:
            return task
        return replace(task, spelling=max(rows, key=lambda row: row.stats.shots).metadata)

    def saved(self, task: Task) -> Stats:
        return summed(self._saved.get(task.strong_id, task.no_shots), task.no_shots)

    def save(self, task: Task, total: Stats) -> None:
        new = summed(total, self.saved(task), -1)
        if not new.shots:
            return
        counts = {"halts": new.halts, "logical_errors": new.logical_errors}
        counts |= as_custom_counts(new.gap_counts) | observable_counts(new)
        if new.undecided:
            counts |= {"undecided": new.undecided, "undecided_errors": new.undecided_failures}
        values = [
            new.shots,
            new.failures,
            0,
            f"{new.seconds:.6f}",
            task.method,
            task.strong_id,
            task.metadata,
            json.dumps(counts, separators=(",", ":")),
        ]
        cells, line = dict(zip(COLUMNS, values, strict=True)), io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(cells.get(name) for name in self._columns)
        # Noted first: if Ctrl-C comes in between, the shots are run again, not written twice.
        self._saved[task.strong_id] = total
        self._append(line.getvalue().encode())

    def _mend(self, data: bytes, path: str | os.PathLike[str]) -> None:
        if is_wide(data):
            raise ValueError(f"{path} is UTF-16 or binary; results can be added only to UTF-8")
        table = parse(data, path)  # before any change, in case the file is something else
        if table.separator != ",":
            raise ValueError(
                f"{path} was saved again with {'semicolons' if table.separator == ';' else 'tabs'}"
                "; it opens for plots, but results can be added only to a file with commas"
            )
        self._saved = {key: row.stats for key, row in table.rows.items()}
        self._ours = [row for row in table.rows.values() if row.is_ours]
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
