"""A bare matrix with priors, decoded by its linked parts, and answered in its own columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._core.inputs import Bits, Rates
from ..._kernels.common.base import Pool
from ..._model.errors import ErrorMap
from ..._model.faults import Faults, merged
from ..._model.plan import plan_for
from .covering import Covering
from .tables import Tables


class LinkedMatrix:
    def __init__(self, errors: ErrorMap, names: list[str], options: Any) -> None:
        plan, self._errors = errors.plan, errors
        self._tables = Tables(plan, names, options)
        sizes = [len(each.parts.rates) for each in plan.bases]
        self._covering = Covering(errors, plan.parts_of_corrections(sizes))
        self.pool, self.description = Pool(self._tables.new_pipeline), plan.describe()

    def decode(self, pipeline: Any, syndromes: Bits, corrections: Bits, stop: Any) -> Bits:
        """Fills the packed `corrections`, and returns which of them have their syndrome."""
        parts = np.zeros((len(syndromes), self._tables.correction_bytes), dtype=np.uint8)
        pipeline.decode_rows(
            syndromes, np.empty(len(parts), np.uint8), corrections=parts, stop=stop
        )
        starts, errors = self._covering.errors(parts, syndromes)
        shots, bits = np.arange(len(parts)).repeat(np.diff(starts)), 1 << (errors & 7)
        corrections[:] = 0
        np.bitwise_xor.at(corrections, (shots, errors >> 3), bits.astype(np.uint8))
        found = self._errors.detectors.add_up(starts.astype(np.intp), errors)
        return np.asarray((found == syndromes).all(axis=1), dtype=np.uint8)


def linked_matrix(
    checks: sp.csc_matrix, rates: Rates, names: list[str], options: Any
) -> LinkedMatrix | None:
    """None if it has no links."""
    faults = Faults(checks, sp.csc_matrix((0, checks.shape[1]), dtype=np.uint8), rates)
    plan = plan_for(merged(faults), True)
    if not plan.linked:
        return None
    # Any part may matter to the caller.
    plan = replace(plan, wanted=list(range(len(plan.bases))))
    return LinkedMatrix(ErrorMap(faults, plan), names, options)
