"""MatrixMarket. Read here, not by scipy, to take the same encodings and separators as the rest."""

import re

import scipy.sparse as sp

from .common import FormatError, check_indices, check_size, from_ones
from .text import Line
from .titles import could_be_row

_BANNER = re.compile(r'^[ \t"]*%%MatrixMarket(.*)', re.I | re.M)
_KINDS = re.compile(
    r"matrix (coordinate|array) (pattern|integer|unsigned-integer|real|double) (general|symmetric)"
)


def is_market(text: str) -> bool:
    return _BANNER.search(text) is not None


def read_market(text: str, lines: list[Line]) -> sp.csr_matrix:
    banner = _BANNER.search(text)
    if banner is None:
        raise FormatError("expected a first line that starts with %%MatrixMarket", 1)
    banner_line = text.count("\n", 0, banner.start()) + 1
    kind = _KINDS.match(" ".join(re.findall(r"[\w-]+", banner[1].lower())))
    if kind is None:
        raise FormatError(f"expected a banner of the form '{_KINDS.pattern}'", banner_line)
    sparse, symmetric = kind[1] == "coordinate", kind[3] == "symmetric"
    for line in lines:
        if line.number < banner_line and could_be_row(line, 0):
            raise FormatError("expected only a title before the banner, got numbers", line.number)
    filled = [line for line in lines if line.number > banner_line]
    if not filled or len(filled[0].fields) != 2 + sparse:
        raise FormatError(
            f"expected a line of {2 + sparse} sizes", filled[0].number if filled else banner_line
        )
    header, *body = filled
    rows, columns, *stored = header.integers()
    cells = rows * (rows + 1) // 2 if symmetric else rows * columns
    count = stored[0] if sparse else cells
    check_size(rows, columns, count, header.number)
    if symmetric and rows != columns:
        raise FormatError(f"a symmetric matrix must be square, got {rows}x{columns}", header.number)
    if len(body) != count:
        raise FormatError(
            f"the header gives {count} entries, but {len(body)} follow", header.number
        )

    width = (2 if kind[2] == "pattern" else 3) if sparse else 1
    # An array lists its cells column by column.
    places = ((r, c) for c in range(columns) for r in range(c if symmetric else 0, rows))
    values: dict[tuple[int, int], int] = {}
    for line in body:
        if len(line.fields) != width:
            raise FormatError(f"expected {width} fields, got {len(line.fields)}", line.number)
        row, column = _coordinates(line, rows, columns) if sparse else next(places)
        if (row, column) in values:
            raise FormatError(f"entry ({row + 1}, {column + 1}) is given twice", line.number)
        values[row, column] = 1 if width == 2 else line.bits(width - 1)[0]
        if symmetric:
            values[column, row] = values[row, column]
    return from_ones((place for place, bit in values.items() if bit), (rows, columns))


def _coordinates(line: Line, rows: int, columns: int) -> tuple[int, int]:
    row, column = Line(line.number, line.fields[:2]).integers()
    check_indices([row], 1, rows, line.number)
    check_indices([column], 1, columns, line.number)
    return row - 1, column - 1
