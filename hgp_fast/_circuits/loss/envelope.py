"""What a lost atom does, as Pauli faults: its *Pauli envelope* (arXiv:2603.04156).

Skipping a controlled gate is the same as being in the +1 eigenstate of the gate's axis. So the atom
is depolarized where it is lost, at the start of each later run of gates on one axis, and when it is
replaced; and its results are flipped at random. Where a pulse within a run would turn that state
over, a Pauli is certain to turn it back. Any other gate is undone by Paulis on both of its qubits.
A fault's prior, given a report, follows from the chances of the times of loss.
"""

from collections import defaultdict
from collections.abc import Iterator
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._kernels.common.loss import Kind
from ..._model.faults import Faults, mod_2, parity_matrix
from .gates import MINUS, axes_of, images_of, is_controlled, signed_images
from .program import RECORDING, Program, Step

Effect = frozenset[int]  # detectors, and then observables
# The rate of a fault of the envelope when no report raises it. It keeps the fault's column.
_UNREPORTED_RATE = 1e-7


class Place(NamedTuple):
    """On an atom's way: where it may be lost, or else where a lost atom suffers these faults."""

    faults: tuple[int, ...]
    site: int = -1
    rate: float = 0.0
    is_certain: bool = False  # Otherwise each fault has the probability 1/2.


class _State(Enum):
    """Of a lost atom as it comes to a gate, against the state in which that does nothing."""

    RIGHT, OPPOSITE, OTHER, UNKNOWN = range(4)


class Envelope:
    """`ways` has, for each record that reports on an atom, its places since it was last seen."""

    def __init__(self, program: Program) -> None:
        self._numbers: dict[Effect, int] = {frozenset(): -1}
        self._both = sp.vstack([program.detectors, program.observables], "csc")
        self.ways: dict[int, list[Place]] = {}
        self._afterwards: dict[int, list[Place]] = {}  # until it is seen again or replaced
        self._unseen: list[list[Place]] = []
        self.result_faults = np.full(program.records, -1)
        self._walk_back(program)
        effects = list(self._numbers)[1:]
        rows = np.array([row for each in effects for row in each], dtype=np.int32)
        matrix = parity_matrix(rows, np.cumsum([0, *map(len, effects)]), self._both.shape[0])
        rates, height = np.full(len(effects), _UNREPORTED_RATE), program.detectors.shape[0]
        for way in self._unseen:
            for fault, rate in _rates(way, False).items():
                rates[fault] += rate
        self.faults = Faults(matrix[:height], matrix[height:], np.minimum(rates, 0.5))
        self._numbers.clear()

    def priors(self) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """[record, fault], if it reports a loss: rates up to 1/2, and what counts as happened."""
        reported = {id(way) for way in self.ways.values()}
        raised: list[dict[int, float]] = []
        happened: list[list[int]] = []
        for record in range(len(self.result_faults)):
            own = _rates(self.ways.get(record, []), True)
            later = self._afterwards.get(record, [])
            certain = _rates([place for place in later if place.site < 0], True)
            # The next report of the atom is set too, and what that guesses is known better.
            guessed = _rates(later, True) if id(later) in reported else {}
            happened.append([fault for each in (own, certain, guessed) for fault in _likely(each)])
            own |= {fault: rate for fault, rate in certain.items() if rate < 1}
            raised.append({fault: min(rate, 1 - rate) for fault, rate in own.items()})
        rates = self._by_record(raised, [max(rate, 0) for row in raised for rate in row.values()])
        ones = np.ones(sum(map(len, happened)), dtype=np.uint8)
        return rates, mod_2(self._by_record(happened, ones))

    def _by_record(self, rows: list[Any], values: Any) -> sp.csr_matrix:
        faults = np.array([fault for row in rows for fault in row], dtype=np.int32)
        entries = np.asarray(values), faults, np.cumsum([0, *map(len, rows)])
        return sp.csr_matrix(entries, (len(rows), len(self.faults.rates)))

    def _faults(self, *effects: Effect) -> tuple[int, ...]:
        numbers = (self._numbers.setdefault(each, len(self._numbers) - 1) for each in effects)
        return tuple(number for number in numbers if number >= 0)

    def _depolarized(self, x: Effect, z: Effect) -> tuple[int, ...]:
        """By the two lightest Paulis, since whichever of them is a CSS code's Y is their sum."""
        if x.isdisjoint(z) or len(x ^ z) >= max(len(x), len(z)):
            return self._faults(x, z)
        return self._faults(min(x, z, key=len), x ^ z)

    def _walk_back(self, program: Program) -> None:
        nothing: Effect = frozenset()
        # For each qubit: what X and Z do from here on, and its places until the next report.
        effects = [(nothing, nothing)] * program.qubits
        ways: list[list[Place]] = [[] for _ in effects]
        needs_state = [True] * program.qubits  # False before gates that are skipped in any state
        self._unseen += ways
        record, site = program.records, program.sites
        for step, states in reversed(list(_with_states(program))):
            kind, qubits = step.kind, step.targets.tolist()
            if kind == Kind.GATE_2:
                sums, controlled = _terms(step.name), is_controlled(step.name)
                for at in range(len(qubits) - 2, -1, -2):
                    pair = qubits[at : at + 2]
                    after = *effects[pair[0]], *effects[pair[1]]
                    x, z, other_x, other_z = (_sum(after, terms) for terms in sums)
                    effects[pair[0]], effects[pair[1]] = (x, z), (other_x, other_z)
                    for side, qubit in enumerate(pair):
                        state = states[at + side]
                        if not controlled:
                            ways[qubit].append(Place(self._undoing(step.name, after)))
                        elif state is _State.OPPOSITE:
                            flip = _turning_over(axes_of(step.name)[side], *effects[qubit])
                            ways[qubit].append(Place(self._faults(flip), is_certain=True))
                        elif state is not _State.RIGHT:
                            ways[qubit].append(Place(self._depolarized(*effects[qubit])))
                        needs_state[qubit] = controlled or state is not _State.UNKNOWN
            elif kind == Kind.GATE_1:
                first, second = _terms(step.name)
                for qubit in qubits:
                    effects[qubit] = _sum(effects[qubit], first), _sum(effects[qubit], second)
            elif kind == Kind.LOSS and step.chances is not None:
                for qubit in reversed(qubits):
                    site -= 1
                    faults = self._depolarized(*effects[qubit]) if needs_state[qubit] else ()
                    ways[qubit].append(Place(faults, site, float(step.chances[0])))
            elif kind in (Kind.PAD, Kind.HERALDED):
                record -= len(qubits)
            elif kind in RECORDING or kind == Kind.RESET:
                for qubit in reversed(qubits):
                    if kind == Kind.MEASURE:
                        self._afterwards[record - 1] = ways[qubit]
                    ways[qubit], needs_state[qubit] = [], True
                    if kind in (Kind.RESET, Kind.MEASURE_RESET):
                        effects[qubit] = nothing, nothing
                    if kind == Kind.RESET:
                        self._unseen.append(ways[qubit])
                        continue
                    record -= 1
                    self.ways[record], (x, z) = ways[qubit], effects[qubit]
                    if kind == Kind.CHECK:
                        ways[qubit].append(Place(self._depolarized(x, z)))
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

    def _undoing(self, name: str, after: tuple[Effect, ...]) -> tuple[int, ...]:
        """The gate's inverse is a sum of Paulis: on a qubit with an axis, that one alone."""
        faults: tuple[int, ...] = ()
        for axis, own in zip(axes_of(name), (after[:2], after[2:]), strict=True):
            faults += self._faults(_sum(own, _bits(axis))) if axis else self._depolarized(*own)
        return faults


