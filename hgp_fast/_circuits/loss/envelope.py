"""What a lost atom does, as Pauli faults: its *Pauli envelope* (arXiv:2603.04156).

Skipping a controlled gate is the same as being in an eigenstate of the gate's axis. So the atom is
depolarized where it is lost, at the start of each later run of gates on one axis, and when it is
replaced; and its results are flipped at random. A fault's prior, given a report, is half the
chance that the atom was lost at a time whose envelope has that fault.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._kernels.common.loss import Kind
from ..._model.faults import Faults, parity_matrix
from .program import RECORDING, Program, image_of

Effect = frozenset[int]  # detectors, and then observables
# The rate of a fault of the envelope when no report raises it. It keeps the fault's column.
_UNREPORTED_RATE = 1e-7


class Place(NamedTuple):
    """On an atom's way: where it may be lost, or else where a lost atom suffers these faults."""

    faults: tuple[int, ...]
    site: int = -1
    rate: float = 0.0


class Envelope:
    """`ways` has, for each record that reports on an atom, its places since it was last seen."""

    def __init__(self, program: Program) -> None:
        self._numbers: dict[Effect, int] = {frozenset(): -1}
        self._both = sp.vstack([program.detectors, program.observables], "csc")
        self.ways: dict[int, list[Place]] = {}
        self.afterwards: dict[int, list[Place]] = {}  # until it is seen again or replaced
        self._unseen: list[list[Place]] = []
        self.result_faults = np.full(program.records, -1)
        self._walk_back(program)
        effects = list(self._numbers)[1:]
        rows = np.array([row for each in effects for row in each], dtype=np.int32)
        matrix = parity_matrix(rows, np.cumsum([0, *map(len, effects)]), self._both.shape[0])
        rates, height = np.full(len(effects), _UNREPORTED_RATE), program.detectors.shape[0]
        for way in self._unseen:
            for fault, chance in _chances(way, False).items():
                rates[fault] += chance / 2
        self.faults = Faults(matrix[:height], matrix[height:], np.minimum(rates, 0.5))
        self._numbers.clear()

    def priors(self) -> sp.csr_matrix:
        """[record, fault]: its rate if the record reports a loss."""
        starts, faults, rates = [0], [], []
        for record in range(len(self.result_faults)):
            chances = _chances(self.ways.get(record, []), True)
            certain = (
                fault
                for place in self.afterwards.get(record, [])
                if place.site < 0
                for fault in place.faults
            )
            chances |= dict.fromkeys(certain, 1.0)
            faults += list(chances)
            rates += list(chances.values())
            starts.append(len(faults))
        shape = len(self.result_faults), len(self.faults.rates)
        return sp.csr_matrix((np.array(rates) / 2, np.array(faults, dtype=np.int32), starts), shape)

    def _faults(self, *effects: Effect) -> tuple[int, ...]:
        numbers = (self._numbers.setdefault(each, len(self._numbers) - 1) for each in effects)
        return tuple(number for number in numbers if number >= 0)

    def _walk_back(self, program: Program) -> None:
        nothing: Effect = frozenset()
        # For each qubit: what X and Z do from here on, and its places until the next report.
        effects = [(nothing, nothing)] * program.qubits
        ways: list[list[Place]] = [[] for _ in effects]
        self._unseen += ways
        record, site = program.records, program.sites
        for step, starts in zip(
            reversed(program.steps), reversed(list(_run_starts(program))), strict=True
        ):
            kind, qubits = step.kind, step.targets.tolist()
            if kind == Kind.GATE_2:
                sums, is_controlled = _terms(step.code, 4), all(_axes(step.code))
                for at in range(len(qubits) - 2, -1, -2):
                    pair = qubits[at : at + 2]
                    after = *effects[pair[0]], *effects[pair[1]]
                    x, z, other_x, other_z = (_sum(after, terms) for terms in sums)
                    effects[pair[0]], effects[pair[1]] = (x, z), (other_x, other_z)
                    for qubit, is_start in zip(pair, starts[at : at + 2], strict=True):
                        if is_start:
                            ways[qubit].append(
                                Place(self._faults(*(effects[qubit] if is_controlled else after)))
                            )
            elif kind == Kind.GATE_1:
                first, second = _terms(step.code, 2)
                for qubit in qubits:
                    effects[qubit] = _sum(effects[qubit], first), _sum(effects[qubit], second)
            elif kind == Kind.LOSS and step.chances is not None:
                for qubit in reversed(qubits):
                    site -= 1
                    ways[qubit].append(
                        Place(self._faults(*effects[qubit]), site, float(step.chances[0]))
                    )
            elif kind in (Kind.PAD, Kind.HERALDED):
                record -= len(qubits)
            elif kind in RECORDING or kind == Kind.RESET:
                for qubit in reversed(qubits):
                    if kind == Kind.MEASURE:
                        self.afterwards[record - 1] = ways[qubit]
                    ways[qubit] = []
                    if kind in (Kind.RESET, Kind.MEASURE_RESET):
                        effects[qubit] = nothing, nothing
                    if kind == Kind.RESET:
                        self._unseen.append(ways[qubit])
                        continue
                    record -= 1
                    self.ways[record], (x, z) = ways[qubit], effects[qubit]
                    if kind == Kind.CHECK:
                        ways[qubit].append(Place(self._faults(x, z)))
                        continue
                    flip = frozenset(
                        self._both.indices[slice(*self._both.indptr[record : record + 2])].tolist()
                    )
                    ways[qubit].append(Place(self._faults(flip)))
                    self.result_faults[record] = self._numbers[flip]
                    effects[qubit] = (
                        x ^ flip if step.code & 2 else x,
                        z ^ flip if step.code & 1 else z,
                    )


