"""Find the round of each detector, from coordinates or from the faults alone."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .faults import Faults

Rounds = NDArray[np.intp]

# Along time, at least this share of the faults stay within two neighbouring values.
_SHORT_SHARE = 0.75
_LEAST_LAYERS = 4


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


class FoundRounds(NamedTuple):
    rounds: Rounds  # for each detector
    source: str
    is_declared: bool = False  # by the caller, or by a coordinate that is in order

    @property
    def total(self) -> int:
        return int(self.rounds.max(initial=0)) + 1


def find_rounds(faults: Faults, coordinates: NDArray[np.float64]) -> FoundRounds:
    """`coordinates` has a row for each detector, with NaN for none.

    In space too, a fault may reach only its neighbours. So the order of the detectors goes first,
    and gives way only where it shows itself to run through space.
    """
    matrix, layers = faults.detectors, FoundRounds(_layers(faults.detectors), "by the faults")
    axes = {
        axis: FoundRounds(own, f"by coordinate {axis}", bool((np.diff(own) >= 0).all()))
        for axis, values in enumerate(coordinates.T)
        if not np.isnan(values).any() and (own := ranks(values)).any()
    }
    short = [each for each in axes.values() if _are_short(matrix, each.rounds, 1)]
    ordered = [each for each in short if each.is_declared and not _is_coarse(faults, each, layers)]
    found = ordered[0] if ordered else layers
    if not ordered and layers.total < _LEAST_LAYERS and short and _are_distinct(coordinates):
        found = max(short, key=lambda each: each.total)
    timelike = [
        each for axis, each in axes.items() if _is_timelike(matrix, coordinates, axis, each)
    ]
    rivals = [each for each in timelike if _are_short(matrix, each.rounds, 2)]
    if not holds_logicals(faults, found):
        runs = FoundRounds(_places_in_runs(matrix), "by the runs of each check")
        rivals += [runs] * (runs.total >= _LEAST_LAYERS and _are_short(matrix, runs.rounds, 1))
    elif any(each.is_declared or (np.diff(each.rounds) <= 0).all() for each in timelike):
        return found
    rivals = [each for each in rivals if holds_logicals(faults, each)]
    return max(rivals, key=lambda each: each.total, default=found)


def holds_logicals(faults: Faults, found: FoundRounds) -> bool:
    """Whether a memory can fail in any round. Along a logical's own way, it can in one alone."""
    observed = faults.detectors[:, np.diff(faults.observables.indptr) > 0]
    before_last = np.setdiff1d(found.rounds[observed.indices], found.total - 1)
    return not observed.nnz or 2 * len(before_last) >= found.total - 1


def seems_long(detectors: sp.csc_matrix, steps: int) -> bool:
    """Whether some detector is more than so many faults away from the first that has any."""
    reached = np.isin(np.arange(detectors.shape[0]), detectors.indices[:1])
    matrix = detectors.astype(bool)
    for _ in range(steps):
        reached = matrix @ (matrix.T @ reached)
    return bool((matrix @ (matrix.T @ reached) > reached).any())


def _are_short(detectors: sp.csc_matrix, rounds: Rounds, reach: int) -> bool:
    low, high = extents(detectors, rounds)
    return bool(np.count_nonzero(high - low <= reach) >= _SHORT_SHARE * len(low))


def _is_coarse(faults: Faults, axis: FoundRounds, layers: FoundRounds) -> bool:
    """Whether it stands still for many rounds, as in a loop with no SHIFT_COORDS."""
    steps = np.diff(layers.rounds) * (np.diff(axis.rounds) == 0)
    if np.bincount(axis.rounds[1:], steps).max() <= _LEAST_LAYERS:
        return False
    # Rounds that no fault joins fall into layers along space.
    low, high = extents(faults.detectors, axis.rounds)
    return bool(axis.total <= 2 or (low < high).any()) and holds_logicals(faults, layers)


def _are_distinct(coordinates: NDArray[np.float64]) -> bool:
    """They are not if time is left out, or stands still. One coordinate alone cannot tell."""
    known = np.nan_to_num(coordinates)
    return known.shape[1] == 1 or len(np.unique(known, axis=0)) > 0.75 * len(known)


def _is_timelike(
    detectors: sp.csc_matrix, coordinates: NDArray[np.float64], axis: int, found: FoundRounds
) -> bool:
    """Whether each round measures the same places again, and wrong results stay in their place."""
    others = np.delete(np.nan_to_num(coordinates), axis, 1)
    if not others.size or not _are_distinct(coordinates):
        return False
    places = np.unique(others, axis=0, return_inverse=True)[1].ravel()
    cells = places * (found.total + 1) + found.rounds
    recurs = np.isin(cells + 1, cells) | np.isin(cells - 1, cells)
    stays = np.equal(*extents(detectors, places)) & (np.diff(detectors.indptr) > 1)
    return bool(np.mean(recurs & (detectors[:, stays].getnnz(axis=1) > 0)) > 2 / 3)


def _places_in_runs(detectors: sp.csc_matrix) -> Rounds:
    """For detectors that are listed check by check: a wrong result joins each to the next."""
    count = detectors.shape[0]
    low, high = extents(detectors, np.arange(count))
    goes_on = np.isin(np.arange(count), high[high - low == 1])
    run = np.cumsum(~goes_on) - 1
    firsts, lengths = np.flatnonzero(~goes_on), np.bincount(run)
    # A basis that is open at both ends of time has shorter runs.
    return np.arange(count) - (firsts - (lengths.max(initial=0) - lengths) // 2)[run]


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
        # Between two rounds, fewer faults cross a cut than within one. That cut is sought early,
        # so that a longer model has the same layers.
        crossing = np.cumsum(
            np.bincount(low + 1, minlength=count + 1) - np.bincount(high + 1, minlength=count + 1)
        )
        start, stop = rough[min(len(rough) // 2 - 1, _LEAST_LAYERS - 1) :][:2]
        middle = stop - int(crossing[stop:start:-1].argmin())
        rough = onwards(middle, before)[:0:-1] + onwards(middle, after)
    return np.searchsorted(np.array(rough, dtype=np.intp), np.arange(count), "right")
