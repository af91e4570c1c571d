"""Find the round of each detector, from coordinates or from the faults alone."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Rounds = NDArray[np.intp]

# Along time, at least this share of the faults stay within two neighbouring values.
_SHORT_SHARE = 0.75


def extents(matrix: sp.spmatrix, values: Rounds) -> tuple[Rounds, Rounds]:
    """For each compressed row or column, the least and the most value of its indices; or -1."""
    low, high = np.full((2, len(matrix.indptr) - 1), -1)
    if (filled := np.diff(matrix.indptr) > 0).any():
        own, starts = values[matrix.indices], matrix.indptr[:-1][filled]
        low[filled], high[filled] = (
            np.minimum.reduceat(own, starts),
            np.maximum.reduceat(own, starts),
        )
    return low, high


def ranks(values: NDArray[np.generic]) -> Rounds:
    return np.unique(values, return_inverse=True)[1]


def find_rounds(detectors: sp.csc_matrix, coordinates: NDArray[np.float64]) -> tuple[Rounds, str]:
    """Also how they were found. `coordinates` has a row for each detector, with NaN for none."""
    unordered = []
    for axis, values in enumerate(coordinates.T):
        if np.isnan(values).any() or not (rounds := ranks(values)).any():
            continue
        low, high = extents(detectors, rounds)
        if np.mean(high - low <= 1) >= _SHORT_SHARE:
            if (np.diff(rounds) >= 0).all():
                return rounds, f"by coordinate {axis}"
            unordered.append((rounds, f"by coordinate {axis}"))
    # In space too, a fault may reach only its neighbours. So the order of the detectors goes first.
    layers = _layers(detectors)
    if layers.max(initial=0) < 3 and unordered:
        return max(unordered, key=lambda each: each[0].max())
    return layers, "by the faults"


def _layers(detectors: sp.csc_matrix) -> Rounds:
    """Cut the detectors, in their order, into the thinnest layers of which a fault touches two."""
    count = detectors.shape[0]
    low, high = extents(detectors, np.arange(count))
    low, high = low[low >= 0], high[low >= 0]
    # A cut at i stands before detector i. Each forces the next one, and the one before.
    after, before = np.arange(1, count + 2), np.arange(-1, count)
    np.maximum.at(after, low + 1, high + 1)
    np.minimum.at(before, high, low)
    after, before = np.maximum.accumulate(after), np.minimum.accumulate(before[::-1])[::-1]
    after[1:] = np.maximum(after[1:], np.arange(2, count + 2))

    def onwards(cut: int, following: Rounds) -> list[int]:
        cuts = []
        while 0 < cut < count:
            cuts.append(cut)
            cut = following[cut]
        return cuts

    rough = onwards(1, after)
    if len(rough) > 1:
        # Between two rounds, fewer faults cross a cut than within one.
        crossing = np.cumsum(
            np.bincount(low + 1, minlength=count + 1) - np.bincount(high + 1, minlength=count + 1)
        )
        start, stop = rough[len(rough) // 2 - 1 :][:2]
        middle = stop - int(crossing[stop:start:-1].argmin())
        rough = onwards(middle, before)[:0:-1] + onwards(middle, after)
    return np.searchsorted(np.array(rough, dtype=np.intp), np.arange(count), "right")
