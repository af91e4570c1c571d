"""Cut a plan into sliding windows, each a plan of its own: see _kernels/faults/windows.pxd.

A window has the parts whose first round lies in it, less their rows beyond it. Each basis commits
its own parts: those whose first round lies in the window's oldest. A basis that only informs the
other lags behind, so that a wanted part still has its partners of the round before.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import Rates
from .bases import Basis
from .components import KeyTable
from .errors import ErrorMap
from .faults import Faults, combined, fault_keys, mod_2, observable_keys
from .heralds import Heralds
from .plan import Plan, Readout
from .reports import Reports
from .rounds import Rounds, extents

Indices = NDArray[np.intp]


class WindowErrors(NamedTuple):
    """As in ErrorMap, for a range of the model's errors."""

    folded_rates: Rates
    fault_of: Indices
    herald_of: Indices
    cases: sp.csr_matrix


class Step(NamedTuple):
    """As in _kernels/faults/windows.pxd."""

    first: int
    stop: int
    first_record: int
    stop_record: int
    first_error: int
    rounds: int


class Window(NamedTuple):
    plan: Plan
    errors: WindowErrors | None
    reports: Reports | None
    step: Step

    def digest(self) -> bytes:
        """Equal for windows that are decoded alike."""
        plan, digest = self.plan, hashlib.sha256()
        arrays: list[Any] = [
            *plan.readout[:4],
            plan.heralds.cases,
            plan.heralds.totals,
            plan.fragile,
            plan.faults.rates,
        ]
        for basis in plan.bases:
            arrays += [*vars(basis.parts).values(), *basis.ends, basis.effects, basis.deferred]
        arrays += [*(self.errors or ()), *(self.reports or ())]
        for array in (each for each in arrays if each is not None):
            digest.update(str(array.shape).encode())
            for piece in (
                (array.indptr, array.indices, array.data) if sp.issparse(array) else [array]
            ):
                digest.update(piece.tobytes())
        return digest.digest()


class _Span(NamedTuple):
    """In rounds. A carry covers `reach` of them, from `start` or from `following`."""

    start: int
    following: int
    stop: int
    reach: int
    deferred: int


class _ByRound:
    """Items in the order of their rounds."""

    def __init__(self, rounds: Rounds) -> None:
        self.order = np.argsort(rounds, kind="stable")
        self.rounds = rounds[self.order]

    def within(self, start: int, stop: int) -> slice:
        return slice(*np.searchsorted(self.rounds, [max(start, 0), stop]).tolist())


class _SortedBasis:
    def __init__(self, basis: Basis, rounds: Rounds) -> None:
        own = rounds[basis.rows]
        self.rows, self.parts = _ByRound(own), _ByRound(extents(basis.parts.detectors, own)[0])
        self.plan_rows, parts = basis.rows[self.rows.order], basis.parts[self.parts.order]
        self.matrix = replace(parts, detectors=parts.detectors[self.rows.order])
        self.matrix.detectors.sort_indices()
        self.ends = np.append(self.parts.order.argsort(), -1)[np.array(basis.ends)]

    def cut(self, span: _Span, faults: Indices, above: int, outputs: int) -> Basis:
        """Its carry starts so far `above` in the `outputs`. Its rows are the whole plan's."""
        rows, columns = (each.within(span.start, span.stop) for each in (self.rows, self.parts))
        whole, observables = self.matrix.detectors[:, columns], self.matrix.observables[:, columns]
        committed = self.parts.rounds[columns] < span.following
        carry = whole[self.rows.within(span.following, span.following + span.reach)]
        flips = _placed(observables, 0, outputs) + _placed(carry, above, outputs)
        flips = (flips @ sp.diags(committed, dtype=np.uint8)).tocsc()
        flips.eliminate_zeros()
        flips.sort_indices()
        parts = Faults(whole[rows], flips, self.matrix.rates[columns])
        # Parts that differ only beyond the window are one. The order must not depend on the place.
        keys, effects = np.bitwise_xor(*fault_keys(parts)), observable_keys(observables)
        order = np.lexsort(
            (effects, -parts.rates, keys, parts.detectors.indices[parts.detectors.indptr[:-1]])
        )
        is_first = np.diff(keys[order], prepend=~keys[order[:1]]) != 0
        merged_into = np.empty(len(order), dtype=np.intp)
        merged_into[order] = np.cumsum(is_first) - 1
        kept = order[is_first]
        parts = replace(
            parts[kept], rates=combined(parts.rates[order], merged_into[order], len(kept))
        )
        own = self.ends[:, faults]
        own = np.where((columns.start <= own) & (own < columns.stop), own - columns.start, -1)
        deferred = self.rows.rounds[rows] >= span.deferred
        commits = np.where(committed, self.parts.order[columns], -1)[kept]
        ends = np.append(merged_into, -1)[own]
        if len(ends) == 2:  # Two parts that have become one cancel.
            ends = np.where(ends[0] == ends[1], -1, np.sort(ends, axis=0)[::-1])
        part_of, partner_of = ends[0], ends[1] if len(ends) == 2 else None
        return Basis(
            self.plan_rows[rows], parts, part_of, partner_of, effects[kept], deferred, commits
        )


