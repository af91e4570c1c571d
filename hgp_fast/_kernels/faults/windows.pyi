from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.base import Bits, Rates, Watch
from .pipeline import Pipeline

class BitQueue:
    received: int

class Progress:
    events: BitQueue
    reports: BitQueue
    events_needed: int
    reports_needed: int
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
    def start(self, shots: int) -> Progress: ...
    def can_take(self, progress: Progress) -> bool: ...
    def push_piece(
        self,
        progress: Progress,
        piece: Any,
        flips: Bits,
        converged: Bits,
        stop: list[BaseException] | None = None,
        changes: tuple[NDArray[np.int64], NDArray[np.int32], Rates] | None = None,
        undecided: Bits | None = None,
    ) -> None: ...
