from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from .base import Bits, Rates

class Kind(IntEnum):
    GATE_1 = 0
    PAULI = 1
    GATE_2 = 2
    MEASURE = 3
    RESET = 4
    MEASURE_RESET = 5
    PAD = 6
    NOISE_1 = 7
    HERALDED = 8
    NOISE_2 = 9
    CORRELATED = 10
    ELSE_CORRELATED = 11
    LOSS = 12
    CHECK = 13

class FrameSimulator:
    def __init__(
        self,
        steps: NDArray[np.int64],
        targets: NDArray[np.int32],
        paulis: NDArray[np.uint8],
        chances: Rates,
        qubits: int,
    ) -> None: ...
    def start(self, key: int) -> NDArray[np.uint64]: ...
    def run(
        self,
        state: NDArray[np.uint64],
        first: int,
        stop: int,
        records: int,
        sites: int,
        noisy: bool,
    ) -> list[NDArray[np.uint64]]: ...

def rows_of_words(words: NDArray[np.uint64]) -> Bits: ...
