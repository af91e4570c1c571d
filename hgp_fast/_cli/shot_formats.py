"""Stim's `01` and `b8` formats, streamed as blocks of packed rows."""

import codecs
from collections.abc import Iterator
from io import BufferedIOBase

import numpy as np

from .._core.bits import unpack
from .._core.inputs import Bits, first_row_with_padding

FORMATS = ["01", "b8"]
_READ_BYTES = 1 << 18


def read_shots(file: BufferedIOBase, name: str, kind: str, bits: int) -> Iterator[Bits]:
    """Shots come out as soon as they arrive, so a program may wait for each answer."""
    if bits == 0:
        raise ValueError("there are no checks or detectors, so there are no shots to read")
    return (_read_01 if kind == "01" else _read_b8)(file, name, bits)


def encode_shots(rows: Bits, kind: str, bits: int) -> bytes:
    if kind == "b8":
        return rows.tobytes()
    text = np.full((len(rows), bits + 1), ord("\n"), dtype=np.uint8)
    text[:, :-1] = unpack(rows, bits) + ord("0")
    return text.tobytes()


def _read_b8(file: BufferedIOBase, name: str, bits: int) -> Iterator[Bits]:
    width, shots, rest = (bits + 7) // 8, 0, b""
    while data := file.read1(_READ_BYTES):
        data = rest + data
        whole = len(data) // width * width
        rows, rest = np.frombuffer(data[:whole], np.uint8).reshape(-1, width), data[whole:]
        if (row := first_row_with_padding(rows, bits)) is not None:
            raise ValueError(
                f"{name}, shot {shots + row + 1}: a bit is set past the {bits} of a shot; "
                "expected zero padding"
            )
        shots += len(rows)
        yield rows
    if rest:
        raise ValueError(f"{name}, shot {shots + 1}: expected {width} bytes, got {len(rest)}")


def _read_01(file: BufferedIOBase, name: str, bits: int) -> Iterator[Bits]:
    number, rest = 0, b""
    while (data := file.read1(_READ_BYTES)) or rest:
        *lines, rest = (rest + (data or b"\n")).split(b"\n")
        if len(rest) > bits + _READ_BYTES:
            lines.append(rest)  # It can only be refused; do not wait for its end.
        shots = []
        for line in lines:
            number += 1
            shot = line.removeprefix(codecs.BOM_UTF8).strip()
            if other := shot.translate(None, b"01"):
                raise ValueError(
                    f"{name}, line {number}: expected only the ASCII characters 0 and 1, "
                    f"got {other[:1]!r}"
                )
            if len(shot) not in (0, bits):
                raise ValueError(f"{name}, line {number}: expected {bits} bits, got {len(shot)}")
            shots.append(shot)
        rows = np.frombuffer(b"".join(shots), np.uint8).reshape(-1, bits)
        yield np.packbits(rows & 1, axis=1, bitorder="little")
