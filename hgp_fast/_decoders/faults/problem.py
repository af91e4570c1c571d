"""A matrix made ready for the kernels."""

from dataclasses import asdict
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ... import _kernels
from ..._core.inputs import Bits, Rates
from .settings import fault_settings

MAX_ONES = 1 << 26
HALTED, CONVERGED, HARD = range(3)
# Rows are shuffled within windows: BP likes disorder, and the cache likes order.
_SHUFFLE_WINDOW = 128


class FaultProblem:
    """A matrix with its priors and settings, which all threads share."""

    def __init__(
        self,
        checks: sp.csr_matrix,
        rates: Rates,
        names: list[str],
        options: dict[str, Any],
        effects: NDArray[np.uint64] | None = None,
        linked: bool = False,
    ) -> None:
        if max(checks.nnz, *checks.shape) > MAX_ONES:
            raise ValueError(
                f"the matrix is too large: it is {checks.shape[0]}x{checks.shape[1]} with "
                f"{checks.nnz} ones; expected at most {MAX_ONES} rows, columns and ones"
            )
        settings = fault_settings(names, options, checks.nnz, checks.shape[1], linked)
        self._settings = [each and asdict(each) for each in settings]
        self._row_bytes = (checks.shape[1] + 7) // 8
        self._kernels = _kernels.fault_build()
        rows = np.arange(checks.shape[0])
        order = np.lexsort((rows * 0x9E3779B1 % 2**32, rows // _SHUFFLE_WINDOW))
        self._matrix = self._kernels.Matrix(checks, order, rates, effects)
        self.unit: float = self._matrix.unit  # the kernels' cost of a nat

    def links(self, given: sp.csr_matrix, quiet: Rates, ceiling: float) -> Any:
        return self._kernels.Links(self._matrix, given, quiet, ceiling)

    def new_engine(self) -> Any:
        """One thread's memory."""
        return self._kernels.Engine(self._matrix, *self._settings)

    def decode(self, engine: Any, syndromes: Bits, **settings: Any) -> tuple[Bits, Bits]:
        """Packed corrections, and each shot's outcome. See the engine's `decode_rows`."""
        corrections = np.empty((len(syndromes), self._row_bytes), dtype=np.uint8)
        outcomes = np.empty(len(syndromes), dtype=np.uint8)
        engine.decode_rows(syndromes, corrections, outcomes, **settings)
        return corrections, outcomes
