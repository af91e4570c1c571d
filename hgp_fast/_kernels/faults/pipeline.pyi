import numpy as np
from numpy.typing import NDArray

from ..common.base import Bits, Rates

EVEN_LEVEL: int

class Pipeline:
    event_bytes: int
    flip_bytes: int
    correction_bytes: int
    def decode_rows(
        self,
        events: Bits,
        converged: Bits,
        flips: Bits | None = None,
        gaps: Rates | None = None,
        corrections: Bits | None = None,
        column_rates: Rates | None = None,
        changes: tuple[NDArray[np.int64], NDArray[np.int32], Rates] | None = None,
        stop: list[BaseException] | None = None,
        reports: Bits | None = None,
        undecided: Bits | None = None,
    ) -> None: ...
    def take_counts(self) -> dict[str, dict[str, int]]: ...
    def predict_shot(self, events: Bits, flips: Bits) -> None: ...
