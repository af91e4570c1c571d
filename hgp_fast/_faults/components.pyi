import numpy as np
from numpy.typing import NDArray

def components(
    start: NDArray[np.int32],
    rows: NDArray[np.int32],
    order: NDArray[np.int64],
    row_keys: NDArray[np.uint64],
    flips: NDArray[np.uint64],
    known: NDArray[np.uint64],
    known_flips: NDArray[np.uint64],
    ambiguous: NDArray[np.uint8],
) -> NDArray[np.int32]: ...
