"""The formats that are only numbers: dense rows, index lists and alist."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import islice

import scipy.sparse as sp

from .._core.inputs import same_matrix
from .common import FormatError, check_indices, check_size, from_index_lists, from_ones
from .text import Line, value_of


def read_table(
    lines: list[Line], title: Line | None, named_alist: bool, alist_first: str | None
) -> sp.csr_matrix:
    """Read in every way that the first line allows. More than one answer is an error."""
    filled = [line for line in lines if line.fields]
    alist = partial(_read_alist, filled, alist_first)
    if named_alist or alist_first:
        return alist()
    if unlabelled := _without_labels(filled, title):
        return read_rows(unlabelled)
    if len(filled[0].fields) != 2:
        return _read_dense(filled)
    readers: dict[str, Callable[[], sp.csr_matrix]] = {
        "dense rows": partial(_read_dense, filled),
        "dense rows under a header": partial(_read_dense_with_header, filled),
        "index lists": partial(_read_index_lists, lines),
        "alist": alist,
    }
    answers, faults = {}, {}
    for name, read in readers.items():
        try:
            answers[name] = read()
        except FormatError as fault:
            faults[name] = fault
    if not answers:
        name = _likeliest_format(filled)
        raise FormatError(f"{faults[name]} (read as {name})", faults[name].line)
    first, *others = answers.values()
    if not all(same_matrix(first, other) for other in others):
        raise FormatError(
            f"the file could be {' or '.join(answers)}; save it as MatrixMarket or .npz",
            filled[0].number,
        )
    return first


def fits_its_header(lines: list[Line], named_alist: bool, alist_first: str | None) -> bool:
    """Whether the lines start with the sizes of all that follows."""
    if named_alist or alist_first or len(lines[0].fields) == 2:
        with suppress(FormatError):
            read_table(lines, None, named_alist, alist_first)
            return not all(field in "01" for field in lines[0].fields)
    return False


def _without_labels(lines: list[Line], title: Line | None) -> list[Line] | None:
    """The rows of a table with the row and column labels of pandas or R. None if it has none."""
    head, rows = lines[0].fields, lines[1:]
    names = head[1:] if head[0] == "" else head
    if rows and _counts_up(names) and len(rows[0].fields) == len(names) + 1:
        if _counts_up([row.fields[0] for row in rows]) or (head[0] == "" and len(names) > 2):
            return [Line(row.number, row.fields[1:]) for row in rows]
    elif rows and _counts_up(head) and len(head) > 2:
        return rows
    elif title and len(head) > 1:
        labels = [row.fields[0] for row in lines]
        has_corner = len(title.fields) == len(head) and title.fields[0] in ("", "Unnamed: 0")
        # Labels of 0 and 1 alone could be a column of the matrix.
        if has_corner or (_counts_up(labels) and "2" in labels and len(head) > 2):
            return [Line(row.number, row.fields[1:]) for row in lines]
    return None


def _counts_up(fields: list[str]) -> bool:
    # Unseparated bits such as 01 are no labels, but a spreadsheet may have written 1 as 1.0.
    values = [value_of(field) if "." in field else field for field in fields]
    return any(
        all(value in (step, str(step)) for step, value in enumerate(values, first))
        for first in (0, 1)
    )


def _likeliest_format(lines: list[Line]) -> str:
    def is_bits(line: Line) -> bool:
        return all(re.fullmatch(r"[01](\.0*(e\+0+)?)?", field) for field in line.fields)

    if is_bits(lines[0]):
        return "dense rows"
    if len(lines) > 1 and len(lines[1].fields) > 2 and is_bits(lines[1]):
        return "dense rows under a header"
    if (
        len(lines) > 4
        and len(lines[1].fields) == 2
        and len(set(lines[2].fields)) < len(lines[2].fields)
    ):
        return "alist"
    return "index lists"


def _read_dense(lines: list[Line]) -> sp.csr_matrix:
    unseparated = [line for line in lines if re.fullmatch("[01]{2,}", " ".join(line.fields))]
    if unseparated and len(lines[0].fields) == 1:
        lines = [
            Line(line.number, list("".join(line.fields))) if len(line.fields) == 1 else line
            for line in lines
        ]
    return read_rows(lines)


def read_rows(lines: list[Line]) -> sp.csr_matrix:
    width = len(lines[0].fields)
    ones = []
    for row, line in enumerate(lines):
        ones += [(row, column) for column, bit in enumerate(line.bits()) if bit]
        if len(line.fields) != width:
            raise FormatError(
                f"expected {width} entries as on line {lines[0].number}, got {len(line.fields)}",
                line.number,
            )
    return from_ones(ones, (len(lines), width))


def _header(line: Line) -> tuple[int, int]:
    if len(line.fields) != 2:
        raise FormatError(f"expected two sizes, got {len(line.fields)} fields", line.number)
    first, second = line.integers()
    check_size(first, second, line=line.number)
    if not first or not second:
        raise FormatError(f"expected two positive sizes, got {first} and {second}", line.number)
    return first, second


def _read_dense_with_header(lines: list[Line]) -> sp.csr_matrix:
    shape = _header(lines[0])
    matrix = _read_dense(lines[1:]) if lines[1:] else from_ones([], (0, 0))
    if matrix.shape != shape:
        raise FormatError(
            f"the header gives the shape {shape}, but the rows have {matrix.shape}", lines[0].number
        )
    return matrix


def _read_index_lists(lines: list[Line]) -> sp.csr_matrix:
    header, *rows = lines
    checks, bits = _header(header)
    # Blank lines are checks on no bit only where nothing else explains the count.
    if len(rows) != checks or not rows[-1].fields:
        rows = [row for row in rows if row.fields]
    if len(rows) != checks:
        raise FormatError(
            f"the header gives {checks} checks, but {len(rows)} lines follow", header.number
        )
    return from_index_lists([(row.integers(), row.number) for row in rows], bits)


def _read_alist(lines: list[Line], first: str | None) -> sp.csr_matrix:
    sizes = _header(lines[0])
    if len(lines) < 4:
        raise FormatError(
            "the file ends within the four header lines of an alist", lines[-1].number
        )
    # Zeros are padding, so the degrees alone say where each list ends.
    indices = ((index, line.number) for line in lines[4:] for index in line.integers() if index)
    halves: list[dict[tuple[int, int], int]] = [{}, {}]
    if len(lines[1].integers()) != 2:
        raise FormatError("expected the two largest degrees", lines[1].number)
    for half, degree_line in enumerate(lines[2:4]):
        degrees = degree_line.integers()
        if len(degrees) != sizes[half] or not all(0 <= d <= sizes[1 - half] for d in degrees):
            raise FormatError(
                f"expected {sizes[half]} degrees from 0 to {sizes[1 - half]}", degree_line.number
            )
        for node, degree in enumerate(degrees):
            entries = list(islice(indices, degree))
            if len(entries) < degree:
                raise FormatError("the file ends before its lists do", lines[-1].number)
            if entries:
                check_indices([index for index, _ in entries], 1, sizes[1 - half], entries[0][1])
            for index, number in entries:
                halves[half][(index - 1, node) if half else (node, index - 1)] = number
    if extra := next(indices, None):
        raise FormatError("the lists hold more entries than the degrees give", extra[1])
    if one := min(halves[0].keys() ^ halves[1].keys(), default=None):
        raise FormatError(
            "this list has an entry that the other half of the alist lacks",
            halves[0].get(one) or halves[1][one],
        )

    matrix = from_ones(halves[0], sizes)
    if first is None and sizes[0] == sizes[1] and not same_matrix(matrix, matrix.T):
        raise FormatError(
            "a square alist does not show whether rows or columns come first; "
            "say which with alist_first= or --alist-first",
            lines[0].number,
        )
    rows_first = sizes[0] < sizes[1] if first is None else first == "rows"
    return matrix if rows_first else matrix.T.tocsr()
