"""Reading sinter's CSV format."""

import csv
import json
import math
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from .._core.inputs import as_float
from .._files.common import FormatError
from .._files.text import decode_text
from .gap_counts import from_custom_counts
from .stats import Stats, summed
from .task import strong_id

COLUMNS = [
    "shots",
    "errors",
    "discards",
    "seconds",
    "decoder",
    "strong_id",
    "json_metadata",
    "custom_counts",
]
HEADER = (",".join(COLUMNS) + "\n").encode()
# The beginnings of a row, as we or sinter write it. A crash may leave zero bytes too.
_ROW_START = re.compile(
    rb' *\d*(, *\d*(, *\d*(, *[\d.]*(,[^,]*(,[0-9a-f]*(,("?\{.*|"?)?)?)?)?)?)?)?\0*'
)
_COUNTED = re.compile(r"errors_counted_by_([1-9]\d{0,3})_observables", re.A)
_MOST_OBSERVABLES = 4096  # With more, a row could be too long for a CSV reader.


@dataclass(frozen=True)
class Row:
    strong_id: str
    metadata: Any
    stats: Stats

    @property
    def is_ours(self) -> bool:
        """Whether it counts the first shots of a numbered stream."""
        return self.strong_id == strong_id(self.stats.method, self.metadata)


@dataclass
class Table:
    columns: list[str] = field(default_factory=list)  # of the last header
    rows: dict[str, Row] = field(default_factory=dict)
    separator: str = ","
    torn: int = 0  # bytes of a last row that a kill cut short


def read_results(path: str | os.PathLike[str]) -> list[Row]:
    """One row for each task. A last line cut short by a kill is left out."""
    return list(parse(Path(path).read_bytes(), path).rows.values())


def read_together(paths: Iterable[Path]) -> list[Row]:
    """Of our rows for one task, the longest holds the others' shots. sinter's add up."""
    rows: dict[str, Row] = {}
    for path in {path.resolve(): path for path in paths}.values():
        for row in read_results(path):
            earlier = rows.get(row.strong_id)
            if earlier and row.is_ours:
                row = max(earlier, row, key=lambda each: each.stats.shots)
            elif earlier:
                try:
                    row = _added(earlier, row)
                except ValueError as error:
                    raise ValueError(f"{path}: {error}") from None
            rows[row.strong_id] = row
    return list(rows.values())


def is_wide(data: bytes) -> bool:
    return 0 in data[:4]


def parse(data: bytes, path: str | os.PathLike[str]) -> Table:
    table = Table()
    if data.startswith(b'{"hgp_fast_estimate"'):
        raise ValueError(f"{path} holds estimates; expected counted shots, in sinter's CSV")
    if HEADER.startswith(data):
        return table
    start = len(data) if is_wide(data) else max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    # Zero bytes that end a file would make it look binary.
    last = data[start:]
    try:
        lines = decode_text(data[:start] + last.rstrip(b"\0")).split("\n")
    except FormatError as error:
        raise ValueError(f"{path}: {error}") from None
    for number, line in enumerate(lines, 1):
        may_be_torn = bool(number == len(lines) and table.columns and _ROW_START.fullmatch(last))
        try:
            if line.strip(" \t,;"):
                _add_line(table, line, may_be_torn and bool(last))
        except (ValueError, RecursionError, csv.Error) as error:
            if not (may_be_torn and last):
                raise ValueError(f"{path}, line {number}: {error}") from None
            table.torn = len(last)
    table.torn = table.torn or len(last) - len(last.rstrip(b"\0"))
    if not table.columns and "".join(lines).strip():
        raise ValueError(f"{path}: expected sinter's header, {','.join(COLUMNS)}")
    return table