def _chances(way: list[Place], reported: bool) -> dict[int, float]:
    """That the envelope has each fault. The way runs from its last place to its first."""
    gone, steps = 0.0, []
    for place in reversed(way):
        steps.append(place.rate * (1 - gone))
        gone += steps[-1]
    # A report with no place of loss before it still says that the atom is not there.
    scale, gone = (1 / gone, gone) if reported and gone else (1, gone or reported)
    chances: dict[int, float] = defaultdict(float)
    closed: set[int] = set()
    for place, lost_here in zip(way, reversed(steps), strict=True):
        for fault in set(place.faults) - closed:
            chances[fault] += scale * max(gone if place.site < 0 else lost_here, 0)
        if place.site < 0:
            closed.update(place.faults)
        gone -= lost_here
    return {fault: chance for fault, chance in chances.items() if chance > 1e-9}


def _run_starts(program: Program) -> Iterator[list[bool]]:
    """For each step, and each target of a two-qubit gate: whether its axis is new."""
    axes = [0] * program.qubits
    for step in program.steps:
        starts, qubits = (
            [],
            step.targets.tolist()
            if step.kind <= Kind.MEASURE_RESET or step.kind == Kind.CHECK
            else [],
        )
        own = _axes(step.code) if step.kind == Kind.GATE_2 else (0, 0)
        for at, qubit in enumerate(qubits if step.kind != Kind.PAULI else ()):
            starts.append(not all(own) or axes[qubit] != own[at & 1])
            axes[qubit] = (
                image_of(step.code, axes[qubit])
                if step.kind == Kind.GATE_1
                else own[at & 1] * all(own)
            )
        yield starts


@cache
def _axes(images: int) -> tuple[int, ...]:
    """For each qubit of a gate, the Pauli that it leaves alone; or 0."""
    return tuple(
        next(
            (pauli for pauli in (1, 2, 3) if image_of(images, pauli << shift) == pauli << shift), 0
        )
        for shift in (0, 2)
    )


@cache
def _terms(images: int, count: int) -> list[list[int]]:
    return [[bit for bit in range(count) if images >> 4 * at + bit & 1] for at in range(count)]


def _sum(effects: tuple[Effect, ...], terms: list[int]) -> Effect:
    total = effects[terms[0]]
    for term in terms[1:]:
        total ^= effects[term]
    return total
