"""Shots that are decoded as their rounds arrive."""

import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._core.bits import Piece, pack, unpack
from ..._core.inputs import Bits, Matrix, numeric_array, require_binary, whole_number
from ..batch import borrowed
from .packed import PackedDecoder
from .pushed_priors import PushedPriors

_MAX_SHOTS = 1 << 20


def require_reports(lost: Any, records: int) -> None:
    """Exactly if the decoder has so many `records` that report loss."""
    if records and lost is None:
        raise ValueError(
            f"the circuit loses atoms; expected lost=, with a bit for each of its {records} "
            "measurements that says whether its atom was lost. A push takes the next ones, if any"
        )
    if not records and lost is not None and numeric_array(lost, "lost").any():
        raise ValueError(
            "lost reports a loss, but the decoder knows of none; expected one that was built on a "
            "stim.Circuit with I_ERROR[loss], which an error model does not keep"
        )


class Stream:
    """One shot or a batch, from `CircuitDecoder.stream`. A batch has a row for each shot.

    >>> import hgp_fast as hf
    >>> circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=12, error_rate=1e-3)
    >>> stream = hf.CircuitDecoder(circuit, window=4).stream(shots=8)
    >>> stream.push(hf.sample(circuit, 8).events)
    >>> stream.finish().shape
    (8, 9)
    """

    def __init__(self, decoder: PackedDecoder, shots: int | None) -> None:
        self._decoder, self._pool, self._model = decoder, decoder.stream_pool, decoder.model
        self._priors: PushedPriors | None = None
        self._shape = () if shots is None else (whole_number(shots, "shots", 1, _MAX_SHOTS),)
        count = self._shape[0] if self._shape else 1
        self._flips = np.zeros((count, (self._model.observables + 7) // 8), dtype=np.uint8)
        self._converged = np.ones(count, dtype=np.uint8)
        self._lock, self._interrupted = threading.Lock(), False
        with borrowed(self._pool) as windows:
            self._progress = windows.start(count)

    @property
    def flips(self) -> Bits:
        """Those of the faults that are committed so far: a byte for each observable."""
        flips = self._flips ^ (self._priors.flips if self._priors else 0)
        return unpack(flips.astype(np.uint8, copy=False), self._model.observables).reshape(
            *self._shape, -1
        )

    @property
    def committed_rounds(self) -> int:
        """The faults that begin in so many rounds are settled."""
        return int(self._progress.committed_rounds)

    @property
    def converged(self) -> NDArray[np.bool_] | bool:
        """Whether every window so far has explained its events."""
        return self._converged > 0 if self._shape else bool(self._converged[0])

    def push(
        self, events: ArrayLike, *, lost: ArrayLike | None = None, error_rate: Matrix | None = None
    ) -> None:
        """Take the next detectors in the model's order, any number of them.

        Each window that they complete is decoded before this returns. For a circuit with loss,
        `lost` has the reports of the next measurements, and a window waits for those of its atoms.
        `error_rate` is as for `predict_batch`, and holds from this push on.
        """
        require_reports(lost, self._model.records)
        bits, reports = self._rows(events, "events", "detectors"), None
        if lost is not None and self._model.records:
            reports = self._rows(lost, "lost", "measurements")
        sizes = bits.shape[1], 0 if reports is None else reports.shape[1]
        with self._lock:
            for (name, received, expected), count in zip(self._counts(), sizes, strict=True):
                if received + count > expected:
                    raise ValueError(
                        f"too many {name}: these {count} would make {received + count}; "
                        f"expected {expected} in all"
                    )
            if error_rate is not None:
                self._take_priors(error_rate)
            self._interrupted, windows, changes = True, self._pool.take(), None
            if self._priors:
                bits, changes = self._priors.pass_on(bits, self._progress.events_needed)
            piece = Piece(
                pack(bits), bits.shape[1], None if reports is None else pack(reports), sizes[1]
            )
            windows.push_piece(self._progress, piece, self._flips, self._converged, None, changes)
            self._pool.give_back(windows)
            self._interrupted = False

    def _take_priors(self, error_rate: Matrix) -> None:
        pool, received = self._decoder.stream_pool_with_priors, self._progress.events.received
        with borrowed(pool) as windows:
            if not windows.can_take(self._progress):
                raise ValueError(
                    "this stream began without priors; expected them from its first push"
                )
        priors = self._priors or PushedPriors(self._decoder, len(self._flips), received)
        priors.update(error_rate, self.committed_rounds)
        self._pool, self._priors = pool, priors

    def _rows(self, values: ArrayLike, name: str, items: str) -> Bits:
        bits = numeric_array(values, name)
        if bits.shape[:-1] != self._shape or not bits.ndim:
            expected = f"({self._shape[0]}, n)" if self._shape else "(n,)"
            raise ValueError(
                f"{name} must have shape {expected}, for the next n {items}, got {bits.shape}"
            )
        require_binary(bits, name)
        return np.ascontiguousarray(np.atleast_2d(bits), np.uint8)

    def finish(self) -> Bits:
        """The flips of the whole shot: the bits of `predict`."""
        with self._lock:
            for name, received, expected in self._counts():
                if received < expected:
                    raise ValueError(
                        f"the shot is not over: {received} {name} were pushed; expected {expected}"
                    )
            return self.flips

    def _counts(self) -> list[tuple[str, int, int]]:
        """Those that were pushed, and those of a whole shot."""
        if self._interrupted:
            raise RuntimeError(
                "a push was interrupted, and its events are lost; start a new stream"
            )
        return [
            ("events", (self._priors or self._progress.events).received, self._model.detectors),
            ("reports", self._progress.reports.received, self._model.records),
        ]


def push_by_window(stream: Stream, events: Bits, reports: Any) -> Iterator[None]:
    """For one shot. It pauses after each commit, and asks for so many reports as it needs them."""
    progress = stream._progress
    while True:
        before, wanted = stream.committed_rounds, progress.events_needed - progress.events.received
        is_due = len(events) >= wanted
        lost = reports and reports((progress.reports_needed - progress.reports.received) * is_due)
        stream.push(events[: wanted or None], lost=lost)
        events = events[wanted or len(events) :]
        if stream.committed_rounds > before:
            yield
        elif not len(events):
            return
