"""The decoder of a circuit on packed shots, which checks none of them.

`CircuitDecoder` is its public face. Experiments, commands and adapters call it directly.
"""

import warnings
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._circuits.decoding_model import DecodingModel
from ..._circuits.error_models import USE_A_WINDOW, advising
from ..._core.bits import Piece, joined
from ..._core.features import require_together
from ..._core.inputs import Bits, Rates, true_or_false
from ..._kernels.common.base import Pool
from ..._model.errors import ErrorMap
from ..._model.faults import usual_effect
from ..._model.rounds import extents
from ..batch import borrowed, run_batch
from .explanation import Explainer
from .settings import SHOTS_PER_PIECE, fault_settings, parse_fault_method
from .shot_priors import ShotPriors
from .tables import Tables
from .windows import SHORTENS_LOOPS, Sliding, Timeline, WindowTables, one_window, periodic_tables

Stop = list[BaseException]


class Answers(NamedTuple):
    flips: Bits  # packed
    converged: NDArray[np.bool_]
    gaps: Rates | None = None
    errors: Any = None  # [shot, error]. A shot that has no explanation is not `converged`.
    undecided: NDArray[np.bool_] | None = None  # where more effort might give another answer


def check_settings(method: Any, *, both_bases: Any = True, **options: Any) -> None:
    true_or_false(both_bases, "both_bases")
    fault_settings(parse_fault_method(method), options)


def advising_on_size(sliding: Any) -> Any:
    return advising(SHORTENS_LOOPS if sliding else USE_A_WINDOW)


