from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..common.base import Bits, Rates, Watch
from .pipeline import Pipeline

class Progress:
    shots: int
    received: int
    awaited: int
    committed_rounds: int

class Windows(Pipeline):
    def __init__(
        self,
        pipelines: list[Pipeline],
        watch: Watch,
        steps: NDArray[np.int64],
        cycles: Sequence[tuple[int, ...]],
        flip_bytes: int,
    ) -> None: ...
    def take_counts(self) -> dict[str, dict[str, int]]: ...
    def start(self, shots: int) -> Progress: ...
    def push_rows(
        self,
        progress: Progress,
        events: Bits,
        count: int,
        flips: Bits,
        converged: Bits,
        stop: list[BaseException] | None = None,
        changes: tuple[NDArray[np.int64], NDArray[np.int32], Rates] | None = None,
    ) -> None: ...
