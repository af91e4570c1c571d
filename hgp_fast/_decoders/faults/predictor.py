"""Batches of packed shots, through the compiled pipeline of a plan."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Bits, Rates
from ..._kernels.common.base import Pool
from ..batch import run_batch
from .settings import SHOTS_PER_PIECE
from .shot_priors import ShotPriors
from .tables import Tables
from .windows import WindowTables

Stop = list[BaseException]


class Answers(NamedTuple):
    flips: Bits  # packed
    converged: NDArray[np.bool_]
    gaps: Rates | None
    corrections: Bits | None  # packed, of every basis


class Predictor:
    def __init__(self, tables: Tables | WindowTables) -> None:
        self.tables, self.pool = tables, Pool(tables.new_pipeline)

    def predict_shot(self, events: Bits, observables: int) -> Bits:
        """Unpacked, and with nothing else asked for."""
        flips, pipeline = np.empty(observables, dtype=np.uint8), self.pool.take()
        pipeline.predict_shot(events, flips)
        self.pool.give_back(pipeline)
        return flips

    def predict(
        self,
        events: Bits,
        threads: int = 1,
        *,
        gaps: bool = False,
        corrections: bool = False,
        priors: ShotPriors | None = None,
        stop: Stop | None = None,
    ) -> Answers:
        shots, tables = len(events), self.tables
        converged = np.empty(shots, dtype=np.uint8)
        flips = np.empty((shots, tables.flip_bytes), dtype=np.uint8)
        measured = np.empty(shots) if gaps else None
        found = np.zeros((shots, tables.correction_bytes), np.uint8) if corrections else None

        def decode_rows(pipeline: Any, start: int, end: int, failures: Stop | None) -> int:
            span = slice(start, min(end, start + (priors.piece if priors else tables.block)))
            answers = [None if each is None else each[span] for each in (flips, measured, found)]
            if not priors:
                pipeline.decode_rows(events[span], converged[span], *answers, stop=failures)
                return span.stop
            changes, rows, shifted_flips = priors.reframe(span, events[span])[:3]
            pipeline.decode_rows(rows, converged[span], *answers, changes=changes, stop=failures)
            flips[span] ^= shifted_flips
            return span.stop

        run_batch(self.pool, decode_rows, shots, threads, SHOTS_PER_PIECE // 8, stop)
        return Answers(flips, converged.view(bool), measured, found)
