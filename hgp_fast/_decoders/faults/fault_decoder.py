"""The decoder of any sparse binary matrix."""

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
from .settings import SHOTS_PER_PIECE, parse_fault_method
from .tables import Tables

if TYPE_CHECKING:
    from typing_extensions import Unpack


class FaultDecoder(MatrixDecoder):
    """Finds a likely set of faults for a syndrome of any binary matrix.

    A result depends on the syndrome and the settings alone. Decoders pickle, and threads may
    share one.

    Args:
        check_matrix: A row for each detector and a column for each fault, dense or sparse. A
            `stim.DetectorErrorModel` gives a column and a prior for each of its errors.
        method: Any of `bp`, `repair`, `retry` and `review`, in that order, joined by "+". By
            default all.
        error_rate: One number from 0 to 1/2, or one for each column.
        **options: Settings of the stages, listed in docs/circuits.md.

    >>> import hgp_fast as hf
    >>> decoder = hf.FaultDecoder([[1, 1, 0], [0, 1, 1]], error_rate=[0.001, 0.2, 0.2])
    >>> decoder.decode([1, 0]).tolist()
    [0, 1, 1]
    """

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
        plan = plan_of_matrix(self._checks.tocsc(), np.resize(self._rates, self._shape[1]))
        self._pool = Pool(Tables(plan, self._names, options).new_pipeline)

    def __repr__(self) -> str:
        return "<FaultDecoder {} for {} detectors and {} faults>".format(self.method, *self._shape)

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

    def _decode_shot(self, bits: Bits, rates: Rates | None, counts: Counts | None) -> Bits:
        packed, converged = (
            np.empty((1, (self._shape[1] + 7) // 8), np.uint8),
            np.empty(1, np.uint8),
        )
        with borrowed(self._pool) as pipeline:
            if counts:
                pipeline.take_counts()
            pipeline.decode_rows(pack(bits)[None], converged, None, None, packed, rates)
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
            pipeline.decode_rows(
                rows[span] if packed_in else pack(rows[span]),
                converged[span],
                corrections=found,
                column_rates=rates if rates is None or len(rates) == 1 else rates[span],
                stop=failures,
            )
            corrections[span] = found if packed_out else unpack(found, self._shape[1])
            return span.stop

        run_batch(self._pool, decode_rows, len(rows), threads, least_piece=SHOTS_PER_PIECE // 8)
