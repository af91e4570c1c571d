import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Rates

def scan(text: bytes) -> tuple[Rates, NDArray[np.int32], NDArray[np.int32], int]: ...