class PackedDecoder:
    def __init__(
        self,
        model: DecodingModel,
        method: str | None,
        sliding: Sliding | None = None,
        both_bases: bool = True,
        **options: Any,
    ) -> None:
        self.model, self.stages, self.sliding = model, parse_fault_method(method), sliding
        self.both_bases, self.options = bool(both_bases), options
        with advising_on_size(sliding or model.records):
            self._tables = self._build_tables()
        self.pool = Pool(self._tables.new_pipeline)
        if isinstance(self._tables, WindowTables):
            doubts = self._tables.doubts
        else:
            doubts = list(self._timeline.doubts(sliding)) if sliding else []
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=3)

    def _build_tables(self) -> Tables | WindowTables:
        model, sliding, settings = self.model, self.sliding, (self.stages, self.options)
        if sliding and (tables := periodic_tables(model, sliding, self.both_bases, *settings)):
            return tables
        if sliding and self._timeline.slides(sliding):
            return WindowTables(self._timeline, sliding, *settings)
        errors, reports = self.errors, model.reports
        return Tables(errors.plan, *settings, usual_effect(model.faults), errors, reports=reports)

    @property
    def errors(self) -> ErrorMap:
        """It writes all rounds out."""
        return self.model.errors(self.both_bases)

    @cached_property
    def _timeline(self) -> Timeline:
        return Timeline(self.model, self.both_bases, self.sliding and self.sliding.detector_rounds)

    @property
    def slides(self) -> bool:
        return isinstance(self._tables, WindowTables)

    @property
    def block(self) -> int:
        """Shots that are best given at a time."""
        return SHOTS_PER_PIECE if self.model.records else self._tables.block

    @property
    def is_regular(self) -> bool:
        """Whether the rounds and the bases were plain to see."""
        if isinstance(self._tables, WindowTables):
            return self._tables.is_regular
        is_declared = not self.sliding or self._timeline.found.is_declared
        return is_declared and not self.errors.plan.rejoined

    @property
    def links_one_matrix(self) -> bool:
        owner = self._tables if isinstance(self._tables, WindowTables) else self.errors.plan
        return owner.links_one_matrix

    def describe(self) -> str:
        if isinstance(self._tables, WindowTables):
            text = self._tables.describe()
        else:
            text = self.errors.plan.describe()
            if self.sliding:
                found = self._timeline.found
                text += f", {found.total} rounds {found.source}, in one window"
        return text + ", with lost atoms" * bool(self.model.records)

    @cached_property
    def _with_errors(self) -> tuple[Tables | WindowTables, Pool]:
        """For priors and explanations, which count the errors of all rounds."""
        if not (self.sliding and self.slides):
            return self._tables, self.pool
        with advising("error_rate= and explanations count the errors of all rounds"):
            tables = WindowTables(self._timeline, self.sliding, self.stages, self.options, True)
        return tables, Pool(tables.new_pipeline)

    @property
    def stream_pool_with_priors(self) -> Pool:
        return self._with_errors[1] if self.slides else self.stream_pool

    @cached_property
    def rounds_of_errors(self) -> NDArray[np.intp]:
        """That in which each begins, or -1."""
        first = extents(self.errors.plan.faults.detectors, self._timeline.found.rounds)[0]
        return np.append(first, -1)[self.errors.fault_of]

    @cached_property
    def stream_pool(self) -> Pool:
        """Of `Windows`, with or without a window."""
        if isinstance(self._tables, WindowTables):
            return self.pool
        return Pool(partial(one_window, self._tables, self.model, self._timeline.found.total))

    def decode(
        self,
        events: Bits,
        lost: Bits | None = None,
        error_rate: Any = None,
        *,
        gaps: bool = False,
        errors: bool = False,
        threads: int = 1,
        stop: Stop | None = None,
    ) -> Answers:
        """Events, reports and priors in; flips, and on request gaps and errors, out."""
        require_together(window=self.slides, gaps=gaps)
        has_errors, shots = errors or error_rate is not None, len(events)
        tables, pool = self._with_errors if has_errors else (self._tables, self.pool)
        priors = None if error_rate is None else ShotPriors(error_rate, self.errors, shots)
        converged, undecided = np.zeros((2, shots), dtype=np.uint8)
        flips = np.empty((shots, tables.flip_bytes), dtype=np.uint8)
        measured = np.empty(shots) if gaps else None
        explainer, explained = self._explainer if errors else None, {}

        def decode_rows(pipeline: Any, start: int, end: int, failures: Stop | None) -> int:
            span = slice(start, min(end, start + (priors.piece if priors else self.block)))
            rows, reports = events[span], None if lost is None else lost[span]
            own = priors.reframe(span, rows) if priors else None
            found = np.zeros((len(rows), tables.correction_bytes), np.uint8) if errors else None
            answers = converged[span], flips[span], None if measured is None else measured[span]
            changes, seen, shifted = own[:3] if own else (None, rows, 0)
            pipeline.decode_rows(
                seen, *answers, found, None, changes, failures, reports, undecided[span]
            )
            if own:
                flips[span] ^= shifted
            if explainer and found is not None:
                explained[start] = explainer.explain(
                    rows, reports, own, found, flips[span], converged[span]
                )
            return span.stop

        run_batch(pool, decode_rows, shots, threads, SHOTS_PER_PIECE // 8, stop)
        found = None
        if errors:
            none = sp.csr_matrix((0, len(self.errors.fault_of)), dtype=np.uint8)
            found = sp.vstack([none, *map(explained.get, sorted(explained))], "csr")
        return Answers(flips, converged.view(bool), measured, found, undecided.view(bool))

    @cached_property
    def _explainer(self) -> Explainer:
        tables, plan = self._with_errors[0], self.errors.plan
        if isinstance(tables, WindowTables):
            parts = sp.vstack(tables.parts_of_corrections, "csr")
        else:
            parts = plan.parts_of_corrections([len(each.parts.rates) for each in plan.bases])
        return Explainer(self.errors, parts, self.model.loss, not self.slides)

    def decode_pieces(self, pieces: Iterable[Piece], shots: int, gaps: bool, stop: Stop) -> Answers:
        """As `decode`, on shots that come in pieces. With a window, none is held whole."""
        if gaps or not self.slides:
            whole = joined(list(pieces))
            return self.decode(whole.events, whole.lost, gaps=gaps, stop=stop)
        flips = np.empty((shots, self._tables.flip_bytes), dtype=np.uint8)
        converged, undecided = np.zeros((2, shots), dtype=np.uint8)
        with borrowed(self.pool) as windows:
            progress = windows.start(shots)
            for piece in pieces:
                if stop:
                    raise stop[0]
                windows.push_piece(progress, piece, flips, converged, stop, None, undecided)
        return Answers(flips, converged.view(bool), undecided=undecided.view(bool))
