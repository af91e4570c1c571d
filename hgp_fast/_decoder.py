"""The decoder: a code, an error type and a pipeline of stages."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, overload

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

from . import _inputs
from ._batch import run_batch
from ._codes.hgp import HgpCode, require_code
from ._codes.recover import product_of_matrix
from ._inputs import Bits, Rates
from ._kernels.product import core
from ._stages import STAGES, options_for, parse_method, reject_unused_options
from ._stages.problem import Problem

MAX_THREADS = 1024


@dataclass(frozen=True, eq=False)
class DecodeResult:
    """One shot in detail.

    Attributes:
        correction: One byte for each qubit. After a halt it is the partial correction.
        converged: Whether the correction has the given syndrome.
        residual: The given syndrome XOR that of the correction.
        counts: The work done, as `counts[stage][counter]`.
    """

    correction: Bits
    converged: bool
    residual: Bits
    counts: dict[str, dict[str, int]]


class Decoder:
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
        **options: Any,
    ) -> None:
        self._code = require_code(code)
        self._error_type = error_type
        self._product = code._product(error_type)
        self._names = parse_method(method, self._product)
        self._options = options
        reject_unused_options(self._names, options)
        self._error_rate = None
        rates = np.zeros(1)
        if error_rate is not None:
            rates = _inputs.rate_rows(error_rate, code.n)[0].copy()
            self._error_rate = rates.tolist() if len(rates) > 1 else float(rates[0])
        for name in self._names:
            if error_rate is None and STAGES[name].needs_error_rate:
                raise ValueError(
                    f"the stage {name!r} needs error_rate: one number from 0 to 0.5, "
                    "or one for each qubit"
                )

        problem = Problem(self._product, any(STAGES[name].vector_bound for name in self._names))
        factories = [
            STAGES[name].prepare(problem, **options_for([name], options)) for name in self._names
        ]
        pipeline = problem.kernels.Pipeline
        # The closure does not hold self, so a dropped decoder is freed at once.
        self._new_workspace = lambda: pipeline(problem.grid, [make() for make in factories], rates)
        self._pool = core.WorkspacePool(problem.grid, self._new_workspace)

    @classmethod
    def from_check_matrix(
        cls,
        check_matrix: Any,
        method: str | None = None,
        *,
        error_rate: ArrayLike | None = None,
        **options: Any,
    ) -> "Decoder":
        """A decoder for syndromes of `check_matrix`, which may be either of a code's two.

        Checks and qubits keep the caller's order. Raises ValueError if it is no product.
        """
        if "error_type" in options:
            raise TypeError("from_check_matrix takes no error_type: the matrix decides it")
        product = product_of_matrix(_inputs.binary_matrix(check_matrix, "check_matrix"))
        standard = product if product.columns_first else product.dual()
        code = HgpCode(standard.column_code, standard.row_code.T)
        error_type = "Z" if product.columns_first else "X"
        return cls(code, method, error_rate=error_rate, error_type=error_type, **options)

    @property
    def code(self) -> HgpCode:
        return self._code

    @property
    def method(self) -> str:
        """The stages, joined by "+"."""
        return "+".join(self._names)

    @property
    def error_type(self) -> str:
        return self._error_type

    def decode(self, syndrome: ArrayLike, *, error_rate: ArrayLike | None = None) -> Bits:
        """The correction, one byte for each qubit. `error_rate` overrides the decoder's."""
        if error_rate is None:
            correction = self._pool.decode_if_plain(syndrome)
            if correction is not None:
                return correction
        bits, rates = self._checked_shot(syndrome, error_rate)
        workspace = self._pool.take()
        try:
            return self._decode_shot(workspace, bits, rates)
        finally:
            self._pool.give_back(workspace)

    def decode_detailed(
        self, syndrome: ArrayLike, *, error_rate: ArrayLike | None = None
    ) -> DecodeResult:
        """As `decode`, with whether it converged and what each stage did."""
        bits, rates = self._checked_shot(syndrome, error_rate)
        counts: dict[str, Counter[str]] = {name: Counter() for name in self._names}
        workspace = self._pool.take()
        try:
            for stage in workspace.stages:
                stage.take_counts()
            correction = self._decode_shot(workspace, bits, rates)
            for name, stage in zip(self._names, workspace.stages, strict=True):
                counts[name].update(stage.take_counts())
        finally:
            self._pool.give_back(workspace)
        residual = bits ^ (self._checks @ correction & 1)
        plain_counts = {name: dict(counter) for name, counter in counts.items()}
        return DecodeResult(correction, not residual.any(), residual, plain_counts)

    @overload
    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_corrections: bool = ...,
        threads: int = ...,
        return_converged: Literal[False] = ...,
        error_rate: ArrayLike | None = ...,
    ) -> Bits: ...

    @overload
    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_corrections: bool = ...,
        threads: int = ...,
        return_converged: Literal[True],
        error_rate: ArrayLike | None = ...,
    ) -> tuple[Bits, NDArray[np.bool_]]: ...

    def decode_batch(
        self,
        syndromes: ArrayLike,
        *,
        bit_packed_shots: bool = False,
        bit_packed_corrections: bool = False,
        threads: int = 1,
        return_converged: bool = False,
        error_rate: ArrayLike | None = None,
    ) -> Bits | tuple[Bits, NDArray[np.bool_]]:
        """A correction for each row of `syndromes`.

        Args:
            syndromes: Shape (shots, checks).
            bit_packed_shots: The rows are bytes of 8 checks, in little bit order as in stim.
            bit_packed_corrections: Pack the corrections likewise.
            threads: How many threads share the work.
            return_converged: Also return a bool for each shot, false where it halted.
            error_rate: Overrides the decoder's: one number, one for each qubit, or a row of
                either for each shot.
        """
        checks, qubits = self._product.num_checks, self._product.num_qubits
        rows = _inputs.syndrome_rows(syndromes, checks, bit_packed_shots)
        threads = _inputs.whole_number(threads, "threads", 1, MAX_THREADS)
        rates = None if error_rate is None else _inputs.rate_rows(error_rate, qubits, len(rows))
        width = (qubits + 7) // 8 if bit_packed_corrections else qubits
        corrections = np.empty((len(rows), width), dtype=np.uint8)
        converged = np.empty(len(rows), dtype=np.uint8)

        def decode_rows(workspace: core.Workspace, start: int, stop: int) -> int:
            return workspace.decode_rows(
                rows, bit_packed_shots, corrections, bit_packed_corrections, converged, rates,
                start, stop,
            )  # fmt: skip

        run_batch(self._pool, decode_rows, len(rows), threads)
        return (corrections, converged.view(bool)) if return_converged else corrections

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

    def _checked_shot(self, syndrome: Any, error_rate: Any) -> tuple[Bits, Rates | None]:
        bits = _inputs.one_syndrome(syndrome, self._product.num_checks)
        return bits, None if error_rate is None else _inputs.rate_rows(error_rate, self._code.n)

    def _decode_shot(self, workspace: core.Workspace, bits: Bits, rates: Rates | None) -> Bits:
        correction = np.empty((1, self._code.n), dtype=np.uint8)
        converged = np.empty(1, dtype=np.uint8)
        workspace.decode_rows(bits[None], False, correction, False, converged, rates, 0, 1)
        return correction[0]
