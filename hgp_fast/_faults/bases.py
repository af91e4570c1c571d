"""Split an error model into its two bases, from its faults alone.

A Y error shows in both bases, and is the sum of an X and a Z fault that the model has too. So the
detectors fall into two groups, and each fault into a part in each, which is a fault by itself.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import Rates
from .components import components
from .model import Faults, column_keys, combined, fault_keys, row_keys

# A part keeps this share of its plain prior, in case the other basis was decoded wrongly.
_PLAIN_SHARE = 0.2
_LEAST_LONE_DETECTORS = 4


@dataclass(frozen=True, eq=False)
class Basis:
    rows: NDArray[np.intp]  # its detectors in the whole model
    parts: Faults  # on those rows, with the probability of each part from all faults that have it
    part_of: NDArray[np.intp]  # for each fault of the whole model, or -1


class _Kinds:
    """The distinct sets of detectors that faults have, and the likeliest fault with each."""

    def __init__(self, faults: Faults) -> None:
        keys, self.flips = fault_keys(faults)
        by_rate = np.argsort(-faults.rates, kind="stable")
        self.keys, first, self.counts = np.unique(
            keys[by_rate], return_index=True, return_counts=True
        )
        self.likeliest = by_rate[first]

    def find(self, keys: NDArray[np.uint64]) -> NDArray[np.intp]:
        """The likeliest fault with each set of detectors, or -1."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where((self.keys[places] == keys) & (keys != 0), self.likeliest[places], -1)


def split_bases(faults: Faults) -> list[Basis]:
    """Two bases, or the whole model as one. No two of `faults` have the same effect."""
    kinds = _Kinds(faults)
    second = _in_second_basis(faults.detectors, _components(faults, kinds))
    if second.any():
        bases = [_basis(faults, kinds, chosen) for chosen in (~second, second)]
        if all(bases):
            return [basis for basis in bases if basis]
    whole = _basis(faults, kinds, np.ones(len(second), dtype=bool))
    assert whole  # Each fault is its own part.
    return [whole]


def influence(faults: Faults, source: Basis, target: Basis) -> tuple[sp.csr_matrix, Rates]:
    """P(part of `target` | part of `source`), and each part's prior with no partner flipped."""
    linked = (source.part_of >= 0) & (target.part_of >= 0)
    pairs = source.part_of[linked], target.part_of[linked]
    shape = len(source.parts.rates), len(target.parts.rates)
    given = sp.csr_matrix((faults.rates[linked] / source.parts.rates[pairs[0]], pairs), shape)
    alone = (source.part_of < 0) & (target.part_of >= 0)
    quiet = combined(faults.rates[alone], target.part_of[alone], shape[1])
    return given, quiet + _PLAIN_SHARE * (target.parts.rates - quiet)


def _components(faults: Faults, kinds: _Kinds) -> NDArray[np.int32]:
    matrix = faults.detectors
    return components(
        matrix.indptr.astype(np.int32, copy=False),
        matrix.indices.astype(np.int32, copy=False),
        np.argsort(np.diff(matrix.indptr), kind="stable").astype(np.int64),
        row_keys(matrix.shape[0]),
        kinds.flips,
        kinds.keys,
        kinds.flips[kinds.likeliest],
        (kinds.counts > 1).view(np.uint8),
    )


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
    ones = np.ones(detectors.nnz, dtype=np.float32)
    entries = ones, groups.astype(np.int32)[detectors.indices], detectors.indptr.copy()
    touched = sp.csr_matrix(entries, shape=(detectors.shape[1], len(sizes)))
    touched.sum_duplicates()
    touched.data[:] = 1
    shared = (touched.T @ touched).tocsr()
    sides = np.zeros(len(sizes))
    for group in ranked.tolist():
        span = slice(*shared.indptr[group : group + 2])
        pull = shared.data[span] @ sides[shared.indices[span]]
        sides[group] = 1 if pull < 0 or (pull == 0 and group != ranked[1]) else -1
    return (sides[groups] < 0) | alone


def _basis(faults: Faults, kinds: _Kinds, chosen: NDArray[np.bool_]) -> Basis | None:
    """None if some fault's part on the `chosen` detectors is no fault by itself."""
    keys = column_keys(faults.detectors, row_keys(len(chosen)) * chosen)
    stand_ins, present = kinds.find(keys), keys != 0
    if (stand_ins[present] < 0).any():
        return None
    columns, numbers = np.unique(stand_ins[present], return_inverse=True)
    part_of = np.full(len(keys), -1)
    part_of[present] = numbers
    rows, pure = np.flatnonzero(chosen), faults[columns]
    rates = combined(faults.rates[present], numbers, len(columns))
    return Basis(rows, Faults(pure.detectors[rows], pure.observables, rates), part_of)
