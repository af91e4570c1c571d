"""A stream whose events wait for the reports of loss that bear on them."""

import threading

import numpy as np
from numpy.typing import ArrayLike

from ..._core.bits import pack, unpack
from ..._core.inputs import Bits
from ..._kernels.common.base import Pool
from ..._model.errors import ErrorMap
from ..._model.rounds import extents
from .loss import LossModel
from .predictor import Predictor
from .shot_priors import Reports, ShotPriors
from .stream import Stream
from .windows import WindowTables


class LossStream(Stream):
    def __init__(
        self,
        pool: Pool,
        detectors: int,
        observables: int,
        shots: int | None,
        loss: LossModel,
        predictor: Predictor,
        errors: ErrorMap,
    ) -> None:
        super().__init__(pool, detectors, observables, shots)
        self._loss, self._predictor, self._errors = loss, predictor, errors
        self._arrived = [
            np.zeros((len(self._flips), size), np.uint8) for size in (detectors, loss.records)
        ]
        self._counts, self._turn, self._filling = [0, 0], 0, threading.Lock()
        # For each window: the detectors up to its end, and the records that raise its errors.
        self._needs = [(detectors, slice(0, loss.records))]
        self._shifted_flips = np.zeros_like(self._flips)
        if isinstance(tables := predictor.tables, WindowTables):
            shifted = (loss.happened.astype(np.int32) @ loss.faults.detectors.T).tocsr()
            earliest = extents(shifted, np.arange(detectors))[0]
            low, high = extents(loss.priors, np.arange(loss.priors.shape[1]))
            ranges: dict[int, list[int]] = {}
            for (_, _, stop, first, _), count in zip(
                tables.steps.tolist(), tables.error_counts, strict=True
            ):
                records = np.flatnonzero((high >= first) & (low < first + count))
                shifting = np.flatnonzero((earliest >= 0) & (earliest < stop))
                ranges.setdefault(stop, []).extend([*records[:1], *records[-1:], *shifting[-1:]])
            self._needs = [
                (stop, slice(min(ends, default=0), max(ends, default=-1) + 1))
                for stop, ends in ranges.items()
            ]

    def push(self, events: ArrayLike, *, lost: ArrayLike | None = None) -> None:
        if lost is None:
            raise ValueError(
                "the circuit loses atoms; expected lost=, with a bit for each of the next "
                "measurements, even if there are none"
            )
        pieces = self._rows(events, "events", "detectors"), self._rows(lost, "lost", "measurements")
        with self._filling:
            for name, piece, have, room in zip(
                ("events", "reports"), pieces, self._counts, self._arrived, strict=True
            ):
                if (total := have + piece.shape[1]) > room.shape[1]:
                    raise ValueError(
                        f"too many {name}: these would make {total}; expected {room.shape[1]}"
                    )
            self._loss.require_atoms(np.bitwise_or.reduce(pieces[1]), self._counts[1])
            if self._loss.happened.nnz and isinstance(self._predictor.tables, WindowTables):
                self._take_off_certain_errors(pieces[1])
            for at, piece in enumerate(pieces):
                self._arrived[at][:, self._counts[at] :][:, : piece.shape[1]] ^= piece
                self._counts[at] += piece.shape[1]
            for stop, records in self._needs[self._turn :]:
                if stop > self._counts[0] or records.stop > self._counts[1]:
                    break
                self._decode(stop, records)
                self._turn += 1

    def _take_off_certain_errors(self, lost: Bits) -> None:
        records = slice(self._counts[1], self._counts[1] + lost.shape[1])
        errors = self._loss.certain_errors(lost, records)
        listed = errors.indptr.astype(np.intp), errors.indices.astype(np.int32)
        self._arrived[0] ^= unpack(self._errors.detectors.add_up(*listed), self._detectors)
        flips = self._errors.observables.add_up(*listed)
        self._flips ^= flips
        self._shifted_flips ^= flips

    def _decode(self, stop: int, records: slice) -> None:
        events, lost = (
            self._arrived[0][:, self._progress.received : stop],
            self._arrived[1][:, records],
        )
        rows = pack(events)
        shifted: Bits | int = 0
        if isinstance(self._predictor.tables, WindowTables):
            rates = self._loss.rates(lost, records)
            changes = rates.indptr.astype(np.int64), rates.indices.astype(np.int32), rates.data
        else:
            priors = ShotPriors(
                None, self._errors, len(rows), Reports(self._loss, pack(lost), True)
            )
            changes, rows, shifted = priors.reframe(slice(0, len(rows)), rows)[:3]
        self._push_packed(rows, events.shape[1], changes=changes)
        self._flips ^= self._shifted_flips ^ shifted

    def finish(self) -> Bits:
        for name, have, room in zip(
            ("events", "reports"), self._counts, self._arrived, strict=True
        ):
            if have < room.shape[1]:
                raise ValueError(
                    f"the shot is not over: {have} {name} were pushed; expected {room.shape[1]}"
                )
        return super().finish()
