"""The parts of a model that has no two bases, and the links between them.

After an S gate, one detector sees both X and Z errors. But most faults are still the sum of two
smaller ones, as a Y error is. The few that the others are made of are the columns of one matrix.
"""

import numpy as np

from .bases import Basis
from .components import Decomposition
from .faults import Faults, combined, fault_keys, smallest_first

# Of the faults. Depolarizing noise on gates leaves about a quarter as parts. A model of one basis
# leaves over half, and its sums are hook errors, which BP should see as they are.
_MOST_PARTS = 0.42


def linked_basis(faults: Faults) -> Basis | None:
    """None if too few faults are sums. No two of `faults` have the same effect."""
    matrix, effects = faults.detectors, np.bitwise_xor(*fault_keys(faults))
    sizes = np.diff(matrix.indptr)
    start, rows = (each.astype(np.int32, copy=False) for each in (matrix.indptr, matrix.indices))
    found = Decomposition(start, rows, effects, faults.rates, matrix.shape[0])
    found.place(smallest_first(matrix))
    first, second = np.asarray(found.first), np.asarray(found.second)
    is_part = (second < 0) & (sizes > 0)
    if not 0 < is_part.sum() <= _MOST_PARTS * len(sizes):
        return None
    columns = np.append(np.where(is_part, is_part.cumsum() - 1, -1), -1)
    parts, part_of, partner_of = faults[np.flatnonzero(is_part)], columns[first], columns[second]
    ends = np.concatenate([part_of, partner_of])
    rates = combined(np.tile(faults.rates, 2)[ends >= 0], ends[ends >= 0], len(parts.rates))
    parts = Faults(parts.detectors, parts.observables, rates)
    return Basis(np.arange(matrix.shape[0]), parts, part_of, partner_of)


def finer_basis(faults: Faults, bases: list[Basis]) -> Basis | None:
    """For two groups of detectors of which one still holds X and Z together.

    Blocks that never meet are such groups, if one of them has an S gate.
    """
    if not any(linked_basis(each.parts) for each in bases):  # far quicker than on all faults
        return None
    basis, columns = linked_basis(faults), sum(len(each.parts.rates) for each in bases)
    return basis if basis and 2 * len(basis.parts.rates) <= columns else None
