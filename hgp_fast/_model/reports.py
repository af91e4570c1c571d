"""What a report of a lost atom does to a shot."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray


class Reports(NamedTuple):
    """Each has a row for each record, which holds if that reports a loss."""

    raised: sp.csr_matrix  # [record, error]: what is added to its rate
    events: sp.csr_matrix  # of the errors that count as happened
    flips: sp.csr_matrix
    of_atoms: NDArray[np.bool_]  # No other record may report.
    # The events and flips of its result, which is made void. A window cannot do that, since later
    # reports would change its earlier events.
    results: tuple[sp.csr_matrix, sp.csr_matrix] | None = None
