"""Shots and failures, counted by their gaps."""

import math
import re
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

# A gap is counted at the last edge that it reaches. Results files store these edges.
_EDGES = np.concatenate([np.arange(0, 32, 0.25), np.arange(32, 129), [np.inf]])
_KEY = re.compile(r"(shots|errors)_at_gap_(inf|\d+(?:\.\d+)?)", re.A)


class GapCount(NamedTuple):
    gap: float  # the least that these shots have
    shots: int
    failures: int


GapCounts = tuple[GapCount, ...]  # by rising gap


def rounded_down(gaps: NDArray[np.float64]) -> NDArray[np.float64]:
    return _EDGES[np.searchsorted(_EDGES, gaps, "right") - 1]


def count_gaps(gaps: NDArray[np.float64], failed: NDArray[np.intp]) -> GapCounts:
    edges, places, shots = np.unique(rounded_down(gaps), return_inverse=True, return_counts=True)
    failures = np.bincount(places[failed], minlength=len(edges))
    return tuple(map(GapCount, edges.tolist(), shots.tolist(), failures.tolist()))


def added(first: GapCounts, second: GapCounts, sign: int = 1) -> GapCounts:
    shots: Counter[float] = Counter()
    failures: Counter[float] = Counter()
    for factor, counts in ((1, first), (sign, second)):
        for each in counts:
            shots[each.gap] += factor * each.shots
            failures[each.gap] += factor * each.failures
    return tuple(GapCount(gap, shots[gap], failures[gap]) for gap in sorted(shots) if shots[gap])


def gap_for_share(counts: GapCounts, share: float) -> float:
    """The highest `min_gap` that discards no more than this share; NaN if it may discard all."""
    allowed = share * sum(each.shots for each in counts) * (1 + 1e-12)
    for each in counts:
        allowed -= each.shots
        if allowed < 0:
            return each.gap
    return math.nan


def as_custom_counts(counts: GapCounts) -> dict[str, int]:
    return {
        f"{kind}_at_gap_{each.gap:g}": count
        for each in counts
        for kind, count in (("shots", each.shots), ("errors", each.failures))
        if count
    }


def from_custom_counts(custom: dict[str, Any]) -> GapCounts:
    found: dict[float, dict[str, int]] = {}
    for key, count in custom.items():
        if match := _KEY.fullmatch(key):
            found.setdefault(float(match[2]), {"shots": 0, "errors": 0})[match[1]] = count
    counts = tuple(GapCount(gap, *found[gap].values()) for gap in sorted(found))
    for each in counts:
        if not (
            type(each.shots) is type(each.failures) is int and 0 <= each.failures <= each.shots
        ):
            raise ValueError(f"expected counts with 0 <= errors <= shots at the gap {each.gap:g}")
    return counts
