"""From the corrections of the bases back to errors of the model."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.bits import unpack
from ..._core.inputs import Bits, Rates
from ..._model.bases import Basis, whole_basis
from ..._model.errors import ErrorMap
from .fault_decoder import FaultDecoder
from .predictor import Answers
from .shot_priors import ShotPriors

Indices = NDArray[np.intp]
_IMPOSSIBLE_NATS = 100.0


class _Cover:
    """Each error has up to three *marks*: its part in each basis, and its herald."""

    def __init__(self, errors: ErrorMap, bases: list[Basis], first_bit: int) -> None:
        marks, self._spans, self._count = [], [], 0
        for basis in bases:
            parts, size = np.append(basis.part_of, -1)[errors.fault_of], len(basis.parts.rates)
            marks.append(np.where(parts < 0, -1, parts + self._count))
            self._spans.append(slice(first_bit, first_bit + size))
            self._count, first_bit = self._count + size, first_bit + -(-size // 8) * 8
        marks.append(np.where(errors.herald_of < 0, -1, errors.herald_of + self._count))
        self._marks, self.end_bit = np.column_stack(marks), first_bit
        self._count += errors.cases.shape[0]
        last = self._marks.max(axis=1)
        usable = np.flatnonzero((last >= 0) & ~errors.is_left_out)
        shape = self._count, len(last)
        self._by_last = sp.csr_matrix((np.ones(len(usable), bool), (last[usable], usable)), shape)

    def errors(self, corrections: Bits, heralds: Bits, rates: Rates) -> list[int]:
        """Those that have each mark of the shot once. Heralded, then joint errors go first."""
        left = np.concatenate([*(corrections[span] for span in self._spans), heralds, [1]]) > 0
        errors = self._by_last[np.flatnonzero(left[:-1])].indices
        errors = errors[left[self._marks[errors]].all(axis=1)]
        marks, chances = self._marks[errors], rates[errors]
        costs = -np.log(np.maximum(chances / (1 - chances), np.exp(-_IMPOSSIBLE_NATS))).round(6)
        alone, single = np.full(len(left), _IMPOSSIBLE_NATS), (marks >= 0).sum(axis=1) == 1
        np.minimum.at(alone, marks[single].max(axis=1), costs[single])
        alone[-1] = 0
        savings, heralded = alone[marks].sum(axis=1) - costs, (marks[:, -1] >= 0) & ~single
        order, chosen = np.lexsort((-savings, ~heralded)), []
        taken: set[int] = set()
        for error, own in zip(errors[order].tolist(), marks[order].tolist(), strict=True):
            if taken.isdisjoint(own):
                taken.update(mark for mark in own if mark >= 0)
                chosen.append(error)
        return chosen


class Explainer:
    def __init__(self, errors: ErrorMap) -> None:
        self._errors, self._cover = errors, _Cover(errors, errors.plan.bases, 0)

    @cached_property
    def _whole_cover(self) -> _Cover:
        return _Cover(self._errors, [whole_basis(self._errors.plan.faults)], self._cover.end_bit)

    @cached_property
    def _solver(self) -> FaultDecoder:
        """For what no error covers, such as a part that is no error by itself."""
        source = self._errors.source
        matrix = sp.vstack([source.detectors, source.observables])
        return FaultDecoder(matrix, "bp+repair", error_rate=self._errors.folded_rates)

    def explain(
        self, events: Bits, answers: Answers, priors: ShotPriors | None
    ) -> Iterator[Indices | None]:
        """For each shot its errors, or None if it halts."""
        assert answers.corrections is not None
        model = self._errors
        for shot, converged in enumerate(answers.converged):
            if not converged:
                yield None
                continue
            span, rates, is_usual = (
                slice(shot, shot + 1),
                model.folded_rates,
                model.source.rates > 0.5,
            )
            usual_events, usual_flips = model.effect(np.flatnonzero(is_usual))
            seen, flips = events[span], answers.flips[span]
            cases: dict[int, int] = {}
            if priors:
                _, errors, given = priors.stored(span)
                is_usual[errors] = given > 0.5
                (_, errors, changed), seen, shifted, cases, voided = priors.reframe(span, seen)
                if voided is not None:
                    np.logical_xor.at(is_usual, voided, True)
                rates, flips = rates.copy(), (flips ^ shifted).astype(np.uint8)
                rates[errors] = changed
            row = unpack(answers.corrections[shot], 8 * answers.corrections.shape[1])
            found = self._errors_of(seen[0] ^ usual_events, flips[0] ^ usual_flips, row, rates)
            if found is not None:
                found = np.array([cases.get(each, each) for each in found.tolist()], dtype=np.intp)
                found = np.setxor1d(found, np.flatnonzero(is_usual))
            yield found

    def _errors_of(self, events: Bits, flips: Bits, row: Bits, rates: Rates) -> Indices | None:
        model = self._errors
        heralds = model.heralds.multiply(events[None])[0]
        cover = self._whole_cover if row[self._cover.end_bit :].any() else self._cover
        chosen = cover.errors(row, unpack(heralds, model.cases.shape[0]), rates)
        errors = np.array(self._absorbed(chosen, rates), dtype=np.intp)
        own_events, own_flips = model.effect(errors)
        left = np.append(
            unpack(events ^ own_events, model.source.detectors.shape[0]),
            unpack(flips ^ own_flips, model.source.observables.shape[0]),
        )
        if not left.any():
            return errors
        rest = self._solver.decode_detailed(left, error_rate=rates)
        return np.setxor1d(errors, np.flatnonzero(rest.correction)) if rest.converged else None

    def _absorbed(self, chosen: list[int], rates: Rates) -> list[int]:
        """An erasure's X and a plain Z on its qubit are its Y."""
        cases, effects, herald_of = self._errors.cases, self._errors.effects, self._errors.herald_of
        plain = {effects[error]: error for error in chosen if herald_of[error] < 0}
        kept = []
        for error in (each for each in chosen if herald_of[each] >= 0):
            for case in cases.indices[slice(*cases.indptr[herald_of[error] :][:2])].tolist():
                if rates[case] and plain.pop(effects[case] ^ effects[error], None) is not None:
                    error = case
            kept.append(error)
        return [*kept, *plain.values()]
