"""The places where one basis cannot be trusted by itself: its logicals of two or three faults."""

import numpy as np
from numpy.typing import NDArray

from .bases import Kinds
from .model import Faults

_PAIRS_AT_A_TIME = 1 << 22


def fragile_faults(faults: Faults) -> NDArray[np.intp]:
    """Those that one or two others can stand in for, with other observables."""
    kinds = Kinds(faults)
    fragile = kinds.counts[kinds.of_fault] > 1
    # One of the three flips an observable, and another is on its first detector.
    observed = np.flatnonzero((kinds.flips != 0) & (kinds.keys != 0))
    by_row = faults.detectors.tocsr()
    step = _PAIRS_AT_A_TIME // int(np.diff(by_row.indptr).max(initial=1) + 1) + 1
    for start in range(0, len(observed), step):
        some = observed[start : start + step]
        pairs = by_row[faults.detectors.indices[faults.detectors.indptr[some]]].tocoo()
        first, second = some[pairs.row], pairs.col
        third = kinds.find(kinds.keys[first] ^ kinds.keys[second])
        logical = (third >= 0) & (kinds.flips[first] ^ kinds.flips[second] != kinds.flips[third])
        for members in (first, second, third):
            fragile[members[logical]] = True
    return np.flatnonzero(fragile)
