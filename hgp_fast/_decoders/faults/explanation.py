"""From the corrections of the bases back to errors of the model."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._circuits.loss.model import LossModel
from ..._core.bits import ones_of, unpack
from ..._core.inputs import Bits
from ..._kernels.faults.reports import ReportTable, WithReports
from ..._model.errors import ErrorMap
from ..._model.faults import mod_2
from .covering import Covering
from .fault_decoder import WholeDecoder
from .shot_priors import Changes, Reframed


class Explainer:
    """`parts` is [bit of a row of corrections, part]. Only whole shots have void results."""

    def __init__(
        self, errors: ErrorMap, parts: sp.csr_matrix, loss: LossModel | None, is_whole: bool
    ) -> None:
        self._errors, self._loss = errors, loss
        self._covering = Covering(errors, parts)
        if loss:
            reports = loss.reports if is_whole else loss.reports._replace(results=None)
            self._reports = ReportTable(reports, errors.folded_rates)

    @cached_property
    def _solver(self) -> WholeDecoder:
        """For what no error covers, such as a part that is no error by itself."""
        source = self._errors.source
        matrix = sp.vstack([source.detectors, source.observables])
        return WholeDecoder(matrix, "bp+repair", error_rate=self._errors.folded_rates)

    def explain(
        self,
        events: Bits,
        lost: Bits | None,
        priors: Reframed | None,
        corrections: Bits,
        flips: Bits,
        converged: NDArray[Any],
    ) -> sp.csr_matrix:
        """[shot, error]. It clears `converged` for a shot that it cannot explain."""
        model, shots = self._errors, len(events)
        seen, changes = (priors.events, priors.changes) if priors else (events, None)
        usual = np.flatnonzero(model.source.rates > 0.5)
        taken_off = [self._rows(shots, [0, len(usual)], usual)]
        if priors:
            taken_off.append(self._rows(shots, *priors.crossed))
        if self._loss and lost is not None:
            seen, changes, voided = WithReports(None, self._reports).reframe(seen, lost, changes)
            taken_off += self._errors_of_loss(self._loss, lost, voided)
        starts, errors = self._covering.errors(corrections, seen ^ model.usual_events, changes)
        if priors and priors.cases:
            rows = np.arange(shots).repeat(np.diff(starts)) * (len(priors.changes[0]) > 2)
            errors = _looked_up(rows * len(model.fault_of) + errors, errors, *priors.cases)
        found = mod_2(sum(taken_off, self._rows(shots, starts, errors)))
        listed = found.indptr.astype(np.intp), found.indices.astype(np.int32)
        left = events ^ model.detectors.add_up(*listed), flips ^ model.observables.add_up(*listed)
        rest = sp.lil_matrix(found.shape, dtype=np.uint8)
        for shot in np.flatnonzero(np.hstack(left).any(axis=1) & (converged > 0)).tolist():
            solved = self._solve([each[shot] for each in left], changes, shot)
            rest[shot, np.flatnonzero(solved.correction)], converged[shot] = 1, solved.converged
        return mod_2(sp.diags(converged, dtype=np.uint8) @ (found + rest.tocsr()))

    def _rows(self, shots: int, starts: Any, errors: Any) -> sp.csr_matrix:
        """From a list for each shot, or one for all."""
        entries = np.ones(len(errors), np.uint8), errors, starts
        rows = sp.csr_matrix(entries, (len(starts) - 1, len(self._errors.fault_of)), copy=True)
        return rows if rows.shape[0] == shots else rows[np.zeros(shots, dtype=int)]

    def _errors_of_loss(self, loss: LossModel, lost: Bits, voided: Bits) -> list[sp.csr_matrix]:
        """Those that count as happened, and those that flip the void results."""
        shot, record = ones_of(voided)
        starts = np.searchsorted(shot, np.arange(len(lost) + 1))
        results = self._rows(len(lost), starts, loss.result_errors[record])
        shot, record = ones_of(lost)
        entries = np.ones(len(shot), np.uint8), (shot, record)
        return [
            sp.csr_matrix(entries, (len(lost), loss.happened.shape[0])) @ loss.happened,
            results,
        ]

    def _solve(self, left: list[Bits], changes: Changes | None, shot: int) -> Any:
        source, rates = self._errors.source, self._errors.folded_rates.copy()
        if changes:
            own = slice(*changes[0][shot * (len(changes[0]) > 2) :][:2])
            rates[changes[1][own]] = changes[2][own]
        sizes = source.detectors.shape[0], source.observables.shape[0]
        return self._solver.decode_detailed(
            np.hstack([*map(unpack, left, sizes)]), error_rate=rates
        )


def _looked_up(wanted: Any, defaults: Any, keys: Any, values: Any) -> Any:
    order = np.argsort(keys)
    places = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[places] == wanted, values[places], defaults)
