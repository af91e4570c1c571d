"""Exact shots of a circuit with loss.

Pauli frames give every shot of a Clifford circuit from one possible record, its *reference*. With
loss each shot has a circuit of its own. But a CSS circuit stays one without some gates, and a
record of zeros is always possible: see css_frames.py. Otherwise stim finds each reference.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.bits import pack, unpack
from ..._core.inputs import Bits
from ..._kernels.common.loss import FrameSimulator, Kind, rows_of_words
from .css_frames import paulis_after_gates
from .program import RECORDING, Program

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
        paulis = paulis_after_gates(program)
        self._is_css = paulis is not None
        self._frames = FrameSimulator(
            np.array(table, dtype=np.int64),
            np.concatenate([step.targets for step in steps]),
            np.zeros(ends[-1], np.uint8) if paulis is None else paulis,
            np.cumsum(np.reshape(noisy, (-1, 16)), axis=1),
            program.qubits,
            program.records,
            program.sites,
        )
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
