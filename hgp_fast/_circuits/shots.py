"""Stim's formats of shots, streamed as blocks of packed rows."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from .._core.bits import pack, unpack
from .._core.inputs import Bits, first_row_with_padding
from .._files.common import GZIP_ERRORS, GZIP_MARK
from .._files.text import encoding_of

FORMATS = ["01", "b8", "r8", "dets", "hits", "ptb64"]
WRITTEN_FORMATS = ["01", "b8"]
_READ_BYTES = 1 << 18
_BLOCK_BITS = 1 << 24
_OTHER_FILES = {b"PK\x03\x04": "a zip file", b"\x93NUMPY": "a .npy file", b"\xfd7zXZ": "an xz file"}


@dataclass(frozen=True)
class ShotShape:
    """A shot has its detectors, and then its observables."""

    detectors: int
    observables: int = 0
    letters: str = "D"  # that `dets` may put before a detector
    spare_observables: int = 0  # that the model has, and that the shots are not said to have

    @property
    def bits(self) -> int:
        return self.detectors + self.observables


def format_named_by(path: Path | None) -> str | None:
    suffix = Path(str(path).lower().removesuffix(".gz")).suffix[1:]
    return suffix if suffix in FORMATS else None


def read_shots(file: Any, path: Path | None, kind: str | None, shape: ShotShape) -> Iterator[Bits]:
    """Shots come out as soon as they arrive, so a program may wait for each answer.

    With no `kind`, the suffix decides, unless the contents are plainly `01`.
    """
    with _opened(file, path, kind, shape) as (file, name, kind):
        if kind in _BINARY_READERS:
            yield from _BINARY_READERS[kind](file, name, shape.bits)
        else:
            yield from _read_text(file, name, kind, shape)


def read_pieces(
    file: Any, path: Path | None, kind: str | None, shape: ShotShape
) -> Iterator[tuple[Bits, bool]]:
    """The next bits of one shot, unpacked, and whether it ends there. Only 01 and b8 can do so."""
    with _opened(file, path, kind, shape) as (file, _, kind):
        if kind not in ("01", "b8"):
            raise ValueError(f"--stream reads bits in their order; expected 01 or b8, got {kind}")
        yield from _text_pieces(file) if kind == "01" else _b8_pieces(file, shape.bits)


@contextmanager
def _opened(file: Any, path: Path | None, kind: str | None, shape: ShotShape) -> Iterator[Any]:
    name = str(path or "standard input")
    if shape.bits == 0:
        raise ValueError("there are no detectors or checks, so there are no shots to read")
    try:
        file = file if hasattr(file, "peek") else io.BufferedReader(file)
        if file.peek(3).startswith(GZIP_MARK):
            file = gzip.GzipFile(fileobj=file)
        seems = _recognise(file.peek(4096), shape.bits)
        if kind is None:
            kind = format_named_by(path) or "01"
            kind = "01" if seems == "01 text" and kind != "hits" else kind
        if kind in _BINARY_READERS and seems:
            remedy = f"; try the format {seems.split()[0]}" * seems.endswith("text")
            raise ValueError(f"{name} looks like {seems}, but {kind} was expected{remedy}")
        yield file, name, kind
    except GZIP_ERRORS as error:
        raise ValueError(f"{name}: the gzip data is damaged: {error}") from None


def _text_pieces(file: Any) -> Iterator[tuple[Bits, bool]]:
    is_open = False
    for text in chain(_texts(file), ["\n"]):
        lines = re.sub("[ \t\ufeff\x1a]", "", text).split("\n")
        for number, line in enumerate(lines, 1):
            if line or is_open:
                is_open, bits = number == len(lines), _parse_01(line, ShotShape(len(line)))
                yield np.frombuffer(bits, np.uint8) & np.uint8(1), not is_open


def _b8_pieces(file: Any, bits: int) -> Iterator[tuple[Bits, bool]]:
    left = bits
    while data := file.read1(min((left + 7) // 8, _READ_BYTES)):
        piece = unpack(np.frombuffer(data, np.uint8), 8 * len(data))
        if piece[left:].any():
            raise ValueError(f"a bit is set past the {bits} of a shot; expected zero padding")
        yield piece[:left], left <= len(piece)
        left = max(left - len(piece), 0) or bits
    if left < bits:
        yield np.zeros(0, np.uint8), True


def encode_shots(rows: Bits, kind: str, bits: int) -> bytes:
    if kind == "b8":
        return rows.tobytes()
    text = np.full((len(rows), bits + 1), ord("\n"), dtype=np.uint8)
    text[:, :-1] = unpack(rows, bits) + ord("0")
    return text.tobytes()


def _recognise(head: bytes, bits: int) -> str | None:
    """What the start of a file plainly is, if not binary shots."""
    for mark, kind in _OTHER_FILES.items():
        if head.startswith(mark):
            return kind
    text = head[: len(head) // 4 * 4 if 0 in head[:4] else None]
    start = text.decode(encoding_of(head) or "utf-8", "replace").lstrip("\ufeff")
    if re.match(r"\s*shot( [DLM]\d+)*( [DLM]\d*$| *[\r\n]| *$)", start):
        return "dets text"
    has_lines = len(start) >= 16 and re.search(r"\d *[\r\n]", start)
    # In r8, a run of empty shots of 48 or 49 bits is a run of one digit.
    is_long = len(start) >= 256 and bits >= 256
    if re.fullmatch(r"[01 \t\r\n]+", start) and (
        has_lines or is_long or re.match(rf"[01]{{{bits}}}[\r\n]", start)
    ):
        return "01 text"
    return "hits text" if has_lines and re.fullmatch(r"[0-9,\r\n]+", start) else None


def _records(file: Any, name: str, width: int, shots_each: int) -> Iterator[tuple[int, Bits]]:
    """Rows of `width` bytes, and the number of the shot that the first begins with."""
    shot, rest = 1, b""
    while data := file.read1(_READ_BYTES):
        data = rest + data
        whole = len(data) // width * width
        rows, rest = np.frombuffer(data[:whole], np.uint8).reshape(-1, width), data[whole:]
        yield shot, rows
        shot += shots_each * len(rows)
    if rest:
        raise ValueError(f"{name}, shot {shot}: expected {width} bytes, got {len(rest)}")


def _read_b8(file: Any, name: str, bits: int) -> Iterator[Bits]:
    for shot, rows in _records(file, name, (bits + 7) // 8, 1):
        if (row := first_row_with_padding(rows, bits)) is not None:
            raise ValueError(
                f"{name}, shot {shot + row}: a bit is set past the {bits} of a shot; "
                "expected zero padding"
            )
        yield rows


def _read_ptb64(file: Any, name: str, bits: int) -> Iterator[Bits]:
    for _, groups in _records(file, name, 8 * bits, 64):
        by_bit = unpack(groups.reshape(-1, bits, 8), 64)
        yield pack(by_bit.transpose(0, 2, 1).reshape(-1, bits))


def _read_r8(file: Any, name: str, bits: int) -> Iterator[Bits]:
    """A byte skips so many zeros and then, unless it is 255, sets a one. A last one ends a shot."""
    done, rest = 0, b""
    while data := file.read1(_READ_BYTES // 4):
        runs = np.frombuffer(rest + data, np.uint8)
        ends = np.cumsum(runs.astype(np.int64) + (runs != 255))
        places = np.flatnonzero(runs != 255)
        shots, ones = np.divmod(ends[places] - 1, bits + 1)
        closed, whole = shots[ones == bits], int(ends[-1]) // (bits + 1)
        if len(closed) != whole:
            shot = done + 1 + np.setdiff1d(np.arange(whole), closed)[0]
            raise ValueError(f"{name}, shot {shot}: a run goes past the {bits} bits of a shot")
        rows = np.zeros((whole + 1, bits + 1), dtype=np.uint8)
        rows[shots, ones] = 1
        rest = runs[places[ones == bits][-1] + 1 if whole else 0 :].tobytes()
        done += whole
        yield pack(rows[:-1, :-1])
    if rest:
        raise ValueError(f"{name}, shot {done + 1}: the file ends before its {bits} bits")


_BINARY_READERS = {"b8": _read_b8, "r8": _read_r8, "ptb64": _read_ptb64}


def _read_text(file: Any, name: str, kind: str, shape: ShotShape) -> Iterator[Bits]:
    parse, number = {"01": _parse_01, "dets": _parse_dets, "hits": _parse_hits}[kind], 0
    for lines in _lines(file, 12 * shape.bits + _READ_BYTES):
        left = iter(lines)
        while block := list(islice(left, _BLOCK_BITS // shape.bits + 1)):
            shots = []
            for line in block:
                number += 1
                line = line.lstrip("\ufeff").strip(" \t\x1a\x0b\x0c")
                try:
                    shots.append(parse(line, shape) if line or kind == "hits" else b"")
                except ValueError as error:
                    raise ValueError(f"{name}, line {number}: {error}") from None
            yield pack(np.frombuffer(b"".join(shots), "u1").reshape(-1, shape.bits) & np.uint8(1))


def _texts(file: Any) -> Iterator[str]:
    """What has arrived, in any encoding and with any line ends."""
    data, after_return = file.read1(_READ_BYTES), False
    decoder = codecs.getincrementaldecoder(encoding_of(data) or "utf-8")("replace")
    while data:
        text = decoder.decode(data)
        # A line feed may arrive after its carriage return has been answered.
        text, after_return = text.removeprefix("\n" * after_return), text.endswith("\r")
        yield re.sub("\r\n?", "\n", text) if "\r" in text else text
        data = file.read1(_READ_BYTES)
    yield decoder.decode(b"", final=True)


def _lines(file: Any, longest: int) -> Iterator[list[str]]:
    rest = ""
    for text in _texts(file):
        *lines, rest = (rest + text).split("\n")
        if len(rest) > longest:
            lines.append(rest + "\0")  # It can only be refused; do not wait for its end.
        yield lines
    if rest:
        yield [rest]


def _parse_01(line: str, shape: ShotShape) -> bytes:
    shot = line.encode()
    if other := shot.translate(None, b"01"):
        hint = "; for another format, name it" * line.startswith("shot")
        raise ValueError(f"expected only the ASCII characters 0 and 1, got {other[:1]!r}{hint}")
    if len(shot) != shape.bits:
        appended = len(shot) == shape.bits + shape.spare_observables
        hint = "; if the last are observables, add --appended-observables" * appended
        raise ValueError(f"expected {shape.bits} bits, got {len(shot)}{hint}")
    return shot


def _parse_hits(line: str, shape: ShotShape) -> bytes:
    shot = bytearray(shape.bits)
    if not line:
        return bytes(shot)
    for field in line.split(","):
        _set_once(shot, _index(field.strip(), shape.bits, field), field)
    return bytes(shot)


def _parse_dets(line: str, shape: ShotShape) -> bytes:
    first, *fields = line.split() or [""]
    if first != "shot":
        raise ValueError(f"expected the word shot, got {first[:20]!r}")
    shot = bytearray(shape.bits)
    for field in fields:
        if field[0] in shape.letters:
            _set_once(shot, _index(field[1:], shape.detectors, field), field)
        elif field[0] == "L" and shape.observables:
            _set_once(shot, shape.detectors + _index(field[1:], shape.observables, field), field)
        elif field[0] == "L":
            _index(field[1:], shape.spare_observables, field)  # stim writes them unasked.
        else:
            hint = "; `stim m2d` turns measurements into events" * (field[0] == "M")
            raise ValueError(f"expected a detector or an observable, got {field[:20]!r}{hint}")
    return bytes(shot)


def _index(digits: str, count: int, field: str) -> int:
    if not (digits.isascii() and digits.isdigit() and len(digits) < 12 and int(digits) < count):
        raise ValueError(f"expected an index below {count}, got {field[:20]!r}")
    return int(digits)


def _set_once(shot: bytearray, index: int, field: str) -> None:
    if shot[index]:
        raise ValueError(f"{field.strip()} is repeated; expected each at most once")
    shot[index] = 1
