from typing import Any

import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._core.inputs import Bits, Rates

class Matrix:
    def __init__(self, checks: sp.csr_matrix, order: ArrayLike, rates: Rates) -> None: ...

class Links:
    def __init__(
        self, matrix: Matrix, raised: sp.csr_matrix, quiet: Rates, ceiling: float
    ) -> None: ...

class Engine:
    def __init__(
        self, matrix: Matrix, settings: dict[str, Any], retry_settings: dict[str, Any] | None
    ) -> None: ...
    def decode_rows(
        self,
        syndromes: Bits,
        corrections: Bits,
        converged: Bits,
        rates: Rates | None = None,
        links: Links | None = None,
        hints: Bits | None = None,
        retry: bool = True,
        stop: list[BaseException] | None = None,
    ) -> None: ...
    def take_counts(self) -> dict[str, dict[str, int]]: ...
