"""Shots that are decoded as their rounds arrive."""

import threading
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, numeric_array, require_binary, whole_number
from ..._kernels.common.base import Pool
from .loss import require_no_loss
from .shot_priors import Changes

_MAX_SHOTS = 1 << 20


class Stream:
    """One shot or a batch, from `CircuitDecoder.stream`. A batch has a row for each shot.

    >>> import hgp_fast as hf
    >>> circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=12, error_rate=1e-3)
    >>> stream = hf.CircuitDecoder(circuit, window=4).stream(shots=8)
    >>> stream.push(hf.sample(circuit, 8).events)
    >>> stream.finish().shape
    (8, 9)
    """

    def __init__(self, pool: Pool, detectors: int, observables: int, shots: int | None) -> None:
        self._pool, self._detectors, self._observables = pool, detectors, observables
        self._shape = () if shots is None else (whole_number(shots, "shots", 1, _MAX_SHOTS),)
        count = self._shape[0] if self._shape else 1
        self._flips = np.zeros((count, (observables + 7) // 8), dtype=np.uint8)
        self._converged = np.ones(count, dtype=np.uint8)
        self._lock, self._interrupted = threading.Lock(), False
        windows = pool.take()
        self._progress = windows.start(count)
        pool.give_back(windows)

    @property
    def flips(self) -> Bits:
        """Those of the faults that are committed so far: a byte for each observable."""
        return unpack(self._flips, self._observables).reshape(*self._shape, self._observables)

    @property
    def committed_rounds(self) -> int:
        """The faults that begin in so many rounds are settled."""
        return int(self._progress.committed_rounds)

    @property
    def converged(self) -> NDArray[np.bool_] | bool:
        """Whether every window so far has explained its events."""
        return self._converged > 0 if self._shape else bool(self._converged[0])

    def push(self, events: ArrayLike, *, lost: ArrayLike | None = None) -> None:
        """Take the next detectors in the model's order, any number of them.

        Each window that they complete is decoded before this returns. For a circuit with loss,
        `lost` has the reports of the next measurements, and a window waits for those of its atoms.
        """
        require_no_loss(lost)
        if (bits := self._rows(events, "events", "detectors")).size:
            self._push_packed(pack(bits), bits.shape[1])

    def _rows(self, values: ArrayLike, name: str, items: str) -> Bits:
        bits = numeric_array(values, name)
        if bits.shape[:-1] != self._shape or not bits.ndim:
            expected = f"({self._shape[0]}, n)" if self._shape else "(n,)"
            raise ValueError(
                f"{name} must have shape {expected}, for the next n {items}, got {bits.shape}"
            )
        require_binary(bits, name)
        return np.atleast_2d(bits.astype(np.uint8, copy=False))

    def _push_packed(
        self,
        rows: Bits,
        count: int,
        stop: list[BaseException] | None = None,
        changes: Changes | None = None,
    ) -> None:
        with self._lock:
            self._require_whole()
            if (total := self._progress.received + count) > self._detectors:
                raise ValueError(
                    f"too many events: these {count} would make {total}; "
                    f"expected {self._detectors} in all"
                )
            self._interrupted, windows = True, self._pool.take()
            windows.push_rows(
                self._progress,
                np.ascontiguousarray(rows),
                count,
                self._flips,
                self._converged,
                stop,
                changes,
            )
            self._pool.give_back(windows)
            self._interrupted = False

    def _push_by_window(self, events: Bits) -> Iterator[None]:
        """For one shot. It pauses after each commit."""
        while len(events):
            wanted, before = self._progress.awaited or len(events), self.committed_rounds
            self.push(events[:wanted])
            events = events[wanted:]
            if self.committed_rounds > before:
                yield

    def finish(self) -> Bits:
        """The flips of the whole shot: the bits of `predict`."""
        with self._lock:
            self._require_whole()
            if self._progress.received < self._detectors:
                raise ValueError(
                    f"the shot is not over: {self._progress.received} events were pushed; "
                    f"expected {self._detectors}"
                )
            return self.flips

    def _require_whole(self) -> None:
        if self._interrupted:
            raise RuntimeError(
                "a push was interrupted, and its events are lost; start a new stream"
            )
