"""MATLAB's .mat, through scipy. Its compiled reader trusts a file's tags, so we check them."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial

import scipy.sparse as sp

from .arrays import MAX_UNPACKED_BYTES, faults_of, from_array, from_sparse
from .common import MAX_ENTRIES, FormatError, check_size
from .named import Named

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_SPARSE_CLASS, _NUMBER_CLASSES = 5, range(5, 16)
_COMPLEX = 0x800


def is_mat(data: bytes) -> bool:
    return data[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI")


def read_mat(data: bytes) -> list[Named]:
    header, order = data[:_HEADER_BYTES], "<" if data[126:128] == b"IM" else ">"
    if 2 in header[124:126]:
        raise FormatError("this is a MATLAB 7.3 file, which is HDF5; expected one from save -v7")
    matrices = []
    with faults_of(".mat"):
        for kind, body in _variables(data[_HEADER_BYTES:], order):
            flags = struct.unpack_from(f"{order}I", body, 8)[0] if kind == _MATRIX and body else 0
            if flags & 0xFF not in _NUMBER_CLASSES:
                continue
            parts = list(_elements(body, order))
            shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
            # Scalars such as n and k stand beside the matrices in many files.
            if len(shape) == 2 and shape != (1, 1) and (name := parts[2][1].decode()):
                file = header + struct.pack(f"{order}2I", kind, len(body)) + body
                kinds = [part[0] for part in parts]
                matrices.append(Named(name, partial(_read, file, name, flags, shape, kinds)))
    return matrices


def _variables(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    room = MAX_UNPACKED_BYTES
    for kind, body in _elements(data, order):
        if kind != _COMPRESSED:
            yield kind, body
            continue
        inflater = zlib.decompressobj()
        body = inflater.decompress(body, room)
        room -= len(body)
        if room == 0:
            raise FormatError(f"the file unpacks to more than the limit, {MAX_UNPACKED_BYTES} B")
        if not inflater.eof:
            raise ValueError("a compressed variable is cut short")
        yield from _elements(body, order)


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}2I", data, at)
        small = kind >> 16  # a size of up to four bytes, which shares the word of the kind
        start, size = (at + 4, small) if small else (at + 8, size)
        if small > 4 or start + size > len(data):
            raise ValueError("an element is longer than its place")
        yield kind & 0xFFFF, data[start : start + size]
        at = at + 8 if small else start + (size if kind == _COMPRESSED else -(-size // 8) * 8)


def _read(
    file: bytes, name: str, flags: int, shape: tuple[int, ...], kinds: list[int]
) -> sp.csr_matrix:
    from scipy.io import loadmat  # slow to import

    sparse = flags & 0xFF == _SPARSE_CLASS
    check_size(shape[0], shape[1], 0 if sparse else min(math.prod(shape), MAX_ENTRIES + 1))
    with faults_of(".mat"):
        if flags & _COMPLEX or len(kinds) != (6 if sparse else 4) or set(kinds) - _NUMBER_TYPES:
            raise ValueError(f"{name} is not an array of real numbers")
        if struct.unpack_from("2I", file, _HEADER_BYTES + 8) not in ((6, 8), (6 << 24, 8 << 24)):
            raise ValueError(f"{name} has no array flags")
        matrix = loadmat(io.BytesIO(file))[name]
        return from_sparse(matrix) if sparse else from_array(matrix)
