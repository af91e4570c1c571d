"""Recognise a CSS circuit under any gates on one qubit.

From one reset to the next, each qubit has a *frame*: a Clifford that names one of its Paulis X and
another Z. In the frames, gates on one qubit vanish. The circuit is CSS if it then measures only X
and Z, and each other gate is a Pauli after a gate that keeps the two apart, signs included.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._kernels.common.loss import Kind
from .gates import PAULIS, axes_of, images_of, is_controlled, string_of, tableau_of, unsigned
from .program import Program

Indices = NDArray[np.intp]
_X, _Z = PAULIS["X"], PAULIS["Z"]


class _Cliffords(NamedTuple):
    """The 24 on one qubit, by number. The identity is 0."""

    tableaus: list[Any]
    product: Indices  # [later, earlier]
    source: Indices  # [Clifford, Pauli]: the Pauli that it turns into that one
    naming: Indices  # [Pauli, Pauli]: the one that turns X and Z into those, with plus signs


@cache
def _cliffords() -> _Cliffords:
    import stim

    every = sorted(stim.Tableau.iter_all(1), key=lambda each: each != stim.Tableau(1))
    product = [[every.index(later * earlier) for earlier in every] for later in every]
    source = [[unsigned(each.inverse()(string_of(p, 1))) for p in range(4)] for each in every]
    naming = np.zeros((4, 4), dtype=np.intp)
    for number, each in enumerate(every):
        if each.x_sign(0) == each.z_sign(0) == 1:
            naming[unsigned(each.x_output(0)), unsigned(each.z_output(0))] = number
    return _Cliffords(every, np.array(product), np.array(source), naming)


class _Targets(NamedTuple):
    """Of one step."""

    stretches: Indices  # from a reset to the next
    turns: Indices  # the product of the gates on one qubit since that reset

    def nodes(self, pauli: int, side: int = 0, width: int = 1) -> Indices:
        """Four for each stretch, one for each Pauli at its start."""
        return (4 * self.stretches + _cliffords().source[self.turns, pauli])[side::width]


def paulis_after_gates(program: Program) -> NDArray[np.uint8] | None:
    """Those Paulis, for every target of every step; or None if the circuit is not CSS."""
    gates, used, count = _walk(program)
    frames = _frames(program, gates, used, count)
    if frames is None:
        return None
    found = [np.zeros(len(step.targets), dtype=np.uint8) for step in program.steps]
    for at, targets in gates.items():
        pairs = _cliffords().product[targets.turns, frames[targets.stretches]].reshape(-1, 2)
        kinds, kind_of = np.unique(pairs @ [24, 1], return_inverse=True)
        paulis = [_pauli_after(program.steps[at].name, *divmod(each, 24)) for each in kinds]
        if None in paulis:
            return None
        found[at][:] = (np.array(paulis, dtype=int)[kind_of, None] >> [0, 2] & 3).ravel()
    return np.concatenate(found)


def _walk(program: Program) -> tuple[dict[int, _Targets], list[Indices], int]:
    """The gates on two qubits by step; the nodes that are measured or prepared; all nodes."""
    cliffords, count = _cliffords(), program.qubits
    state = _Targets(np.arange(count), np.zeros(count, dtype=np.intp))
    gates, used = {}, [state.nodes(_Z)]

    def of(qubits: Any) -> _Targets:
        return _Targets(state.stretches[qubits], state.turns[qubits])

    for at, step in enumerate(program.steps):
        if step.kind == Kind.GATE_2:
            gates[at] = of(step.targets)
        elif step.kind == Kind.GATE_1:
            gate = cliffords.tableaus.index(tableau_of(step.name))
            for qubits in _without_repeats(step.targets):
                state.turns[qubits] = cliffords.product[gate, state.turns[qubits]]
        if step.kind in (Kind.MEASURE, Kind.MEASURE_RESET):
            used.append(of(step.targets).nodes(step.code))
        if step.kind in (Kind.RESET, Kind.MEASURE_RESET):
            state.stretches[step.targets] = count + np.arange(len(step.targets))
            state.turns[step.targets], count = 0, count + len(step.targets)
            used.append(of(step.targets).nodes(step.code))
    return gates, used, 4 * count


def _without_repeats(qubits: NDArray[np.int32]) -> Iterator[NDArray[np.int32]]:
    while len(qubits):
        distinct, firsts = np.unique(qubits, return_index=True)
        yield distinct
        qubits = np.delete(qubits, firsts)


def _frames(
    program: Program, gates: dict[int, _Targets], used: list[Indices], count: int
) -> Indices | None:
    """For each stretch, by a colouring of the Paulis that it uses with X and Z."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    # 2n stands for one colour of node n, and 2n + 1 for the other.
    edges, is_used = [np.zeros((2, 0), dtype=np.intp)], np.zeros(count, dtype=bool)
    for at, targets in gates.items():
        for one, other, differ in _relations(program.steps[at].name):
            edges.append(np.array([2 * targets.nodes(*each, 2) for each in (one, other)]))
            edges[-1][1] += differ
    is_used[np.concatenate([*used, np.hstack(edges).ravel() // 2])] = True
    for pauli, partner in ((1, 2), (1, 3), (2, 3)):
        both = 4 * np.flatnonzero(is_used[pauli::4] & is_used[partner::4])
        edges.append(np.array([2 * (both + pauli), 2 * (both + partner) + 1]))
    pairs = np.hstack([*edges, *(each ^ 1 for each in edges)])
    graph = sp.csr_matrix((np.ones(pairs.shape[1], bool), pairs), (2 * count, 2 * count))
    first, second = connected_components(graph, directed=False)[1].reshape(-1, 2).T
    if (first == second).any():
        return None
    x, z = (
        (is_used & own).reshape(-1, 4).argmax(axis=1) for own in (first < second, first > second)
    )
    x = np.where(x, x, np.where(z == _X, _Z, _X))
    z = np.where(z, z, np.where(x == _Z, _X, _Z))
    return _cliffords().naming[x, z]


@cache
def _relations(name: str) -> list[tuple[tuple[int, int], tuple[int, int], bool]]:
    """Two of a Pauli and its qubit, and whether their colours must differ."""
    if is_controlled(name):
        return [((axes_of(name)[0], 0), (axes_of(name)[1], 1), True)]
    return [
        ((1 << (bit & 1), bit >> 1), (image >> 2 * side & 3, side), False)
        for bit, image in enumerate(images_of(name))
        for side in (0, 1)
        if image >> 2 * side & 3
    ]


@cache
def _pauli_after(name: str, first_frame: int, second_frame: int) -> int | None:
    import stim

    tableaus = _cliffords().tableaus
    frame = tableaus[first_frame] + tableaus[second_frame]
    x2x, x2z, z2x, z2z, *_ = (frame.inverse() * tableau_of(name) * frame).to_numpy()
    if x2z.any() or z2x.any():
        return None
    plain = frame * stim.Tableau.from_numpy(x2x=x2x, x2z=x2z, z2x=z2x, z2z=z2z) * frame.inverse()
    return unsigned((tableau_of(name) * plain.inverse()).to_pauli_string())
