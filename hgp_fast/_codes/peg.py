"""Biregular seeds by progressive edge growth (Hu, Eleftheriou and Arnold, 2001)."""

import math
import random
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import whole_number
from .product import MAX_SEED_SIDE

_SWAPS = 20_000
_TABU_SWAPS = 5


def peg(bits: int, bit_degree: int, check_degree: int, *, seed: int = 0) -> sp.csr_matrix:
    """A random biregular check matrix, with no 4-cycle where the size allows.

    Near the smallest size that could be free of 4-cycles the search may leave a few.

    >>> import hgp_fast as hf
    >>> hf.peg(48, 3, 4, seed=1).shape
    (36, 48)
    """
    bits = whole_number(bits, "bits", 1, MAX_SEED_SIDE)
    bit_degree = whole_number(bit_degree, "bit_degree", 1, 64)
    check_degree = whole_number(check_degree, "check_degree", 1, min(bits, 64))
    checks, remainder = divmod(bits * bit_degree, check_degree)
    if remainder or checks > MAX_SEED_SIDE:
        raise ValueError(
            f"bits * bit_degree / check_degree is the number of checks, and must be an integer up "
            f"to {MAX_SEED_SIDE}; got {bits} * {bit_degree} / {check_degree}"
        )
    rng = random.Random(whole_number(seed, "seed", 0))
    # Without 4-cycles, a node reaches each other node of its kind at most once in two steps.
    avoidable = bit_degree * (check_degree - 1) < bits and check_degree * (bit_degree - 1) < checks
    checks_of = _Graph(bits, checks, bit_degree, check_degree).grow(rng)
    if avoidable:
        checks_of = _without_four_cycles(checks_of, checks, rng)
    columns = np.repeat(np.arange(bits), bit_degree)
    ones = np.ones(checks_of.size, dtype=np.uint8)
    return sp.csr_matrix((ones, (checks_of.ravel(), columns)), shape=(checks, bits))


def _pick(rng: random.Random, options: Any) -> int:
    # random() is the one method whose stream Python promises to keep.
    return int(options[int(rng.random() * len(options))])


class _Graph:
    """Free places hold the index past the end, whose own row holds nothing else."""

    def __init__(self, bits: int, checks: int, bit_degree: int, check_degree: int) -> None:
        self.checks_of = np.full((bits + 1, bit_degree), checks)
        self.bits_of = np.full((checks + 1, check_degree), bits)
        self.room = np.full(checks, check_degree)

    def grow(self, rng: random.Random) -> NDArray[np.intp]:
        """Join each bit in turn to the farthest checks with room. Returns the checks of each."""
        bits, room = len(self.checks_of) - 1, self.room
        for bit, own in enumerate(self.checks_of[:-1]):
            for place in range(len(own)):
                open_checks = room > 0
                open_checks[own[:place]] = False
                # A check that needs every remaining bit cannot wait.
                urgent = open_checks & (room == bits - bit)
                farthest = self.farthest(own[:place], urgent if urgent.any() else open_checks)
                check = _pick(rng, farthest[room[farthest] == room[farthest].max()])
                room[check] -= 1
                own[place], self.bits_of[check, room[check]] = check, bit
        return np.sort(self.checks_of[:-1])

    def farthest(self, level: NDArray[np.intp], allowed: NDArray[np.bool_]) -> NDArray[np.intp]:
        candidates = np.flatnonzero(allowed)
        unseen = np.ones(len(self.bits_of), dtype=bool)
        unseen[level] = unseen[-1] = False
        while len(level):
            before = unseen.copy()
            unseen[self.checks_of.take(self.bits_of.take(level, axis=0), axis=0)] = False
            level, beyond = (before ^ unseen).nonzero()[0], candidates[unseen[candidates]]
            if not len(beyond):
                break
            candidates = beyond
        return candidates


def _without_four_cycles(
    checks_of: NDArray[np.intp], checks: int, rng: random.Random
) -> NDArray[np.intp]:
    """Growth runs out of choice at its last edges. Mend them by a tabu search.

    Each step exchanges the check of an edge on a 4-cycle with that of the edge that suits it best.
    """
    firsts, seconds = checks_of[:, :, None], checks_of[:, None, :]  # views that follow the swaps
    shared = np.zeros((checks, checks), dtype=np.int32)  # bits common to two different checks
    np.add.at(shared, (firsts, seconds), 1)
    np.fill_diagonal(shared, 0)
    apart = 1 - np.eye(checks_of.shape[1], dtype=np.int32)
    frozen_until = np.zeros(checks_of.shape, dtype=np.int64)
    best, fewest = checks_of.copy(), math.inf
    for step in range(_SWAPS):
        cycles = shared[firsts, seconds].sum(axis=2) - apart.sum(axis=1)  # through each edge
        if cycles.sum() < fewest:
            best, fewest = checks_of.copy(), cycles.sum()
        if fewest == 0:
            break
        bit, slot = divmod(_pick(rng, np.flatnonzero(cycles)), checks_of.shape[1])
        check, staying = checks_of[bit, slot], np.delete(checks_of[bit], slot)
        overlaps = np.isin(checks_of, staying)
        change = (
            shared[staying].sum(axis=0)[checks_of]
            + shared[check][checks_of] @ apart
            - cycles
            - 2 * overlaps.sum(axis=1, keepdims=True)
        )
        allowed = (
            ~overlaps & (checks_of != check).all(axis=1, keepdims=True) & (frozen_until <= step)
        )
        if not allowed.any():
            continue
        choice = _pick(rng, np.flatnonzero(allowed & (change == change[allowed].min())))
        other, other_slot = divmod(choice, checks_of.shape[1])
        for at, place, new in (
            (bit, slot, checks_of[other, other_slot]),
            (other, other_slot, check),
        ):
            shared[np.ix_(checks_of[at], checks_of[at])] -= apart
            checks_of[at, place] = new
            shared[np.ix_(checks_of[at], checks_of[at])] += apart
            frozen_until[at, place] = step + _TABU_SWAPS
    return best
