"""The errors of a model that the corrections of its parts stand for."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.bits import bit_matrix
from ..._core.inputs import Bits
from ..._kernels.faults.cover import Cover
from ..._model.errors import ErrorMap
from .shot_priors import Changes


class Covering:
    """`parts` is [bit of a row of corrections, part]."""

    def __init__(self, errors: ErrorMap, parts: sp.csr_matrix) -> None:
        plan = errors.plan
        marks, first = np.full((len(errors.fault_of), 3), -1), 0
        for side, basis in enumerate(plan.bases):
            for end, own in enumerate(basis.ends, side):
                marks[:, end] = np.append(own, -1)[errors.fault_of]
                marks[marks[:, end] >= 0, end] += first
            first += len(basis.parts.rates)
        marks[:, 2] = np.where(errors.herald_of < 0, -1, errors.herald_of + first)
        last, count = marks.max(axis=1), first + errors.cases.shape[0]
        usable = np.flatnonzero((last >= 0) & ~errors.is_left_out)
        entries = np.ones(len(usable), bool), (last[usable], usable)
        by_last = sp.csr_matrix(entries, (count, len(last)))
        self._cover = Cover(marks, by_last, errors.cases, errors.folded_rates, errors.effects)
        # From a row of corrections and then the events. A spare byte leaves no row empty.
        spare = sp.csr_matrix((8, 0), dtype=np.uint8)
        self._marks = bit_matrix(sp.block_diag([parts.T, plan.readout.heralds, spare], "csc"))

    def errors(
        self, corrections: Bits, events: Bits, changes: Changes | None = None
    ) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
        """As compressed rows. A part that is no error by itself may be left out."""
        return self._cover.errors(self._marks.multiply(np.hstack([corrections, events])), changes)
