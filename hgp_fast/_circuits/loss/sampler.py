"""Exact shots of a circuit with loss.

Pauli frames give every shot of a Clifford circuit from one possible record, its *reference*. With
loss each shot has a circuit of its own. But if that is a CSS circuit up to Hadamards, it stays one
without some gates, and a record of zeros is always possible. Otherwise stim finds each reference.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.bits import pack, unpack
from ..._core.inputs import Bits
from ..._kernels.common.loss import FrameSimulator, Kind, rows_of_words
from .program import RECORDING, Program

# Whether the two qubits must differ by a Hadamard, for the gate to keep X and Z apart.
_NEEDS_HADAMARD = {"CZ": 1, "XCX": 1, "CX": 0, "XCZ": 0, "SWAP": 0, "CXSWAP": 0, "SWAPCX": 0}
_BLOCK = 64


class LossShots(NamedTuple):
    """Packed rows."""

    events: Bits
    flips: Bits
    lost: Bits  # for each record
    losses: Bits | None  # for each target of a loss: whether the atom was lost just there


class LossSampler:
    def __init__(self, program: Program, key: int) -> None:
        self._program, self._key, steps = program, key, program.steps
        ends = np.cumsum([0, *(len(step.targets) for step in steps)])
        noisy = [step.chances for step in steps if step.chances is not None]
        places = np.cumsum([step.chances is not None for step in steps]) - 1
        table = [
            (
                step.kind,
                step.code,
                ends[at],
                ends[at + 1],
                -1 if step.chances is None else places[at],
            )
            for at, step in enumerate(steps)
        ]
        self._frames = FrameSimulator(
            np.array(table, dtype=np.int64),
            np.concatenate([step.targets for step in steps]),
            np.cumsum(np.reshape(noisy, (-1, 16)), axis=1),
            program.qubits,
            program.records,
            program.sites,
        )
        self._is_css = _is_css(program)
        self._matrices = program.detectors, program.observables
        ideal = self._frames.run(0, False)[0]
        if not self._is_css:
            ideal ^= -_reference(program, np.zeros(program.sites, bool)).astype(np.uint64)
        self._ideal = [_parities(each, ideal) for each in self._matrices]
        if any(((each != 0) & (~each != 0)).any() for each in self._ideal):
            raise ValueError(
                "the circuit has a detector or an observable that is random without noise"
            )

    def sample(self, first_shot: int, shots: int, with_losses: bool = False) -> LossShots:
        first, skipped = divmod(first_shot, _BLOCK)
        blocks = [
            self._block(number, with_losses)
            for number in range(first, (first_shot + max(shots, 1) - 1) // _BLOCK + 1)
        ]
        events, flips, lost, *losses = (
            np.vstack(each)[skipped:][:shots] for each in zip(*blocks, strict=True)
        )
        return LossShots(events, flips, lost, losses[0] if losses else None)

    def _block(self, number: int, with_losses: bool) -> list[Bits]:
        results, reports, losses = self._frames.run((self._key + number) % 2**64)
        if not self._is_css:
            rows = unpack(rows_of_words(losses), len(losses)) > 0
            references = np.array([_reference(self._program, each) for each in rows])
            results ^= np.ascontiguousarray(pack(references.T)).view("<u8").ravel()
        words = [
            _parities(each, results) ^ ideal
            for each, ideal in zip(self._matrices, self._ideal, strict=True)
        ]
        return list(map(rows_of_words, [*words, reports, *[losses] * with_losses]))


def _parities(matrix: sp.csr_matrix, words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    running = np.bitwise_xor.accumulate(np.append(np.uint64(0), words[matrix.indices]))
    return running[matrix.indptr[1:]] ^ running[matrix.indptr[:-1]]


def _is_css(program: Program) -> bool:
    """Each qubit, from one reset to the next, gets a Hadamard or none. The gates must agree."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    # Node 2n stands for one choice, and 2n + 1 for the other.
    node, count, edges = 2 * np.arange(program.qubits), 2 * program.qubits, [np.zeros((0, 2), int)]
    for step in program.steps:
        if step.name == "H":
            np.bitwise_xor.at(node, step.targets, 1)
        elif step.name in _NEEDS_HADAMARD:
            edges.append(node[step.targets].reshape(-1, 2) ^ [0, _NEEDS_HADAMARD[step.name]])
        elif step.kind in (Kind.GATE_1, Kind.GATE_2) or step.name in ("MY", "RY", "MRY"):
            return False
        elif step.kind in (Kind.RESET, Kind.MEASURE_RESET):
            node[step.targets] = count + 2 * np.arange(len(step.targets))
            count += 2 * len(step.targets)
    pairs = np.vstack([*edges, *(each ^ 1 for each in edges)])
    graph = sp.csr_matrix((np.ones(len(pairs), bool), pairs.T), (count, count))
    labels = connected_components(graph, directed=False)[1]
    return bool((labels[::2] != labels[1::2]).all())


def _reference(program: Program, losses: NDArray[np.bool_]) -> Any:
    """The frames take care of Pauli gates. Measuring a lost atom changes no other."""
    import stim

    gone, lines, sites = np.zeros(program.qubits, dtype=bool), [], 0
    for name, kind, _, targets, _ in program.steps:
        if kind == Kind.LOSS:
            gone[targets[losses[sites : sites + len(targets)]]] = True
            sites += len(targets)
        elif kind == Kind.GATE_2:
            targets = targets[~gone[targets].reshape(-1, 2).any(axis=1).repeat(2)]
        if kind in (Kind.RESET, Kind.MEASURE_RESET, Kind.CHECK):
            gone[targets] = False
        if kind <= Kind.MEASURE_RESET and kind != Kind.PAULI:
            lines.append(" ".join([name, *map(str, targets.tolist())]))
        elif kind in RECORDING:
            lines.append("MPAD" + " 0" * len(targets))
    return stim.Circuit("\n".join(lines)).reference_sample()
