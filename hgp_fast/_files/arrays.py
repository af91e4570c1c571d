"""numpy's .npy and scipy's .npz. Headers are checked before allocating; nothing is unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.sparse as sp

from .common import MAX_ENTRIES, FormatError, check_size, from_values
from .named import Named

MAX_UNPACKED_BYTES = 8 * MAX_ENTRIES
_SPARSE_FORMATS = ("csr", "csc", "bsr", "coo", "dia")


def read_npy(data: bytes) -> sp.csr_matrix:
    with faults_of(".npy"):
        return from_array(_array(data))


def read_npz(data: bytes) -> list[Named]:
    with faults_of(".npz"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = {m.filename[:-4]: m for m in archive.infolist() if m.filename.endswith(".npy")}
        if _is_sparse(archive, members):
            return [Named("", partial(_read_sparse, data, archive))]
        matrices = []
        for name, member in members.items():
            with archive.open(member) as file:
                shape, dtype = _header(file)
            # A pickled matrix is listed, so that choosing it says why it is not read.
            if len(shape) == 2 or (dtype.hasobject and len(members) == 1):
                matrices.append(Named(name, partial(_read_member, archive, member)))
        return matrices


def from_array(array: np.ndarray) -> sp.csr_matrix:
    if array.ndim == 2:
        check_size(*array.shape)
    return from_values(array)


def from_sparse(matrix: Any) -> sp.csr_matrix:
    if matrix.format in ("csr", "csc", "bsr"):
        # scipy's compiled code trusts the indices, and its check skips an empty matrix.
        if (np.diff(matrix.indptr) < 0).any():
            raise FormatError("the index pointers of the sparse matrix do not rise")
        matrix.check_format(full_check=True)
    return from_values(matrix)


def _is_sparse(archive: zipfile.ZipFile, members: dict[str, zipfile.ZipInfo]) -> bool:
    """Whether it is from scipy's save_npz."""
    if not members.keys() >= {"format", "shape", "data"} or members["format"].file_size > 1024:
        return False
    if not members.keys() & {"indices", "offsets", "row", "coords"}:
        return False
    kind = _array(archive.read(members["format"]))
    return kind.ndim == 0 and kind.astype(str).item() in _SPARSE_FORMATS


def _read_sparse(data: bytes, archive: zipfile.ZipFile) -> sp.csr_matrix:
    with faults_of(".npz"):
        arrays = _unpacked(archive, archive.infolist())
        rows, columns = map(int, arrays["shape.npy"])
        check_size(rows, columns)
        return from_sparse(sp.load_npz(io.BytesIO(data)))


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> sp.csr_matrix:
    with faults_of(".npz"):
        return from_array(_unpacked(archive, [member])[member.filename])


def _unpacked(archive: zipfile.ZipFile, members: list[zipfile.ZipInfo]) -> dict[str, np.ndarray]:
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        raise FormatError(f"the archive unpacks to more than the limit, {MAX_UNPACKED_BYTES} B")
    return {member.filename: _array(archive.read(member)) for member in members}


@contextmanager
def faults_of(kind: str) -> Iterator[None]:
    """numpy, scipy, zipfile and zlib each have exceptions of their own for a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (FormatError, MemoryError):
        raise
    except Exception as error:
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise FormatError(f"this is not a valid {kind} file: {cause}") from None


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    version = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    return shape, dtype


def _array(data: bytes) -> np.ndarray:
    file = io.BytesIO(data)
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise FormatError(
            "the file holds pickled objects, which are never loaded; expected numbers"
        )
    count = math.prod(shape)
    if count > MAX_ENTRIES:
        raise FormatError(f"the header claims shape {shape}; the limit is {MAX_ENTRIES} entries")
    if count * dtype.itemsize > len(data) - file.tell():
        raise FormatError(f"the header claims shape {shape}, but the data ends before that")
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
