"""The decoder: a code, an error type and a pipeline of stages."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._codes.hgp import HgpCode, require_code
from ..._codes.recover import product_of_matrix
from ..._core import inputs
from ..._core.inputs import Bits, Rates
from ..._kernels.product import core
from ..batch import borrowed, run_batch
from ..matrix_decoder import Counts, MatrixDecoder
from ..methods import reject_unused_options
from ..options import ProductOptions
from .stages import STAGES, option_names, parse_method, pipeline_factory
from .stages.problem import Problem

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Decoder(MatrixDecoder):
    """Decodes one error type of a hypergraph product code.

    A result depends on the syndrome and the settings alone. Decoders pickle, and threads may
    share one.

    Args:
        code: The code.
        method: Stages joined by "+", from `bp`, `ssf`, `repair`, `retry`, `pal` and `ssf_0` to
            `ssf_3`. By default, the most accurate pipeline.
        error_rate: One number from 0 to 1/2, or one for each qubit. `bp` and `retry` need it.
        error_type: "Z" takes syndromes of `code.hx`, and "X" those of `code.hz`.
        **options: Settings of the stages, listed in docs/interface.md.

    >>> import numpy as np, hgp_fast as hf
    >>> code = hf.bundled_code("peg34_900")
    >>> error = np.zeros(code.n, dtype=np.uint8)
    >>> error[[3, 141, 592]] = 1
    >>> hf.Decoder(code, error_rate=0.01).decode(code.hx @ error % 2).nonzero()[0].tolist()
    [3, 141, 592]
    """

    def __init__(
        self,
        code: HgpCode,
        method: str | None = None,
        *,
        error_rate: ArrayLike | None = None,
        error_type: str = "Z",
        **options: "Unpack[ProductOptions]",
    ) -> None:
        self._code = require_code(code)
        self._error_type = error_type
        self._product = code._product(error_type)
        self._shape = self._product.num_checks, code.n
        self._names = parse_method(method, self._product)
        self._options = options
        reject_unused_options(self._names, options, option_names(self._names))
        self._error_rate = None
        rates = np.zeros(1)
        if error_rate is not None:
            rates = inputs.rate_rows(error_rate, code.n)[0].copy()
            self._error_rate = rates.tolist() if len(rates) > 1 else float(rates[0])
        for name in self._names:
            if error_rate is None and STAGES[name].needs_error_rate:
                raise ValueError(
                    f"the stage {name!r} needs error_rate: one number from 0 to 0.5, "
                    "or one for each qubit"
                )

        problem = Problem(self._product, any(STAGES[name].vector_bound for name in self._names))
        self._new_workspace = pipeline_factory(problem, self._names, options, rates)
        self._pool = core.WorkspacePool(problem.grid, self._new_workspace)

    @classmethod
    def from_check_matrix(
        cls,
        check_matrix: Any,
        method: str | None = None,
        *,
        error_rate: ArrayLike | None = None,
        **options: "Unpack[ProductOptions]",
    ) -> "Decoder":
        """A decoder for syndromes of `check_matrix`, which may be either of a code's two.

        Checks and qubits keep the caller's order. Raises ValueError if it is no product.

        >>> import hgp_fast as hf
        >>> hz = hf.bundled_code("peg34_900").hz
        >>> hf.Decoder.from_check_matrix(hz, error_rate=0.01).error_type
        'X'
        """
        if "error_type" in options:
            raise TypeError("from_check_matrix takes no error_type: the matrix decides it")
        product = product_of_matrix(inputs.binary_matrix(check_matrix, "check_matrix"))
        standard = product if product.columns_first else product.dual()
        code = HgpCode(standard.column_code, standard.row_code.T)
        error_type = "Z" if product.columns_first else "X"
        return cls(code, method, error_rate=error_rate, error_type=error_type, **options)

    @property
    def code(self) -> HgpCode:
        return self._code

    @property
    def error_type(self) -> str:
        return self._error_type

    def decode(self, syndrome: ArrayLike, *, error_rate: ArrayLike | None = None) -> Bits:
        """The correction, one byte for each qubit. `error_rate` overrides the decoder's."""
        if error_rate is None:
            correction = self._pool.decode_if_plain(syndrome)
            if correction is not None:
                return correction
        return super().decode(syndrome, error_rate=error_rate)

    def __repr__(self) -> str:
        return f"<Decoder {self.method} for {self._error_type} errors on {self._code.n} qubits>"

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": 1,
            "code": self._code,
            "method": self.method,
            "settings": {
                "error_rate": self._error_rate,
                "error_type": self._error_type,
                **self._options,
            },
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        Decoder.__init__(self, state["code"], state["method"], **state["settings"])

    @cached_property
    def _checks(self) -> sp.csr_matrix:
        return self._product.check_matrix()

    def _first_stage(self) -> Any:
        """The one that a single thread decodes with, for tests and benchmarks to trace."""
        workspace = self._pool.take()
        self._pool.give_back(workspace)
        return workspace.stages[0]

    def _decode_shot(self, bits: Bits, rates: Rates | None, counts: Counts | None) -> Bits:
        correction = np.empty((1, self._code.n), dtype=np.uint8)
        converged = np.empty(1, dtype=np.uint8)
        with borrowed(self._pool) as workspace:
            for stage in workspace.stages if counts is not None else ():
                stage.take_counts()
            workspace.decode_rows(bits[None], False, correction, False, converged, rates, 0, 1)
            if counts is not None:
                for name, stage in zip(self._names, workspace.stages, strict=True):
                    counts[name].update(stage.take_counts())
        return correction[0]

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
        def decode_rows(workspace: core.Workspace, start: int, stop: int, failures: Any) -> int:
            return workspace.decode_rows(
                rows, packed_in, corrections, packed_out, converged, rates, start, stop, failures
            )

        run_batch(self._pool, decode_rows, len(rows), threads)
