from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Bits: TypeAlias = NDArray[np.uint8]
Rates: TypeAlias = NDArray[np.float64]

TYPICAL_COST: int
LARGEST_COST: int
CERTAIN_COST: int

def cpu_instruction_sets() -> list[str]: ...

class Scratch: ...
class Watch: ...

class Pool:
    def __init__(self, build: Callable[[], Any]) -> None: ...
    def take(self) -> Any: ...
    def give_back(self, workspace: Any) -> None: ...
