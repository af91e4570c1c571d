from collections.abc import Callable
from typing import Any

import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..common.base import Bits, Rates
from .pipeline import Pipeline

class Basis:
    def __init__(
        self,
        checks: sp.csr_matrix,
        rates: Rates,
        observables: sp.csc_matrix,
        effects: ArrayLike,
        heralds: sp.csr_matrix,
        settings: dict[str, Any],
        flat_cost: int,
    ) -> None: ...
    def link(
        self, given: sp.csr_matrix, partners: Bits, uninformed: Rates, levels: dict[str, Bits]
    ) -> None: ...

class Tables:
    def __init__(
        self, bases: list[Basis], readout: sp.csc_matrix, start: Bits, settings: dict[str, Any]
    ) -> None: ...

class ErrorTable:
    def __init__(
        self,
        rates: Rates,
        fault_of: ArrayLike,
        herald_of: ArrayLike,
        cases: sp.csr_matrix,
        parts_of: list[ArrayLike],
        link_faults: list[ArrayLike],
    ) -> None: ...

class Stages(Pipeline):
    def __init__(
        self,
        tables: Tables,
        errors: Callable[[], ErrorTable],
        whole: Callable[[Any], Stages],
        watch: Any = None,
    ) -> None: ...
