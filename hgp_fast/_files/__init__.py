"""Matrix files. The contents decide the format, not the name."""

import gzip
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import scipy.sparse as sp

from .._core.inputs import one_of
from .arrays import read_npy, read_npz
from .blocks import read_blocks
from .common import GZIP_ERRORS, GZIP_MARK, MAX_FILE_BYTES, FormatError
from .json_files import is_json, read_json
from .market import is_market, read_market
from .matlab import is_mat, read_mat
from .named import Named, choose, choose_for_code
from .neighbours import is_code_file, is_qcode_file, read_code_file, read_qcode_file
from .text import decode_text, split_lines


def load_matrix(
    path: str | os.PathLike[str], *, select: int | str | None = None, alist_first: str | None = None
) -> sp.csr_matrix:
    """Read a binary matrix as CSR of uint8. docs/files.md describes the formats.

    Args:
        path: Dense text, CSV or a print; index lists, alist, MatrixMarket, .code, .qcode or JSON;
            .npy, .npz or .mat.
        select: Where a file holds several matrices, the position (from 0) or name of one.
        alist_first: Whether an alist gives its "rows" or its "columns" first. By default, the
            reading with fewer checks than bits.

    Raises:
        ValueError: The file is broken or ambiguous. The message gives the line and the cause.

    >>> import hgp_fast as hf, tempfile
    >>> with tempfile.NamedTemporaryFile("w") as file:
    ...     print("1 1 0", "0 1 1", sep="\\n", file=file, flush=True)
    ...     hf.load_matrix(file.name).toarray().tolist()
    [[1, 1, 0], [0, 1, 1]]
    """
    with _faults_in(path):
        return choose(_matrices(Path(path), alist_first), select)


def load_for_code(
    path: str, checks: bool, alist_first: str | None
) -> tuple[list[sp.csr_matrix], bool]:
    """The seed or the pair of matrices in a file, and whether they are Hx and Hz."""
    with _faults_in(path):
        return choose_for_code(_matrices(Path(path), alist_first), checks)


def read_file(path: Path) -> bytes:
    """Its contents, decompressed if they are gzip."""
    # In pieces: one read up to the limit would reserve that much memory for the smallest file.
    data = bytearray()
    with path.open("rb") as raw:
        file = gzip.GzipFile(fileobj=raw) if raw.peek(3).startswith(GZIP_MARK) else raw
        try:
            while piece := file.read(1 << 16):
                data += piece
                if len(data) > MAX_FILE_BYTES:
                    raise FormatError(
                        f"the file is larger than the limit of {MAX_FILE_BYTES} bytes"
                    )
        except GZIP_ERRORS as error:
            raise FormatError(f"the gzip data is damaged: {error}") from None
    return bytes(data)


@contextmanager
def _faults_in(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except FormatError as error:
        place = f"{path}, line {error.line}" if error.line else str(path)
        raise ValueError(f"{place}: {error}") from None


def _matrices(path: Path, alist_first: str | None) -> list[Named]:
    if alist_first is not None:
        one_of(alist_first, "alist_first", ("rows", "columns"))
    data, suffix = read_file(path), path.suffix.lower()
    if data.startswith(b"PK\x03\x04") or suffix == ".npz":
        return read_npz(data)
    if data.startswith(b"\x93NUMPY") or suffix == ".npy":
        return [Named("", partial(read_npy, data))]
    if is_mat(data):
        return read_mat(data)
    text = decode_text(data)
    if is_json(text, suffix == ".json"):
        return read_json(text)
    lines = split_lines(text)
    if is_code_file(lines):
        return read_code_file(lines)
    if is_qcode_file(lines):
        return read_qcode_file(lines)
    if is_market(text) or suffix == ".mtx":
        return [Named("", partial(read_market, text, lines))]
    return read_blocks(text, suffix == ".alist", alist_first)
