"""A file of shots that is read as far as it is needed: by blocks of shots, or by bits."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .._circuits.shots import ShotShape, read_pieces, read_shots
from .._core.inputs import Bits


class ShotFile:
    """With no path, it is standard input. Use only one of `blocks` and `pieces`."""

    def __init__(self, stack: ExitStack, path: Path | None, kind: Any, shape: ShotShape) -> None:
        file = stack.enter_context(path.open("rb")) if path else sys.stdin.buffer
        self.blocks = read_shots(file, path, kind, shape)
        self.pieces = read_pieces(file, path, kind, shape)
        self._path, self._bits = path, shape.bits
        self._rows = np.zeros((0, (shape.bits + 7) // 8), dtype=np.uint8)
        self._waiting, self._has_ended = np.zeros(0, dtype=np.uint8), False

    def take(self, shots: int) -> Bits:
        while len(self._rows) < shots:
            self._rows = np.vstack([self._rows, self._next(self.blocks)])
        rows, self._rows = self._rows[:shots], self._rows[shots:]
        return rows

    def take_bits(self, count: int) -> Bits:
        while len(self._waiting) < count:
            if self._has_ended:
                raise ValueError(f"{self._path} has too few bits in a shot; expected {self._bits}")
            more, self._has_ended = self._next(self.pieces)
            self._waiting = np.append(self._waiting, more)
        bits, self._waiting = self._waiting[:count], self._waiting[count:]
        return bits

    def end_shot(self) -> None:
        while not (self._has_ended or len(self._waiting)):
            self._waiting, self._has_ended = self._next(self.pieces)
        if len(self._waiting):
            raise ValueError(f"{self._path} has too many bits in a shot; expected {self._bits}")
        self._has_ended = False

    def require_end(self, rest: Iterator[Any]) -> None:
        if len(self._rows) or any(map(len, rest)):
            raise ValueError(f"{self._path} has more shots than the events; expected as many")

    def _next(self, source: Iterator[Any]) -> Any:
        if (more := next(source, None)) is None:
            raise ValueError(f"{self._path} has fewer shots than the events; expected as many")
        return more
