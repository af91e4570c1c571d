"""Find detectors that only repeat others: those declared twice, and sums of lighter ones.

They say nothing new. But BP would count their evidence twice, and a sum across the bases, or with
a herald, would hide that structure.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .components import sums_of_lighter_rows
from .faults import parity_matrix

# A sum with fewer of its terms' faults is a check in its own right, as in an overcomplete matrix,
# and helps BP. Among three equal checks the share is 1/2.
_LEAST_SHARE = 0.55
# The search takes this many steps for each one in the matrix. Denser models are left as they are.
_HEAVIEST_FAULTS = 100


def redundant_detectors(detectors: sp.csc_matrix) -> tuple[NDArray[np.intp], sp.csr_matrix]:
    """Those detectors, and for each a row of it and its terms: a sum that no fault flips."""
    sizes = np.diff(detectors.indptr).astype(float)
    sums = []
    if sizes @ sizes <= _HEAVIEST_FAULTS * detectors.nnz:
        by_row = detectors.tocsr()
        lists = (by_row.indptr, by_row.indices, detectors.indptr, detectors.indices)
        sums = sums_of_lighter_rows(*(each.astype(np.int32, copy=False) for each in lists))
        weights = np.diff(by_row.indptr)
        sums = [each for each in sums if weights[each[0]] > _LEAST_SHARE * weights[each[1:]].sum()]
    rows = np.array([row for each in sums for row in each], dtype=np.intp)
    starts = np.cumsum([0, *map(len, sums)])
    return rows[starts[:-1]], parity_matrix(rows, starts, detectors.shape[0]).T
