"""The decoder of any sparse binary matrix."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..._circuits.error_models import read_faults
from ..._core import inputs
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, Rates, is_stim
from ..._kernels.common.base import Pool
from ..._model.faults import parity_matrix
from ..._model.plan import plan_of_matrix
from ..batch import borrowed, run_batch
from ..matrix_decoder import Counts, MatrixDecoder
from ..options import FaultOptions
from .linked_matrix import linked_matrix
from .settings import SHOTS_PER_PIECE, fault_settings, parse_fault_method
from .tables import MAX_ONES, Tables

if TYPE_CHECKING:
    from typing_extensions import Unpack

_LINKING = ["bp", "repair"]


class FaultDecoder(MatrixDecoder):
    """Finds a likely set of faults for a syndrome of any binary matrix.

    A result depends on the syndrome and the settings alone. Decoders pickle, and threads may
    share one.

    Where most columns of a large matrix are sums of two others, as with both bases of a circuit,
    it decodes those parts, which is several times as fast. That needs `bp`, `repair` and a prior
    for each column. A call with its own `error_rate` decodes the matrix as it is.

    Args:
        check_matrix: A row for each detector and a column for each fault, dense or sparse. A
            `stim.DetectorErrorModel` gives a column and a prior for each of its errors.
        method: Any of `bp`, `repair`, `retry` and `review`, in that order, joined by "+". By
            default all.
        error_rate: One number from 0 to 1/2, or one for each column.
        **options: Settings of the stages, listed in docs/circuits.md. `effort`, 1 by default,
            scales the work that a syndrome may get while it is undecided.

    >>> import hgp_fast as hf
    >>> decoder = hf.FaultDecoder([[1, 1, 0], [0, 1, 1]], error_rate=[0.001, 0.2, 0.2])
    >>> decoder.decode([1, 0]).tolist()
    [0, 1, 1]
    """

    # A smaller matrix is as quick to decode whole.
    _LEAST_LINKED_COLUMNS: float = 5000

    def __init__(
        self,
        check_matrix: Any,
        method: str | None = None,
        *,
        error_rate: ArrayLike | None = None,
        **options: "Unpack[FaultOptions]",
    ) -> None:
        self._names, self._options = parse_fault_method(method), options
        if is_stim(check_matrix, "DetectorErrorModel"):
            faults = read_faults(check_matrix)
            check_matrix = faults.detectors
            error_rate = faults.rates if error_rate is None else error_rate
        self._checks = inputs.binary_matrix(check_matrix, "check_matrix")
        self._shape = self._checks.shape
        if error_rate is None:
            raise ValueError(
                "FaultDecoder needs error_rate: one number from 0 to 0.5, or one for each column"
            )
        self._rates = inputs.rate_rows(error_rate, self._shape[1])[0].copy()
        fault_settings(self._names, options)  # Raises for a bad option.
        may_link = len(self._rates) >= self._LEAST_LINKED_COLUMNS and self._names[:2] == _LINKING
        self._linked = None
        if may_link and self._checks.nnz <= MAX_ONES:
            self._linked = linked_matrix(self._checks.tocsc(), self._rates, self._names, options)
        self._pool = self._linked.pool if self._linked else self._whole_pool

    @cached_property
    def _whole_pool(self) -> Pool:
        plan = plan_of_matrix(self._checks.tocsc(), np.resize(self._rates, self._shape[1]))
        return Pool(Tables(plan, self._names, self._options).new_pipeline)

    def __repr__(self) -> str:
        text = "FaultDecoder {} for {} detectors and {} faults".format(self.method, *self._shape)
        return f"<{text}, {self._linked.description}>" if self._linked else f"<{text}>"

    def __getstate__(self) -> dict[str, Any]:
        columns = self._checks.tocsc()
        rates = self._rates if len(self._rates) != 1 else self._rates[0]
        return {
            "format": 1,
            "matrix": (columns.indices, columns.indptr, columns.shape[0]),
            "method": self.method,
            "settings": {"error_rate": rates, **self._options},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        rows, starts, height = state["matrix"]
        matrix = parity_matrix(np.array(rows), np.array(starts), height)
        FaultDecoder.__init__(self, matrix, state["method"], **state["settings"])

    def _decode_packed(
        self, pipeline: Any, rows: Bits, rates: Rates | None, found: Bits, stop: Any = None
    ) -> Bits:
        """Fills `found`, and returns which converged. The pipeline is from `_pool_for(rates)`."""
        if not self._linked or rates is not None:
            converged = np.empty(len(rows), np.uint8)
            pipeline.decode_rows(rows, converged, None, None, found, rates, None, stop)
            return converged
        converged = self._linked.decode(pipeline, rows, found, stop)
        if len(left := np.flatnonzero(converged == 0)):
            again, solved = found[left], converged[left]
            with borrowed(self._whole_pool) as whole:
                whole.decode_rows(rows[left], solved, corrections=again, stop=stop)
            found[left], converged[left] = again, solved
        return converged

    def _pool_for(self, rates: Rates | None) -> Pool:
        return self._pool if rates is None else self._whole_pool

    def _decode_shot(self, bits: Bits, rates: Rates | None, counts: Counts | None) -> Bits:
        packed = np.empty((1, (self._shape[1] + 7) // 8), np.uint8)
        with borrowed(self._pool_for(rates)) as pipeline:
            if counts:
                pipeline.take_counts()
            self._decode_packed(pipeline, pack(bits)[None], rates, packed)
            if counts:
                work = pipeline.take_counts()
                for name, counter in counts.items():
                    counter.update(work[name])
        return unpack(packed[0], self._shape[1])

    def _decode_rows(
        self,
        rows: Bits,
        packed_in: bool,
        corrections: Bits,
        packed_out: bool,
        converged: Bits,
        rates: Rates | None,
        threads: int,
    ) -> None:
        def decode_rows(pipeline: Any, start: int, stop: int, failures: Any) -> int:
            span = slice(start, min(stop, start + SHOTS_PER_PIECE))
            found = np.empty((span.stop - start, (self._shape[1] + 7) // 8), dtype=np.uint8)
            own = rates if rates is None or len(rates) == 1 else rates[span]
            packed = rows[span] if packed_in else pack(rows[span])
            converged[span] = self._decode_packed(pipeline, packed, own, found, failures)
            corrections[span] = found if packed_out else unpack(found, self._shape[1])
            return span.stop

        run_batch(self._pool_for(rates), decode_rows, len(rows), threads, SHOTS_PER_PIECE // 8)


class WholeDecoder(FaultDecoder):
    """For our own matrices, which have no links to find."""

    _LEAST_LINKED_COLUMNS = float("inf")
