"""Shots as lists of firings, and the moves between one noise and another.

Each site fires a Poisson number of times. Keeping each firing with some probability scales its
site's mean exactly, and so does adding fresh ones.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Rates
from .._sampling.experiments.base import Firings

Shots = NDArray[np.intp]

_FIRINGS_AT_A_TIME = 1 << 21


def count_of(firings: Firings) -> int:
    return len(firings.starts) - 1


def from_lists(lists: Sequence[NDArray[np.integer]]) -> Firings:
    sites = np.concatenate([np.zeros(0, np.int32), *lists]).astype(np.int32)
    return Firings(np.cumsum([0, *map(len, lists)]), sites)


def from_counts(counts: NDArray[np.generic], sites: NDArray[np.integer]) -> Firings:
    return Firings(_starts(counts), sites.astype(np.int32))


def owners_of(firings: Firings) -> Shots:
    """The shot of each firing."""
    return np.repeat(np.arange(count_of(firings)), np.diff(firings.starts))


def to_lists(firings: Firings) -> list[NDArray[np.int32]]:
    return np.split(firings.sites, firings.starts[1:])[:-1]


def chosen(firings: Firings, shots: Shots) -> Firings:
    sizes = np.diff(firings.starts)[shots]
    starts = _starts(sizes)
    shifts = np.repeat(firings.starts[shots] - starts[:-1], sizes)
    return Firings(starts, firings.sites[np.arange(starts[-1]) + shifts])


def sliced(firings: Firings, shots: int) -> Iterator[Firings]:
    """So many shots at a time."""
    for first in range(0, count_of(firings), shots):
        starts = firings.starts[first : first + shots + 1]
        yield Firings(starts - starts[0], firings.sites[starts[0] : starts[-1]])


def evenly_by_weight(weights: NDArray[np.number], count: int, rng: np.random.Generator) -> Shots:
    """Evenly spaced draws, which lose fewer ancestors than independent ones."""
    marks = (np.arange(count) + rng.random()) * weights.sum() / count
    return np.searchsorted(np.cumsum(weights)[:-1], marks, "right")


def joined(groups: list[Firings]) -> Firings:
    sizes = np.concatenate([np.diff(each.starts) for each in groups])
    return Firings(_starts(sizes), np.concatenate([each.sites for each in groups]))


def kept(firings: Firings, mask: NDArray[np.bool_]) -> Firings:
    return Firings(_starts(mask)[firings.starts], firings.sites[mask])


def together(first: Firings, second: Firings) -> Firings:
    """Shot by shot."""
    places = np.repeat(first.starts[1:], np.diff(second.starts))
    return Firings(first.starts + second.starts, np.insert(first.sites, places, second.sites))


class Source:
    """Draws fresh shots."""

    def __init__(self, means: Rates) -> None:
        self._ends = np.cumsum(means)
        self.block = min(int(_FIRINGS_AT_A_TIME / (self._ends[-1] + 1)) + 1, 4096)  # shots

    def draw(self, shots: int, rng: np.random.Generator) -> Firings:
        total = self._ends[-1]
        starts = _starts(rng.poisson(total, shots))
        sites = np.searchsorted(self._ends[:-1], total * rng.random(starts[-1]), "right")
        return Firings(starts, sites.astype(np.int32))


class Move:
    """Turns shots of the noise `old` into shots of `new`. `Move(new, old, share)` undoes it.

    Of the firings that the two could have in common, it keeps a `share`.
    """

    def __init__(self, old: Rates, new: Rates, share: float = 1.0) -> None:
        common = share * np.minimum(old, new)
        self._chances = np.divide(common, old, out=np.zeros_like(old), where=old > 0)
        self._fresh = Source(new - common)

    def __call__(self, firings: Firings, rng: np.random.Generator, evenly: bool = False) -> Firings:
        draws = _spread_draws(firings, rng) if evenly else rng.random(len(firings.sites))
        stays = draws < self._chances[firings.sites]
        return together(kept(firings, stays), self._fresh.draw(count_of(firings), rng))


def _spread_draws(firings: Firings, rng: np.random.Generator) -> NDArray[np.float64]:
    """A uniform number for each firing, independent of the others in its shot.

    The shots that share a site get numbers from different slices of 0 to 1. So the copies of a
    failure lose each of its causes equally often, and their family's size owes less to luck.
    """
    sites, count = firings.sites.astype(np.int64), len(firings.sites)
    keys = np.sort(sites << 32 | np.arange(count))
    by_site, sorted_sites = keys & 0xFFFFFFFF, keys >> 32
    firsts = np.flatnonzero(np.diff(sorted_sites, prepend=-1))
    sizes = np.diff(firsts, append=count)
    shuffled = np.argsort(sorted_sites + rng.random(count))
    draws = rng.random(count)
    spread = (shuffled - np.repeat(firsts, sizes) + draws) / np.repeat(sizes, sizes)
    # A site's second firing in one shot must not depend on its first.
    owners = owners_of(firings)[by_site]
    again = 1 + np.flatnonzero((np.diff(sorted_sites) == 0) & (np.diff(owners) == 0))
    spread[again] = draws[again]
    draws[by_site] = spread
    return draws


def _starts(sizes: NDArray[np.generic]) -> NDArray[np.intp]:
    starts = np.zeros(len(sizes) + 1, dtype=np.intp)
    np.cumsum(sizes, out=starts[1:])
    return starts
