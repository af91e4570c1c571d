"""The gates whose times are searched for: one for each orbit of a code's symmetry."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._codes.css import CssCode
from ..._kernels.schedules.search import Annealer
from .symmetry import classes, gate_orbits, numbered
from .timetable import Gates, Indices, Layer, Times, gates_of, meeting_gates

# The unit of all costs and temperatures: a step in which one ancilla rests.
REST = 1 << 14
# A hook that fires few detectors is hard to tell from other errors. Each that it fires more
# than two qubits do takes so many percent off its cost.
_HOOK_DISCOUNT = 30
# Checks that interleave must commute, which annealing achieves only for about so many gates.
_FEW_GATES = 48


class Shape(NamedTuple):
    slots: tuple[int, int]  # how many steps the X gates and the Z gates may take
    delay: int  # of the Z slots
    period: int
    interleaves: bool = False


class Quotient:
    def __init__(self, code: CssCode, gates: Gates, orbits: Indices) -> None:
        self.code, self.gates, self.orbits = code, gates, orbits
        ancillas, qubits, is_z = gates
        firsts = np.unique(orbits, return_index=True)[1]
        nodes: list[list[int]] = []
        for ends in (ancillas, qubits):
            least = np.full(ends.max() + 1, len(orbits))
            np.minimum.at(least, ends, orbits)
            nodes.append(numbered(least[ends[firsts]]).tolist())
        self._columns = nodes[0], nodes[1], is_z[firsts].tolist(), self._syndromes(firsts)
        self.size = len(firsts)

    def _syndromes(self, firsts: Indices) -> list[int]:
        """Of each gate's qubit. A check numbers those near it, and any past 64 share bits."""
        gates, seeing = self.gates, [each.T.tolil().rows for each in (self.code.hz, self.code.hx)]
        found, bits = [], dict[int, dict[int, int]]()
        for ancilla, qubit, is_z in zip(*(each[firsts].tolist() for each in gates), strict=True):
            own, syndrome = bits.setdefault(ancilla, {}), 0
            for check in seeing[is_z][qubit]:
                syndrome ^= 1 << own.setdefault(check, len(own)) % 64
            found.append(syndrome)
        return found

    def layers(self, times: Times) -> list[Layer]:
        return self.gates.in_layers(times[self.orbits])

    def shapes(self) -> list[list[Shape]]:
        """Three families, in each of which the first that can be filled is the best. The types
        of checks interleave, are staggered, or take turns."""
        _, qubits, is_z = self.gates
        x, z = (
            int(max(np.bincount(ends[is_z == own]).max() for ends in self.gates[:2]))
            for own in (0, 1)
        )
        least = max(x + 2, z + 2, int(np.bincount(qubits).max()))
        periods = sorted({least + more * more // 4 for more in range(x + z)})
        turns = Shape((x, z), x + 1, x + z + 2)
        staggered = [Shape((each - 2, each - 2), each // 2, each) for each in periods]
        interleaved = [Shape((least - 2, least - 2), delay, least, True) for delay in (0, 1)]
        return [
            interleaved if self.size <= _FEW_GATES else [],
            [each for each in staggered if each.period < turns.period],
            [turns],
        ]

    def annealer(self, shape: Shape) -> Annealer:
        sizes = sorted(each.bit_count() for each in self._columns[-1])
        usual, costs = 2 * sizes[len(sizes) // 2], [REST] * 65
        for size in range(usual + 1, 65):
            costs[size] = costs[size - 1] * (100 - _HOOK_DISCOUNT) // 100
        for size in range(min(usual, 64))[::-1]:
            costs[size] = min(costs[size + 1] * 100 // (100 - _HOOK_DISCOUNT), 8 * REST)
        meetings = self._meetings() if shape.interleaves else []
        return Annealer(*self._columns, *shape[:3], costs, REST, meetings)

    def _meetings(self) -> list[tuple[int, int, bool]]:
        """For each orbit of an X and a Z check that overlap, their gates on the same qubits."""
        x, z = meeting_gates(self.gates)
        by_checks: dict[tuple[int, int], list[tuple[int, int]]] = {}
        checks = zip(self.gates.ancillas[x].tolist(), self.gates.ancillas[z].tolist(), strict=True)
        for pair, *gates in zip(checks, *(self.orbits[[x, z],].tolist()), strict=True):
            by_checks.setdefault(pair, []).append((gates[0], gates[1]))
        distinct = sorted({tuple(sorted(each)) for each in by_checks.values()})
        return [(*gates, gates == each[-1]) for each in distinct for gates in each]


def quotient_of(code: CssCode) -> Quotient:
    """By a group that keeps the code's blocks, as the shifts of a bicycle code do, unless another
    is larger."""
    gates, blocks = gates_of(code), _blocks(code)
    ends = gates.ancillas - code.n, gates.qubits, gates.is_z
    found = [gate_orbits(*ends, each) for each in (blocks, 0 * blocks)[: 1 + blocks.any()]]
    return Quotient(code, gates, min(found, key=np.max))


def _blocks(code: CssCode) -> Indices:
    """Two qubits are in one block if they share checks of one type only."""
    x, z = ((each.T.astype(bool) @ each.astype(bool)) for each in (code.hx, code.hz))
    return classes(*((x != z) + sp.identity(code.n, dtype=bool)).nonzero())
