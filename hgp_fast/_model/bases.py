"""Split an error model into its two bases, from its faults alone.

A Y error shows in both bases, and is the sum of an X and a Z fault that the model has too. So the
detectors fall into two groups, and each fault into a part in each. A fault is *odd* if one of its
parts is no fault by itself. That part gets a column all the same, so nothing is dropped.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .components import Grouping, KeyTable
from .faults import (
    Faults,
    column_keys,
    combined,
    fault_keys,
    mod_2,
    observable_keys,
    row_keys,
    smallest_first,
)

Indices = NDArray[np.intp]
Labels = NDArray[np.int32]

_LEAST_LONE_DETECTORS = 4
# Of the expected faults. With more, the groups are no bases.
_MOST_ODD_SHARE = 0.02
# Of the faults between two groups that guard one observable. Between X and Z, most are Y errors.
_MOST_STRAY_SHARE = 1 / 8
# Of the detectors. Two groups of this size are not united by a stray fault.
_LARGE_SHARE = 1 / 8


@dataclass(frozen=True, eq=False)
class Basis:
    rows: NDArray[np.intp]  # its detectors in the whole model
    parts: Faults  # on those rows, with the probability of each part from all faults that have it
    part_of: NDArray[np.intp]  # for each fault of the whole model, or -1
    partner_of: NDArray[np.intp] | None = None  # its other part, where that is in this matrix too
    # In a window, whose parts flip more than observables: a word for the observables of each, the
    # rows that a later window decides, and the whole model's part that each commits, or -1.
    effects: NDArray[np.uint64] | None = None
    deferred: NDArray[np.bool_] | None = None
    commits: NDArray[np.intp] | None = None

    @property
    def ends(self) -> list[NDArray[np.intp]]:
        return [self.part_of] + ([] if self.partner_of is None else [self.partner_of])


class Kinds:
    """The distinct sets of detectors that faults have, and the likeliest fault with each."""

    def __init__(self, faults: Faults) -> None:
        self.keys, self.flips = fault_keys(faults)
        distinct, self.of_fault, self.counts = np.unique(
            self.keys, return_inverse=True, return_counts=True
        )
        self.table = KeyTable(distinct)
        self.likeliest = np.empty(len(distinct), dtype=np.intp)
        self.likeliest[self.of_fault] = np.arange(len(self.keys))
        twins = np.flatnonzero(self.counts[self.of_fault] > 1)
        twins = twins[np.argsort(-faults.rates[twins], kind="stable")]
        kinds, first = np.unique(self.of_fault[twins], return_index=True)
        self.likeliest[kinds] = twins[first]

    def find(self, keys: NDArray[np.uint64]) -> NDArray[np.intp]:
        """The likeliest fault with each set of detectors, or -1."""
        return np.where(keys != 0, np.append(self.likeliest, -1)[self.table.places(keys)], -1)


class Split(NamedTuple):
    bases: list[Basis]  # two, or the whole model as one
    is_false: bool = False  # The model is left whole, since its groups of detectors are no bases.
    is_rejoined: bool = False  # Some groups were found to be pieces of one basis.


def split_bases(faults: Faults) -> list[Basis]:
    return find_bases(faults).bases


def find_bases(faults: Faults) -> Split:
    """No two of `faults` have the same effect."""
    kinds, is_rejoined = Kinds(faults), False
    for labels, strays in _groupings(faults, kinds):
        if strays is not None and len(strays):
            labels, is_rejoined = _rejoined(faults, labels, strays)
        second = _in_second_basis(faults.detectors, labels)
        least = 1 if strays is None else _LARGE_SHARE * len(second)
        if min(second.sum(), (~second).sum()) >= least and (bases := _split(faults, kinds, second)):
            if not _are_two_sides(faults, labels, second):
                return Split([whole_basis(faults)], True, is_rejoined)
            return Split(bases, False, is_rejoined)
    return Split([whole_basis(faults)], False, is_rejoined)


def whole_basis(faults: Faults) -> Basis:
    seen = np.diff(faults.detectors.indptr) > 0
    columns = np.arange(seen.sum())
    parts = faults[np.flatnonzero(seen)]
    parts = Faults(parts.detectors, parts.observables, combined(parts.rates, columns, len(columns)))
    return Basis(np.arange(faults.detectors.shape[0]), parts, np.where(seen, seen.cumsum() - 1, -1))


def _groupings(faults: Faults, kinds: Kinds) -> Iterator[tuple[Labels, Indices | None]]:
    """Labels of the detectors: where every fault has its say, and then where strays have not."""
    matrix = faults.detectors
    rows = matrix.shape[0]
    by_size = smallest_first(matrix)

    def start() -> Grouping:
        return Grouping(
            matrix.indptr.astype(np.int32, copy=False),
            matrix.indices.astype(np.int32, copy=False),
            row_keys(rows),
            kinds.flips,
            kinds.table,
            kinds.flips[kinds.likeliest],
            (kinds.counts > 1).view(np.uint8),
        )

    grouping = start()
    grouping.join(by_size, rows)
    yield grouping.labels(), None
    grouping, by_row = start(), matrix.tocsr()
    strays = grouping.join_pieces(
        by_size,
        by_row.indptr.astype(np.int32, copy=False),
        by_row.indices.astype(np.int32, copy=False),
        kinds.keys,
        kinds.of_fault.astype(np.int64),
    )
    by_rate = strays[np.argsort(-faults.rates[strays], kind="stable")]
    grouping.join(by_rate, max(int(_LARGE_SHARE * rows), 2))
    yield grouping.labels(), strays


def _rejoined(faults: Faults, labels: Labels, strays: Indices) -> tuple[Labels, bool]:
    """Unite groups that guard one observable and often meet in strays. Also whether any did.

    The even and the odd rounds of a circuit without resets are such. Cut in two, each stray would
    open a boundary, and so a shorter way to fail.
    """
    _, groups = np.unique(labels, return_inverse=True)
    touched = _touched(faults.detectors, groups)
    weights = -_MOST_STRAY_SHARE * faults.rates
    weights[strays] += faults.rates[strays]
    one, other, excess = sp.find(sp.triu(touched.T @ sp.diags(weights) @ touched, 1))
    united = (excess > 0) & _guard_together(faults, touched, one, other)
    if not united.any():
        return labels, False
    from scipy.sparse.csgraph import connected_components  # slow to import

    pairs = sp.csr_matrix((excess[united], (one[united], other[united])), (groups.max() + 1,) * 2)
    return connected_components(pairs, directed=False)[1][groups], True


def _guard_together(
    faults: Faults, touched: sp.csr_matrix, one: Indices, other: Indices
) -> NDArray[np.bool_]:
    """For each pair of groups, whether faults within each flip one and the same observable."""
    within = np.diff(touched.indptr) == 1
    guarded = (faults.observables[:, within] @ touched[within]).tocsc()
    return np.asarray(guarded[:, one].multiply(guarded[:, other]).getnnz(0) > 0)


def _in_second_basis(detectors: sp.csc_matrix, labels: NDArray[np.int32]) -> NDArray[np.bool_]:
    """Largest first, each group joins the basis that it shares the fewest faults with.

    Detectors that are groups by themselves go opposite the largest. They are those of the basis
    that is open at both ends of time: with three rounds or fewer, all of them.
    """
    _, groups, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    alone = (sizes[groups] == 1) & (detectors.getnnz(axis=1) > 0)
    ranked = np.argsort(-sizes, kind="stable")[: (sizes > 1).sum()]
    if len(ranked) < 2:
        is_a_basis = len(ranked) and alone.sum() >= max(sizes.max() / 4, _LEAST_LONE_DETECTORS)
        return alone & bool(is_a_basis)
    if len(ranked) == 2:
        return (groups == ranked[1]) | alone
    touched = _touched(detectors, groups)
    shared = (touched.T @ touched).tocsr()
    sides = np.zeros(len(sizes))
    for group in ranked.tolist():
        span = slice(*shared.indptr[group : group + 2])
        pull = shared.data[span] @ sides[shared.indices[span]]
        sides[group] = 1 if pull < 0 or (pull == 0 and group != ranked[1]) else -1
    return (sides[groups] < 0) | alone


def _touched(detectors: sp.csc_matrix, groups: NDArray[np.intp]) -> sp.csr_matrix:
    """[fault, group]"""
    ones = np.ones(detectors.nnz, dtype=np.float32)
    entries = ones, groups.astype(np.int32)[detectors.indices], detectors.indptr.copy()
    touched = sp.csr_matrix(entries, shape=(detectors.shape[1], groups.max() + 1))
    touched.sum_duplicates()
    touched.data[:] = 1
    return touched


def _are_two_sides(faults: Faults, labels: NDArray[np.int32], second: NDArray[np.bool_]) -> bool:
    """Whether more than two groups are X and Z, and not pieces of one basis, as in subsystem codes.

    A Y error joins an X and a Z group, which guard different observables. Faults that join two
    groups in any other way speak against the split.
    """
    _, firsts, groups, sizes = np.unique(labels, True, True, True)
    if (sizes > 1).sum() <= 2:
        return True
    touched, sides = _touched(faults.detectors, groups)[:, sizes > 1], second[firsts][sizes > 1]
    one, other, rates = sp.find(sp.triu(touched.T @ sp.diags(faults.rates) @ touched, 1))
    against = (sides[one] == sides[other]) | _guard_together(faults, touched, one, other)
    return bool(rates[against].sum() <= _MOST_ODD_SHARE * faults.rates.sum())


def _split(faults: Faults, kinds: Kinds, second: NDArray[np.bool_]) -> list[Basis] | None:
    """None if too many faults are odd.

    A part flips what the likeliest fault with its detectors flips. Where the two parts of a fault
    then miss one of its observables, that goes to the basis whose own faults flip it the most.
    """
    in_second = column_keys(faults.detectors, row_keys(len(second)) * second)
    keys = [kinds.keys ^ in_second, in_second]
    joint = (keys[0] != 0) & (keys[1] != 0)
    own = np.arange(len(joint))
    stand_ins = [np.where(joint, kinds.find(each), np.where(each != 0, own, -1)) for each in keys]
    flips = np.append(kinds.flips, np.uint64(0))
    uneven = flips[stand_ins[0]] ^ flips[stand_ins[1]] != kinds.flips
    odd = np.flatnonzero(joint & (uneven | (stand_ins[0] < 0) | (stand_ins[1] < 0)))
    if faults.rates[odd].sum() > _MOST_ODD_SHARE * faults.rates.sum():
        return None
    observed = [faults.observables @ (faults.rates * ((each != 0) & ~joint)) for each in keys]
    usual = [_columns_or_zeros(faults.observables, each[odd]) for each in stand_ins]
    missed = faults.observables[:, odd] + usual[0] + usual[1]
    bases = []
    for index, chosen in enumerate((~second, second)):
        owned = (observed[1] > observed[0]) == bool(index)
        odd_flips = mod_2((usual[index] + sp.diags(owned, dtype=np.uint8) @ missed).tocsc())
        sources = stand_ins[index]
        if len(odd):
            effects = keys[index][odd] ^ observable_keys(odd_flips)
            _, first, namesakes = np.unique(effects, return_index=True, return_inverse=True)
            twins = KeyTable(kinds.keys ^ kinds.flips).places(effects)
            sources[odd] = np.where(twins >= 0, twins, odd[first][namesakes])
        bases.append(_basis(faults, chosen, sources, odd, odd_flips))
    return bases


def _columns_or_zeros(matrix: sp.csc_matrix, columns: NDArray[np.intp]) -> sp.csc_matrix:
    return matrix[:, columns] @ sp.diags(columns >= 0, dtype=np.uint8, shape=(len(columns),) * 2)


def _basis(
    faults: Faults,
    chosen: NDArray[np.bool_],
    sources: NDArray[np.intp],
    odd: NDArray[np.intp],
    odd_flips: sp.csc_matrix,
) -> Basis:
    """Each fault's part is that of its source: a fault within the basis, an odd one, or -1."""
    present, used = sources >= 0, np.zeros(len(sources), dtype=bool)
    used[sources[present]] = True
    part_of = np.where(present, (used.cumsum() - 1)[sources], -1)
    rows, columns = np.flatnonzero(chosen), np.flatnonzero(used)
    places = np.cumsum(used) - 1
    places[odd] = len(columns) + np.arange(len(odd))
    observables = sp.hstack([faults.observables[:, columns], odd_flips], "csc")[:, places[columns]]
    rates = combined(faults.rates[present], part_of[present], len(columns))
    return Basis(rows, Faults(faults.detectors[:, columns][rows], observables, rates), part_of)