def _add_line(table: Table, line: str, unfinished: bool) -> None:
    if not table.columns or "strong_id" in line:
        # A spreadsheet may have saved the file again, with its own separator.
        table.separator = max(",;\t", key=line.count)
    try:
        text = line.strip(" " if table.separator == "\t" else None)
        reader = csv.reader([text], delimiter=table.separator, strict=True, skipinitialspace=True)
        fields = [each.strip() for each in next(reader)]
    except csv.Error:
        if table.columns:
            raise
        fields = []
    if set(COLUMNS[:-1]) <= set(fields):
        if any(fields.count(name) > 1 for name in COLUMNS):
            raise ValueError("expected each of sinter's columns once")
        table.columns = fields
        return
    if not table.columns:
        raise ValueError(f"expected sinter's header, {','.join(COLUMNS)}")
    if len(fields) != len(table.columns):
        raise ValueError(f"expected {len(table.columns)} fields, got {len(fields)}")
    cells = dict(zip(table.columns, fields, strict=True))
    row = _row(cells)
    # Cut just after its last comma, one of our rows would pass for one of sinter's.
    if unfinished and row.is_ours and cells.get("custom_counts") == "":
        raise ValueError("the row is cut short")
    earlier = table.rows.get(row.strong_id)
    table.rows[row.strong_id] = _added(earlier, row) if earlier else row


def _added(earlier: Row, row: Row) -> Row:
    if (earlier.metadata, earlier.stats.method) != (row.metadata, row.stats.method):
        raise ValueError("expected rows with one strong_id to have the same settings")
    return replace(row, stats=summed(earlier.stats, row.stats))


def _row(cells: dict[str, str]) -> Row:
    shots, errors, discards = (int(cells[name]) for name in COLUMNS[:3])
    metadata = json.loads(cells["json_metadata"])
    counts = json.loads(cells.get("custom_counts") or "{}")
    kinds = (
        [counts.get(k, 0) for k in ("halts", "logical_errors")] if type(counts) is dict else [-1]
    )
    if not all(type(count) is int and count >= 0 for count in [*kinds, discards]) or not (
        sum(kinds) <= errors <= shots - discards
    ):
        raise ValueError("expected counts with 0 <= halts + logical_errors <= errors <= shots")
    settings = metadata if isinstance(metadata, dict) else {}
    rate, rounds = settings.get("p"), settings.get("rounds")
    stats = Stats(
        cells["decoder"],
        as_float(rate) if isinstance(rate, int | float) else math.nan,
        shots - discards,
        halts=kinds[0],
        logical_errors=kinds[1],
        seconds=float(cells["seconds"].replace(",", ".")),
        rounds=rounds if type(rounds) is int and rounds > 0 else None,
        unclassified=errors - sum(kinds),
        discards=discards,
        gap_counts=from_custom_counts(counts),
        sequential=True,
        observable_failures=_by_observable(counts, errors),
        undecided=counts.get("undecided", 0),
        undecided_failures=counts.get("undecided_errors", 0),
    )
    undecided = stats.undecided_failures, stats.undecided
    if not (
        all(type(each) is int for each in undecided)
        and 0 <= undecided[0] <= min(undecided[1], errors)
        and undecided[1] <= shots
    ):
        raise ValueError("expected counts with 0 <= undecided_errors <= undecided <= shots")
    if sum(each.shots for each in stats.gap_counts) > stats.shots:
        raise ValueError("expected no more shots at the gaps than there are shots")
    return Row(cells["strong_id"], metadata, stats)


def observable_counts(stats: Stats) -> dict[str, int]:
    """As custom counts. The first tells whether rows that were added up all had them."""
    if not 0 < len(stats.observable_failures) <= _MOST_OBSERVABLES:
        return {}
    counts = {f"errors_counted_by_{len(stats.observable_failures)}_observables": stats.failures}
    counts |= {f"errors_of_L{at}": each for at, each in enumerate(stats.observable_failures)}
    return {key: count for key, count in counts.items() if count}


def _by_observable(counts: dict[str, Any], errors: int) -> tuple[int, ...]:
    for key, counted in counts.items():
        if (match := _COUNTED.fullmatch(key)) and counted == errors:
            found = tuple(counts.get(f"errors_of_L{at}", 0) for at in range(int(match[1])))
            if not all(type(each) is int and 0 <= each <= errors for each in found):
                raise ValueError("expected from 0 to all of the errors for each observable")
            return found
    return ()