def _turning_over(axis: int, x: Effect, z: Effect) -> Effect:
    """That of the lighter Pauli that anticommutes with the axis."""
    return min((each for pauli, each in ((1, x), (2, z), (3, x ^ z)) if pauli != axis), key=len)


def _rates(way: list[Place], reported: bool) -> dict[int, float]:
    """Of each fault. The way runs from its last place to its first."""
    gone, steps = 0.0, []
    for place in reversed(way):
        steps.append(place.rate * (1 - gone))
        gone += steps[-1]
    # A report with no place of loss before it still says that the atom is not there.
    scale, gone = (1 / gone, gone) if reported and gone else (1, gone or reported)
    halves: dict[int, float] = defaultdict(float)
    # For an atom that is lost before this place: the faults that are random, and those that happen.
    random: set[int] = set()
    certain: set[int] = set()
    for place, lost_here in zip(way, reversed(steps), strict=True):
        chance = scale * max(gone if place.site < 0 else lost_here, 0) * (1 + place.is_certain)
        for fault in set(place.faults) - random:
            halves[fault] += -chance if fault in certain else chance
        if place.is_certain:
            certain.symmetric_difference_update(place.faults)
        elif place.site < 0:
            random.update(place.faults)
        gone -= lost_here
    return {fault: each / 2 for fault, each in halves.items() if each > 1e-9}


def _likely(rates: dict[int, float]) -> list[int]:
    return [fault for fault, rate in rates.items() if rate > 0.5 + 1e-9]


def _with_states(program: Program) -> Iterator[tuple[Step, list[_State]]]:
    """Each step, with an entry for each target if it is a gate on two qubits."""
    stabilizers = [0] * program.qubits  # of each atom, if it is lost; with their signs
    for step in program.steps:
        states = []
        if step.kind == Kind.GATE_2:
            axes, controlled = axes_of(step.name), is_controlled(step.name)
            known = [
                {axis: _State.RIGHT, axis ^ MINUS: _State.OPPOSITE, 0: _State.UNKNOWN}
                for axis in axes
            ]
            for at, qubit in enumerate(step.targets.tolist()):
                states.append(known[at & 1].get(stabilizers[qubit], _State.OTHER))
                if controlled:
                    stabilizers[qubit] = axes[at & 1]
        elif step.kind in (Kind.GATE_1, Kind.PAULI):
            images = signed_images(step.name)
            for qubit in step.targets.tolist():
                stabilizers[qubit] = images[stabilizers[qubit]]
        elif step.kind in (Kind.MEASURE, Kind.RESET, Kind.MEASURE_RESET, Kind.CHECK):
            for qubit in step.targets.tolist():
                stabilizers[qubit] = 0
        yield step, states


def _bits(pauli: int) -> list[int]:
    return [bit for bit in range(4) if pauli >> bit & 1]


def _terms(name: str) -> list[list[int]]:
    return list(map(_bits, images_of(name)))


def _sum(effects: tuple[Effect, ...], terms: list[int]) -> Effect:
    total = effects[terms[0]]
    for term in terms[1:]:
        total ^= effects[term]
    return total
