from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

HEAVIEST: int

class KnownLogicals:
    possible: list[int]
    unavoidable: list[int]
    is_full: bool
    def forget(self) -> None: ...
    def set_prices(self, prices: list[int]) -> None: ...

class Annealer:
    overrun: int
    cost: int
    local_cost: int
    work: int
    def __init__(
        self,
        checks: list[int],
        qubits: list[int],
        is_z: list[int],
        syndromes: list[int],
        slots: tuple[int, int],
        delay: int,
        period: int,
        hook_costs: list[int],
        rest_cost: int,
        meetings: list[tuple[int, int, bool]],
    ) -> None: ...
    def avoid(self, x_logicals: KnownLogicals, z_logicals: KnownLogicals) -> None: ...
    def times(self) -> NDArray[np.int32]: ...
    def set_times(self, times: NDArray[np.int32]) -> None: ...
    def anneal(
        self,
        sweeps: int,
        temperatures: tuple[int, int],
        penalties: tuple[int, int],
        types: Sequence[int] = ...,
    ) -> None: ...

class InformationSets:
    work: int
    limit: int
    def __init__(
        self,
        known: KnownLogicals,
        of_qubit: NDArray[np.uint64],
        members: list[int],
        own: tuple[NDArray[Any], ...],
        seeing: tuple[NDArray[Any], ...],
        period: int,
    ) -> None: ...
    def load(self, times: NDArray[np.int32]) -> None: ...
    def search(self, work: int, temperature: int) -> None: ...