class Cutter:
    """`rounds` has an entry for each row of the plan. The last two are in constants.csv."""

    def __init__(
        self, plan: Plan, rounds: Rounds, window: int, commit: int, lookahead: int, lag: int
    ) -> None:
        self._plan, self.total = plan, int(rounds.max(initial=0)) + 1
        low, high = extents(plan.faults.detectors, rounds)
        reach = int((high - low).max(initial=0))
        if commit + reach > window:
            raise ValueError(
                f"a fault spans {reach + 1} rounds, which a window of {window} that commits "
                f"{commit} would cut; expected window={commit + reach} or more"
            )
        # The last window may have one round more, as that of a readout.
        starts = range(0, max(self.total - window - 1, 0) + commit, commit)
        self._spans = [
            _Span(at, at + commit, at + window, reach, at + commit + lookahead)
            for at in starts[:-1]
        ]
        self._spans.append(_Span(starts[-1], self.total, self.total, reach, self.total))
        self._bases, self._faults = (
            [_SortedBasis(each, rounds) for each in plan.bases],
            _ByRound(low),
        )
        informs = plan.linked and len(plan.wanted) == 1
        self._lags = [
            lag * (informs and side not in plan.wanted) for side in range(len(plan.bases))
        ]
        self._cases, self._flips = plan.heralds.cases.tocsc(), plan.readout.flips.tocsc()
        self._fragile = None if plan.fragile is None else extents(plan.fragile, rounds)

    def windows(self, errors: ErrorMap | None, reports: Reports | None) -> Iterator[Window]:
        of_errors, before, records_before = _ErrorRanges(errors) if errors else None, 0, 0
        ranges, parities = self._ranges()
        records = [(0, 0)] * len(ranges)
        if of_errors and reports:
            spans = [of_errors.span_of(*self._members(span)) for span in self._spans]
            records = _record_ranges(reports, spans, ranges)
        for span, (first, stop), own_parities, (first_record, stop_record) in zip(
            self._spans, ranges, parities, records, strict=True
        ):
            plan, faults, fault_of = self._plan_of(span, first, before, stop, own_parities)
            own, table, cut = slice(0, 0), None, None
            if of_errors:
                own = of_errors.span_of(faults, plan.heralds.rows)
                table = of_errors.cut(own, faults, fault_of, plan.heralds.rows)
            step = Step(first, stop, first_record, stop_record, own.start, span.following)
            if reports:
                cut = _cut_reports(reports, step, own, records_before, plan.readout.rows.shape[1])
            yield Window(plan, table, cut, step)
            before, records_before = stop, stop_record

    def _plan_of(
        self, span: _Span, first: int, before: int, stop: int, parities: sp.csr_matrix
    ) -> tuple[Plan, Indices, Indices]:
        """It reads the detectors from `first` to `stop`. Those from `before` on are new.

        Also the whole plan's faults that it may have, and which of its own each is.
        """
        plan = self._plan
        faults, heralds = self._members(span)
        bases, carried, passed = self._cut_bases(span, faults)
        rows = np.concatenate([each.rows for each in bases])
        joint, bases, fault_of = _joined(bases, plan.faults.rates[faults])
        cases = self._cases[:, faults].tocoo()
        seen = fault_of[cases.col] >= 0
        places = np.searchsorted(heralds, cases.row[seen]), fault_of[cases.col[seen]]
        cases = sp.csr_matrix((cases.data[seen], places), (len(heralds), len(joint.rates)))
        # Each event flips observables in the first window that has it.
        new = _placed(self._flips[:, before:stop].T, before - first, stop - first).T
        pieces = [plan.readout.rows[rows], plan.readout.heralds[heralds], parities]
        pieces = [each[:, first:stop] for each in pieces]
        pieces.insert(2, _placed(new, 0, passed.shape[0]))
        nothing = (
            sp.csr_matrix((pieces[at].shape[0], carried.shape[1]), dtype=np.uint8) for at in (1, 3)
        )
        carries = carried, next(nothing), passed, next(nothing)
        joined = [sp.hstack(pair, "csr", np.uint8) for pair in zip(carries, pieces, strict=True)]
        readout = Readout._make([*joined, plan.readout.detectors[rows]])
        own = replace(
            plan,
            faults=joint,
            heralds=Heralds(heralds, cases, plan.heralds.totals[heralds]),
            readout=readout,
            bases=bases,
            fragile=self._fragile_in(span, rows),
            commits_both=plan.linked and len(bases) == 2 and span.following < self.total,
        )
        return replace(own, linked=plan.linked and own.has_links), faults, fault_of

    def _own_spans(self, span: _Span) -> Iterator[tuple[_SortedBasis, _Span]]:
        for basis, lag in zip(self._bases, self._lags, strict=True):
            following = span.following - lag * (span.following < self.total)
            yield basis, span._replace(start=span.start - lag, following=following)

    def _members(self, span: _Span) -> tuple[Indices, Indices]:
        """The faults that may have a part in it, and their heralds."""
        start = span.start - span.reach - max(self._lags)
        faults = self._faults.order[self._faults.within(start, span.stop)]
        return faults, np.unique(self._cases[:, faults].indices).astype(np.intp)

    def _ranges(self) -> tuple[list[list[int]], list[sp.csr_matrix]]:
        """The detectors that each window reads, which never go back; and its parities."""
        readout, firsts, stops = self._plan.readout, [], []
        count = readout.rows.shape[1]
        for span in self._spans:
            rows = [
                each.plan_rows[each.rows.within(own.start, own.stop)]
                for each, own in self._own_spans(span)
            ]
            read = np.append(
                readout.rows[np.concatenate(rows)].indices,
                readout.heralds[self._members(span)[1]].indices,
            )
            firsts.append(read.min(initial=count))
            stops.append(read.max(initial=-1) + 1)
        stop = np.maximum.accumulate([*stops[:-1], count])
        first = np.minimum(firsts, [0, *stop[:-1]])
        parities = readout.parities.tocsr()
        low, high = extents(parities, np.arange(count))
        owner = np.searchsorted(stop, high, "right")
        np.minimum.at(first, owner, low)
        first = np.minimum.accumulate(first[::-1])[::-1]
        return np.column_stack([first, stop]).tolist(), [
            parities[owner == at] for at in range(len(stop))
        ]

    def _cut_bases(
        self, span: _Span, faults: Indices
    ) -> tuple[list[Basis], sp.csr_matrix, sp.csr_matrix]:
        """Also where the carry goes: into the rows, and on into the next carry."""
        spans = list(self._own_spans(span))
        outgoing = [
            each.rows.within(own.following, own.following + own.reach) for each, own in spans
        ]
        above = -(-self._plan.faults.observables.shape[0] // 8) * 8
        outputs = above + sum(each.stop - each.start for each in outgoing)
        bases, carried, passed = [], [], []
        for (basis, own), goes in zip(spans, outgoing, strict=True):
            came = basis.rows.within(own.start, own.start + own.reach)
            bases.append(basis.cut(own, faults, above, outputs))
            width, height = came.stop - came.start, goes.stop - goes.start
            identity = sp.identity(width, np.uint8, "csr")
            carried.append(_placed(identity, 0, len(bases[-1].rows)))
            passed.append(_placed(identity[min(goes.start - came.start, width) :], above, outputs))
            above += height
        both = sp.block_diag(carried, "csr", np.uint8), sp.hstack(passed, "csr", np.uint8)
        for each in both:
            each.resize(each.shape[0], -(-each.shape[1] // 8) * 8)
        return bases, *both

    def _fragile_in(self, span: _Span, rows: Indices) -> sp.csc_matrix | None:
        if self._plan.fragile is None or self._fragile is None:
            return None
        low, high = self._fragile
        own = self._plan.fragile[:, (span.start <= low) & (high < span.stop)][rows].tocsc()
        own.sort_indices()
        order = np.argsort(observable_keys(own))
        return own[:, order]


def _joined(bases: list[Basis], rates: Rates) -> tuple[Faults, list[Basis], Indices]:
    """One fault for each pair of parts; the bases on those; and where each old fault went."""
    sizes = [len(each.parts.rates) + 1 for each in bases for _ in each.ends]
    pairs = np.ravel_multi_index([end + 1 for each in bases for end in each.ends], sizes)
    distinct, fault_of = np.unique(np.append(pairs, 0), return_inverse=True)
    rates, fault_of = combined(rates, fault_of[:-1], len(distinct))[1:], fault_of[:-1] - 1
    found, ends, top = [], iter(np.unravel_index(distinct[1:], sizes)), 0
    for basis in bases:
        part_of = next(ends) - 1
        partner_of = None if basis.partner_of is None else next(ends) - 1
        rows = top + np.arange(len(basis.rows))
        found.append(replace(basis, rows=rows, part_of=part_of, partner_of=partner_of))
        top += len(rows)
    detectors = sp.vstack([_sums(each.parts.detectors, each.ends) for each in found], "csc")
    flips = [_sums(each.parts.observables, each.ends) for each in found]
    return Faults(detectors, mod_2(sum(flips[1:], flips[0])), rates), found, fault_of


def _sums(matrix: sp.csc_matrix, ends: list[Indices]) -> sp.csc_matrix:
    """For each fault, of the columns of its parts."""
    padded = _placed(matrix.T, 1, matrix.shape[1] + 1)
    return mod_2(sum((padded[each + 1] for each in ends[1:]), padded[ends[0] + 1])).T


def _placed(matrix: sp.spmatrix, above: int, height: int) -> sp.csr_matrix:
    """With empty rows above and below."""
    rows = matrix.tocsr()
    starts = np.pad(rows.indptr, (above, height - above - rows.shape[0]), "edge")
    return sp.csr_matrix((rows.data, rows.indices, starts), (height, rows.shape[1]))


class _ErrorRanges:
    def __init__(self, errors: ErrorMap) -> None:
        self._errors, numbers = errors, np.arange(len(errors.fault_of))
        seen, shape = errors.fault_of >= 0, (len(errors.plan.faults.rates), len(numbers))
        by_fault = sp.csr_matrix((seen[seen], (errors.fault_of[seen], numbers[seen])), shape)
        self._of_faults, self._of_heralds = (
            extents(by_fault, numbers),
            extents(errors.cases, numbers),
        )

    def span_of(self, faults: Indices, heralds: Indices) -> slice:
        """The range of their errors."""
        ends = [each[faults] for each in self._of_faults]
        ends += [each[heralds] for each in self._of_heralds]
        return _span_of(np.concatenate(ends)) or slice(0, 0)

    def cut(self, own: slice, faults: Indices, fault_of: Indices, heralds: Indices) -> WindowErrors:
        errors = self._errors
        return WindowErrors(
            errors.folded_rates[own],
            np.append(fault_of, -1)[_places(faults, errors.fault_of[own])],
            _places(heralds, errors.herald_of[own]),
            errors.cases[heralds][:, own],
        )


def _span_of(numbers: Indices) -> slice | None:
    numbers = numbers[numbers >= 0]
    return slice(int(numbers.min()), int(numbers.max()) + 1) if len(numbers) else None


def _record_ranges(
    reports: Reports, errors: list[slice], detectors: list[list[int]]
) -> list[tuple[int, int]]:
    """Those that bear on each window's errors or events. They never go back, and leave no gap."""
    records = np.arange(len(reports.of_atoms))
    of_errors, of_events = (np.array(extents(each.tocsc(), records)) for each in reports[:2])
    spans = [
        _span_of(np.append(of_errors[:, own], of_events[:, first:stop])) or slice(len(records), 0)
        for own, (first, stop) in zip(errors, detectors, strict=True)
    ]
    stops = np.maximum.accumulate([*(each.stop for each in spans[:-1]), len(records)])
    firsts = np.minimum([each.start for each in spans], [0, *stops[:-1]])
    return list(
        zip(np.minimum.accumulate(firsts[::-1])[::-1].tolist(), stops.tolist(), strict=True)
    )


def _cut_reports(reports: Reports, step: Step, errors: slice, before: int, width: int) -> Reports:
    """A record flips observables in the first window that has it, so from `before` on."""
    records = slice(step.first_record, step.stop_record)
    events = reports.events[records][:, step.first : step.stop].T
    return Reports(
        reports.raised[records][:, errors],
        _placed(events, width - events.shape[0], width).T.tocsr(),
        _placed(reports.flips[before : records.stop], before - records.start, events.shape[1]),
        reports.of_atoms[records],
    )


def _places(members: Indices, items: Indices) -> Indices:
    """Of each item among the members, or -1."""
    return KeyTable(_hashed(members)).places(_hashed(items))


def _hashed(numbers: Indices) -> NDArray[np.uint64]:
    return (numbers + 2).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
