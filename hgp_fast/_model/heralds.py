"""Find the heralds of an error model, and take them out of it.

A herald is a detector whose few faults are the cases of one channel, such as I, X, Y and Z on an
erased qubit. It need not be a row. When it fires, its likeliest case counts as happened, and the
others get high priors.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import Rates
from .bases import Basis
from .components import KeyTable
from .faults import Faults, fault_keys, merged, mod_2, row_keys

# The Paulis on up to two qubits, with the identity or without it.
_CASE_COUNTS = (1, 2, 3, 4, 7, 8, 15, 16)
# The identity may stand in for a case that is at most so much likelier.
MOST_ODDS = 2
# Any three faults could be cases. They are if their other detectors have so many times as many.
_BUSIER = 3
_MOST_NESTED = 4
_LEAST_SHARE = 0.05  # of the detectors, for heralds with no identity among their cases


@dataclass(frozen=True, eq=False)
class Heralds:
    rows: NDArray[np.intp]  # their detectors in the whole model
    cases: sp.csr_matrix  # [herald, fault of the model without heralds]: its probability
    totals: Rates  # with which each fires

    def raised(self, basis: Basis) -> sp.csr_matrix:
        """[herald, part]: its probability when that herald has fired."""
        cases = self.cases.tocoo()
        parts = np.array([each[cases.col] for each in basis.ends])
        case, shape = np.nonzero(parts >= 0)[1], (len(self.rows), len(basis.parts.rates))
        shares = sp.csr_matrix((cases.data[case], (cases.row[case], parts[parts >= 0])), shape)
        seen = (parts >= 0).any(axis=0)
        nothing = self.totals - np.bincount(cases.row[seen], cases.data[seen], shape[0])
        against = np.repeat(nothing, np.diff(shares.indptr))
        shares.data = np.minimum(shares.data / (shares.data + against), 0.5)
        return shares


def isolate_heralds(faults: Faults) -> tuple[Faults, NDArray[np.intp], sp.csr_matrix]:
    """Add each herald to the detectors and observables of its likeliest case.

    That case then fires the herald alone, which may uncover another herald that it shared.
    Returns the new model, the heralds, and [detector or observable, old detector]: what was added.
    """
    height = faults.detectors.shape[0]
    detectors = sp.eye(height + faults.observables.shape[0], height, dtype=np.uint8, format="csr")
    rows, change = np.zeros(0, np.intp), detectors
    for _ in range(_MOST_NESTED):
        rows, likeliest = _find(faults, rows)
        chosen = faults[likeliest]
        shifts = mod_2(sp.vstack([chosen.detectors, chosen.observables]) + detectors[:, rows])
        if not shifts.nnz:
            break
        effects = sp.vstack([faults.detectors, faults.observables])
        effects = mod_2(effects + shifts @ faults.detectors[rows]).tocsc()
        faults = Faults(effects[:height], effects[height:], faults.rates)
        change = mod_2(change + shifts @ change[rows])
    return faults, rows, mod_2(change + detectors)


def without_heralds(faults: Faults, rows: NDArray[np.intp]) -> tuple[Faults, Heralds]:
    """The model on its other detectors, which keep their order, and the isolated heralds."""
    if not len(rows):
        return faults, Heralds(rows, sp.csr_matrix((0, len(faults.rates))), np.zeros(0))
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


def _find(faults: Faults, known: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The heralds, of which no two share a fault, and the likeliest case of each."""
    matrix = faults.detectors
    degrees = np.bincount(matrix.indices, minlength=matrix.shape[0])
    found, likeliest = np.isin(degrees, _CASE_COUNTS), np.zeros(len(degrees), np.intp)
    if not found.any():
        return known, known
    by_row, effects, sizes = matrix.tocsr(), np.bitwise_xor(*fault_keys(faults)), matrix.getnnz(0)
    idle = np.zeros(len(degrees), dtype=bool)  # Its one fault does nothing else.
    for count in _CASE_COUNTS:
        rows = np.flatnonzero(degrees == count)
        members = by_row.indices[by_row.indptr[rows, None] + np.arange(count)]
        cases, rates = effects[members] ^ row_keys(len(degrees))[rows, None], faults.rates[members]
        order = np.lexsort((sizes[members], -rates * np.where(cases, 1, MOST_ODDS * 1.000001)))
        likeliest[rows] = members[np.arange(len(rows)), order[:, 0]]
        # Less one of them, or with the identity, the cases of a channel form a group.
        found[rows] = _is_group(np.pad(cases, ((0, 0), (1, 0))) if count % 2 else cases)
        if count > 2:
            found[rows] |= _is_group(cases ^ cases[:, :1])
        if count <= 3:
            touched = (by_row[rows].astype(np.int32) @ matrix.T.astype(np.int32)).tocoo()
            others = touched.col != rows[touched.row]
            quiet = others & (degrees[touched.col] < _BUSIER * count)
            idle[rows] = (cases == 0).all(axis=1)
            found[rows] &= count > 1
            # A lone fault on one other detector is the last result before a perfect readout.
            others &= np.bincount(touched.row)[touched.row] + count > 3
            found[np.setdiff1d(rows[touched.row[others]], rows[touched.row[quiet]])] = True
    # The cases of a few plain detectors, as at a surface code's corners, look so by chance.
    found &= (degrees % 2 == 0) | (found.mean() >= _LEAST_SHARE) | bool(len(known))
    found[known] = True
    # Of two that share a fault, the one with fewer cases may be a herald within the other.
    members = by_row[found].tocoo()
    ranks = np.where(np.isin(np.arange(len(degrees)), known), 0, degrees)[found][members.row]
    least = np.full(len(effects), ranks.max(initial=0))
    np.minimum.at(least, members.col, ranks)
    firsts = np.bincount(members.col, ranks == least[members.col], len(effects))
    beaten = (ranks > least[members.col]) | (firsts[members.col] > 1)
    found[np.flatnonzero(found)[members.row[beaten]]] = False
    rows = np.flatnonzero(found | idle & found.any())
    return rows, likeliest[rows]


def _is_group(words: NDArray[np.uint64]) -> NDArray[np.bool_]:
    """For each row, whether its words are closed under XOR."""
    words = np.sort(words)
    return np.asarray((np.sort(words[:, :, None] ^ words[:, None]) == words[:, None]).all((1, 2)))
