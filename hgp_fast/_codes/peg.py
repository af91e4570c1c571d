"""Biregular seeds by progressive edge growth (Hu, Eleftheriou and Arnold, 2001)."""

import random

import numpy as np
import scipy.sparse as sp

from .._inputs import whole_number
from .product import MAX_SEED_SIDE

_ATTEMPTS = 5
_SWAPS = 20_000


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
    graphs = []
    for _ in range(_ATTEMPTS):
        graph = _Graph(bits, checks, rng)
        graph.grow(bit_degree, check_degree)
        graphs.append(graph)
        if not avoidable or graph.remove_four_cycles():
            break
    best = min(graphs, key=_Graph.count_four_cycles) if len(graphs) > 1 else graphs[0]
    rows = [check for checks_of_bit in best.checks_of for check in checks_of_bit]
    columns = np.repeat(np.arange(bits), bit_degree)
    ones = np.ones(len(rows), dtype=np.uint8)
    return sp.csr_matrix((ones, (rows, columns)), shape=(checks, bits))


class _Graph:
    def __init__(self, bits: int, checks: int, rng: random.Random) -> None:
        self.checks_of: list[set[int]] = [set() for _ in range(bits)]
        self.bits_of: list[set[int]] = [set() for _ in range(checks)]
        self.rng = rng

    def pick(self, options: list[int]) -> int:
        # random() is the one method whose stream Python promises to keep.
        return options[int(self.rng.random() * len(options))]

    def toggle(self, *edges: tuple[int, int]) -> None:
        for bit, check in edges:
            self.checks_of[bit] ^= {check}
            self.bits_of[check] ^= {bit}

    def grow(self, bit_degree: int, check_degree: int) -> None:
        """Join each bit in turn to the farthest checks with room, the emptiest first."""
        bits = len(self.checks_of)
        for bit in range(bits):
            for _ in range(bit_degree):
                room = {
                    check: check_degree - len(members)
                    for check, members in enumerate(self.bits_of)
                    if len(members) < check_degree and bit not in members
                }
                # A check that needs every remaining bit cannot wait.
                urgent = {check for check, free in room.items() if free == bits - bit}
                farthest = self.farthest(bit, urgent or set(room))
                most = max(room[check] for check in farthest)
                self.toggle((bit, self.pick(sorted(c for c in farthest if room[c] == most))))

    def farthest(self, bit: int, candidates: set[int]) -> set[int]:
        seen = level = set(self.checks_of[bit])
        while level:
            near_bits = set().union(*(self.bits_of[check] for check in level))
            level = set().union(*(self.checks_of[other] for other in near_bits)) - seen
            if candidates <= level:
                break
            candidates, seen = candidates - level, seen | level
        return candidates

    def cycles_through(self, bit: int, check: int) -> int:
        own = self.checks_of[bit]
        return sum(len(own & self.checks_of[other]) - 1 for other in self.bits_of[check] - {bit})

    def edges_on_cycles(self) -> list[tuple[int, int]]:
        edges = [(bit, check) for bit, own in enumerate(self.checks_of) for check in sorted(own)]
        return [edge for edge in edges if self.cycles_through(*edge)]

    def count_four_cycles(self) -> int:
        return sum(self.cycles_through(*edge) for edge in self.edges_on_cycles()) // 4

    def remove_four_cycles(self) -> bool:
        """Growth runs out of choice at its last edges; exchange the ends of edges to mend them."""
        bits = list(range(len(self.checks_of)))
        suspects: list[tuple[int, int]] = []
        for _ in range(_SWAPS):
            suspects = suspects or self.edges_on_cycles()
            if not suspects:
                return True
            bit, check = suspects.pop()
            other = self.pick(bits)
            other_check = self.pick(sorted(self.checks_of[other]))
            own = self.checks_of[bit]
            if check not in own or other_check in own or check in self.checks_of[other]:
                continue
            old, new = [(bit, check), (other, other_check)], [(bit, other_check), (other, check)]
            before = sum(self.cycles_through(*edge) for edge in old)
            self.toggle(*old, *new)
            if sum(self.cycles_through(*edge) for edge in new) > before:
                self.toggle(*old, *new)
        return False
