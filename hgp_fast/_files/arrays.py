"""numpy's .npy and scipy's .npz. Headers are checked before allocating; nothing is unpickled."""

import io
import math
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy.sparse as sp

from .common import MAX_ENTRIES, FormatError, check_size, choose, from_values

_MAX_UNPACKED_BYTES = 8 * MAX_ENTRIES


def read_npy(data: bytes) -> sp.csr_matrix:
    with _faults_of(".npy"):
        return _dense(_array(data))


def read_npz(data: bytes, select: int | str | None) -> sp.csr_matrix:
    with _faults_of(".npz"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > _MAX_UNPACKED_BYTES:
            raise FormatError(
                f"the archive unpacks to more than the limit, {_MAX_UNPACKED_BYTES} B"
            )
        arrays = {m.filename.removesuffix(".npy"): _array(archive.read(m)) for m in members}
        if "format" not in arrays:
            dense = [(name, _dense(array)) for name, array in arrays.items() if array.ndim == 2]
            if not dense:
                raise FormatError(
                    "the archive holds no matrix; expected one from save_npz or savez"
                )
            return choose(dense, select)
        rows, columns = map(int, arrays["shape"])
        check_size(rows, columns)
        matrix = sp.load_npz(io.BytesIO(data))
        if matrix.format in ("csr", "csc", "bsr"):
            # scipy's compiled code trusts the indices, and its check skips an empty matrix.
            if (np.diff(matrix.indptr) < 0).any():
                raise FormatError("the index pointers of the sparse matrix do not rise")
            matrix.check_format(full_check=True)
        return choose([("", from_values(matrix))], select)


@contextmanager
def _faults_of(kind: str) -> Iterator[None]:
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


def _array(data: bytes) -> np.ndarray:
    file = io.BytesIO(data)
    npy = np.lib.format
    version = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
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
    return npy.read_array(file, allow_pickle=False)


def _dense(array: np.ndarray) -> sp.csr_matrix:
    if array.ndim == 2:
        check_size(*array.shape)
    return from_values(array)
