"""Matrix files. The contents decide the format, not the name."""

import os
from pathlib import Path

import scipy.sparse as sp

from .._inputs import one_of
from .arrays import read_npy, read_npz
from .common import MAX_FILE_BYTES, FormatError, choose
from .market import is_market, read_market
from .neighbours import is_code_file, is_json, read_code_file, read_json
from .tables import read_table
from .text import decode_text, split_lines


def load_matrix(
    path: str | os.PathLike[str], *, select: int | str | None = None, alist_first: str | None = None
) -> sp.csr_matrix:
    """Read a binary matrix as CSR of uint8. docs/files.md describes the formats.

    Args:
        path: Dense text or CSV, index lists, alist, MatrixMarket, .npy, .npz, .code or JSON.
        select: Where a file holds several matrices, the position (from 0) or name of one.
        alist_first: Whether an alist gives its "rows" or its "columns" first. By default, the
            reading with fewer checks than bits.

    Raises:
        ValueError: The file is broken or ambiguous. The message gives the line and the cause.
    """
    if alist_first is not None:
        one_of(alist_first, "alist_first", ("rows", "columns"))
    path = Path(path)
    try:
        return _read(_contents(path), path.suffix.lower(), select, alist_first)
    except FormatError as error:
        place = f"{path}, line {error.line}" if error.line else str(path)
        raise ValueError(f"{place}: {error}") from None


def _contents(path: Path) -> bytes:
    # In pieces: one read up to the limit would reserve that much memory for the smallest file.
    data = bytearray()
    with path.open("rb") as file:
        while piece := file.read(1 << 16):
            data += piece
            if len(data) > MAX_FILE_BYTES:
                raise FormatError(f"the file is larger than the limit of {MAX_FILE_BYTES} bytes")
    return bytes(data)


def _read(
    data: bytes, suffix: str, select: int | str | None, alist_first: str | None
) -> sp.csr_matrix:
    if data.startswith(b"PK\x03\x04") or suffix == ".npz":
        return read_npz(data, select)
    if data.startswith(b"\x93NUMPY") or suffix == ".npy":
        return choose([("", read_npy(data))], select)
    text = decode_text(data)
    if is_json(text):
        return choose(read_json(text), select)
    lines = split_lines(text)
    if is_code_file(lines):
        return choose(read_code_file(lines), select)
    if is_market(text) or suffix == ".mtx":
        return choose([("", read_market(text, lines))], select)
    return choose([("", read_table(lines, suffix == ".alist", alist_first))], select)
