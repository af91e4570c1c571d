from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..common.base import Bits, Pool, Rates, Scratch

_Side = tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike, int]

class Grid(Scratch):
    num_checks: int
    num_qubits: int
    def __init__(self, column_side: _Side, row_side: _Side) -> None: ...
    def places(self) -> tuple[NDArray[np.int32], int]: ...

class Shortcut(Scratch): ...

class Stage(Scratch):
    counter_names: tuple[str, ...]
    def record_flips(self) -> list[list[int]]: ...
    def take_counts(self) -> dict[str, int]: ...

class PythonStage(Stage):
    def __init__(
        self,
        grid: Grid,
        improve: Callable[[Bits], tuple[Iterable[tuple[int, int, int]], Sequence[int]]],
        counter_names: Sequence[str],
    ) -> None: ...

class Workspace(Scratch):
    stages: tuple[Stage, ...]
    def __init__(self, grid: Grid, stages: Iterable[Stage], rates: Rates) -> None: ...
    def decode_rows(
        self,
        syndromes: Bits,
        packed_in: bool,
        corrections: Bits,
        packed_out: bool,
        converged: Bits,
        rates: Rates | None,
        start: int,
        stop: int,
        failures: list[BaseException] | None = None,
    ) -> int: ...

class WorkspacePool(Pool):
    def __init__(self, grid: Grid, build: Callable[[], Workspace]) -> None: ...
    def decode_if_plain(self, syndrome: Any) -> Bits | None: ...
