from typing import Any

import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..._core.inputs import Bits, Rates

class Matrix:
    unit: float
    def __init__(
        self,
        checks: sp.csr_matrix,
        order: ArrayLike,
        rates: Rates,
        effects: ArrayLike | None = None,
    ) -> None: ...

class Links:
    def __init__(
        self, matrix: Matrix, raised: sp.csr_matrix, quiet: Rates, ceiling: float
    ) -> None: ...

class Engine:
    def __init__(
        self, matrix: Matrix, settings: dict[str, Any], retry_settings: dict[str, Any] | None
    ) -> None: ...
    def search_with(self, settings: dict[str, Any], polishing: bool) -> None: ...
    def decode_rows(
        self,
        syndromes: Bits,
        corrections: Bits,
        outcomes: Bits,
        rates: Rates | None = None,
        links: Links | None = None,
        hints: Bits | None = None,
        levels: Bits | None = None,
        level_costs: list[int] | None = None,
        retry: bool = True,
        gate: dict[str, int] | None = None,
        after: Bits | None = None,
        gaps: Rates | None = None,
        stop: list[BaseException] | None = None,
    ) -> None: ...
    def take_counts(self) -> dict[str, dict[str, int]]: ...

class Partners:
    def __init__(
        self,
        start: ArrayLike,
        columns: ArrayLike,
        costs: Bits,
        own_places: Bits,
        places: Bits,
        quiet: Bits,
        plain: Bits,
        heralds: sp.csr_matrix,
    ) -> None: ...

class CoupledBasis:
    def __init__(self, engine: Engine, table: Partners) -> None: ...

def couple(
    first: CoupledBasis,
    second: CoupledBasis,
    settings: dict[str, int],
    first_syndromes: Bits,
    second_syndromes: Bits,
    heralds: Bits,
    first_levels: Bits | None,
    second_levels: Bits,
    stop: list[BaseException],
) -> None: ...
