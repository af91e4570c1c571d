from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.base import Bits, Rates

class Cover:
    def __init__(
        self, marks: Any, by_last: Any, cases: Any, rates: Rates, effects: Any
    ) -> None: ...
    def errors(self, rows: Bits, changes: Any) -> tuple[NDArray[np.int64], NDArray[np.int32]]: ...
