"""Logicals of up to three faults, which can all be listed. Beside them, one basis misleads."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.bits import bit_matrix, unpack
from .._core.inputs import Bits
from .bases import Kinds
from .faults import Faults

_PAIRS_AT_A_TIME = 1 << 22


class FragileShots:
    """Those that fire all detectors of some fragile part. `parts` is [detector, part]."""

    def __init__(self, parts: sp.spmatrix) -> None:
        parts = parts.tocsr()
        rows = np.flatnonzero(np.diff(parts.indptr))
        self._select = bit_matrix(sp.identity(parts.shape[0], np.uint8, "csr")[rows])
        self._parts = parts[rows].T.astype(np.int32).tocsr()

    def among(self, events: Bits) -> NDArray[np.bool_]:
        fired = unpack(self._select.multiply(events), self._parts.shape[1])
        whole = self._parts @ fired.T == np.diff(self._parts.indptr)[:, None]
        return np.asarray(whole.any(axis=0))


def fragile_faults(faults: Faults) -> NDArray[np.intp]:
    """Those that one or two others can stand in for, with other observables."""
    fragile = np.zeros(len(faults.rates), dtype=bool)
    for logicals in _logicals(faults):
        fragile[logicals] = True
    return np.flatnonzero(fragile)


def smallest_logicals(faults: Faults, most: int) -> list[NDArray[np.intp]]:
    """Lightest first, and among those likeliest first. No two of `faults` have the same effect."""
    found = []
    for logicals in _logicals(faults):
        distinct = np.unique(np.sort(logicals), axis=0)
        found += list(
            distinct[np.argsort(-faults.rates[distinct].prod(axis=1), kind="stable")[:most]]
        )
    return found[:most]


def _logicals(faults: Faults) -> Iterator[NDArray[np.intp]]:
    """Blocks with a logical in each row, by rising weight."""
    kinds = Kinds(faults)
    seen, likeliest = kinds.keys != 0, kinds.likeliest[kinds.of_fault]
    yield np.flatnonzero(~seen)[:, None]
    twins = np.flatnonzero(seen & (likeliest != np.arange(len(seen))))
    yield np.column_stack([twins, likeliest[twins]])
    # One of three flips an observable, and another is on its first detector.
    observed = np.flatnonzero(seen & (kinds.flips != 0))
    by_row = faults.detectors.tocsr()
    step = _PAIRS_AT_A_TIME // int(np.diff(by_row.indptr).max(initial=1) + 1) + 1
    for start in range(0, len(observed), step):
        some = observed[start : start + step]
        pairs = by_row[faults.detectors.indices[faults.detectors.indptr[some]]].tocoo()
        first, second = some[pairs.row], pairs.col
        third = kinds.find(kinds.keys[first] ^ kinds.keys[second])
        logical = (third >= 0) & (kinds.flips[first] ^ kinds.flips[second] != kinds.flips[third])
        yield np.column_stack([first[logical], second[logical], third[logical]])
