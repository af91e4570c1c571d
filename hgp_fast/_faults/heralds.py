"""Find the heralds of an error model, and take them out of it.

A herald is a detector that one fault fires alone, and whose faults, without it, are a group under
addition: I, X, Y and Z on an erased qubit. It need not be a row. When it fires, it is a hint.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import Rates
from .bases import Basis
from .components import KeyTable
from .model import Faults, fault_keys, merged, row_keys

_GROUP_SIZES = (1, 2, 4, 8, 16)
# Priors end at 1/2, so a hint cannot say that a fault is much likelier than none.
_MOST_ODDS = 2


@dataclass(frozen=True, eq=False)
class Heralds:
    rows: NDArray[np.intp]  # their detectors in the whole model
    cases: sp.csr_matrix  # [herald, fault of the model without heralds]: its probability
    totals: Rates  # with which each fires

    def raised(self, basis: Basis) -> sp.csr_matrix:
        """[herald, part]: its probability when that herald has fired."""
        cases = self.cases.tocoo()
        parts = basis.part_of[cases.col]
        seen, shape = parts >= 0, (len(self.rows), len(basis.parts.rates))
        shares = sp.csr_matrix((cases.data[seen], (cases.row[seen], parts[seen])), shape)
        nothing = self.totals - np.bincount(cases.row[seen], cases.data[seen], shape[0])
        against = np.repeat(nothing, np.diff(shares.indptr))
        shares.data = np.minimum(shares.data / (shares.data + against), 0.5)
        return shares


def no_heralds(faults: Faults) -> Heralds:
    return Heralds(np.zeros(0, np.intp), sp.csr_matrix((0, len(faults.rates))), np.zeros(0))


def without_heralds(faults: Faults) -> tuple[Faults, Heralds]:
    """The model on its other detectors, which keep their order, and the heralds."""
    rows = _find(faults)
    if not len(rows):
        return faults, no_heralds(faults)
    members = faults.detectors.tocsr()[rows].tocoo()
    totals = np.bincount(members.row, faults.rates[members.col], len(rows)).astype(float)
    # An unheralded case needs two of the model's faults. That keeps the hint true to the model
    # where a plain detector looks like a herald, and gives every case a column.
    rates = faults.rates.copy()
    rates[members.col] *= totals[members.row] / 2
    others = np.setdiff1d(np.arange(faults.detectors.shape[0]), rows)
    bare = Faults(faults.detectors[others], faults.observables, rates)
    rest = merged(bare)
    effects = np.bitwise_xor(*fault_keys(bare))[members.col]
    columns = KeyTable(np.bitwise_xor(*fault_keys(rest))).places(effects)
    kept = columns >= 0
    entries = faults.rates[members.col[kept]], (members.row[kept], columns[kept])
    return rest, Heralds(rows, sp.csr_matrix(entries, (len(rows), len(rest.rates))), totals)


def _find(faults: Faults) -> NDArray[np.intp]:
    matrix = faults.detectors
    degrees = np.bincount(matrix.indices, minlength=matrix.shape[0])
    alone = (np.diff(matrix.indptr) == 1) & (np.diff(faults.observables.indptr) == 0)
    lone_rates = np.zeros(len(degrees))
    lone_rates[matrix.indices[matrix.indptr[:-1][alone]]] = faults.rates[alone]
    found = (lone_rates > 0) & np.isin(degrees, _GROUP_SIZES)
    if not (found & (degrees > 1)).any():
        return np.zeros(0, np.intp)
    by_row, effects = matrix.tocsr(), np.bitwise_xor(*fault_keys(faults))
    for size in _GROUP_SIZES:
        rows = np.flatnonzero(found & (degrees == size))
        members = by_row.indices[by_row.indptr[rows, None] + np.arange(size)]
        cases = np.sort(effects[members] ^ row_keys(len(degrees))[rows, None])
        closed = (np.sort(cases[:, :, None] ^ cases[:, None]) == cases[:, None]).all(axis=(1, 2))
        found[rows] = closed & (faults.rates[members].max(axis=1) <= _MOST_ODDS * lone_rates[rows])
    shared = matrix.T @ found.astype(np.int32) > 1
    found &= matrix @ shared.astype(np.int32) == 0
    return np.flatnonzero(found & (found & (degrees > 1)).any())
