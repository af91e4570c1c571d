"""Exact shots of a circuit with loss.

Pauli frames give every shot of a Clifford circuit from one possible record, its *reference*. With
loss each shot has a circuit of its own. But a CSS circuit stays one without some gates, and a
record of zeros is always possible: see css_frames.py. Otherwise stim finds each reference.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.bits import Piece, pack, unpack
from ..._core.inputs import Bits
from ..._kernels.common.loss import FrameSimulator, Kind, rows_of_words
from .program import RECORDING, Mark, Program
from .route import Route

Words = NDArray[np.uint64]
_BLOCK = 64


class LossSampler:
    def __init__(self, route: Route, key: int) -> None:
        self._route, self._key, program, steps = route, key, route.program, route.program.steps
        ends = np.cumsum([0, *(len(step.targets) for step in steps)])
        noisy = [step.chances for step in steps if step.chances is not None]
        places = np.cumsum([step.chances is not None for step in steps]) - 1
        table = [
            (step.kind, step.code, *ends[at : at + 2], -1 if step.chances is None else places[at])
            for at, step in enumerate(steps)
        ]
        self._frames = FrameSimulator(
            np.array(table, dtype=np.int64),
            np.concatenate([step.targets for step in steps]),
            np.zeros(ends[-1], np.uint8) if route.paulis is None else route.paulis,
            np.cumsum(np.reshape(noisy, (-1, 16)), axis=1),
            program.qubits,
        )
        # For each piece: its detectors and observables, on the last results that they look at.
        self._parities = []
        for before, after in pairwise(program.marks):
            both = program.parities(slice(before.lines, after.lines))
            first = min(each.indices.min(initial=after.records) for each in both)
            self._parities.append([each[:, first : after.records] for each in both])
        self._memory = max(each.shape[1] for each, _ in self._parities)
        ideal = self._run(self._frames.start(0), program.marks[0], program.marks[-1], False)[0]
        for matrix in (program.detectors, program.observables):
            if not np.isin(_parities(matrix, ideal), np.array([0, 2**64 - 1], np.uint64)).all():
                raise ValueError(
                    "the circuit has a detector or an observable that is random without noise"
                )
        if route.paulis is None:
            ideal ^= -_reference(program, np.zeros(program.sites, bool)).astype(np.uint64)
        self._ideal = ideal if len(self._parities) == 1 else None

    def pieces(self, first_shot: int, shots: int) -> Iterator[tuple[Piece, Bits]]:
        for piece, flips, _ in self.pieces_with_times(first_shot, shots, False):
            yield piece, flips

    def pieces_with_times(
        self, first_shot: int, shots: int, timed: bool = True
    ) -> Iterator[tuple[Piece, Bits, Bits]]:
        """Also a bit for each target of a loss: whether the atom was lost just there."""
        first, skipped = divmod(first_shot, _BLOCK)
        numbers = range(first, (first_shot + max(shots, 1) - 1) // _BLOCK + 1)
        states = [self._frames.start((self._key + number) % 2**64) for number in numbers]
        quiet, marks = self._frames.start(0), self._route.program.marks
        recent = [np.zeros(0, np.uint64)] * (len(states) + 1)  # results, the last without noise
        for at in self._route.marks():
            ideal = self._ideal
            if ideal is None:
                latest = self._run(quiet, marks[at], marks[at + 1], False)[0]
                ideal = recent[-1] = np.append(recent[-1], latest)[-self._memory - 1 :]
            # A part of an observable may be random. Any one shot without noise will do for all.
            expected = [-(_parities(each, ideal) & np.uint64(1)) for each in self._parities[at]]
            blocks = []
            for block, state in enumerate(states):
                results, reports, losses = self._run(state, marks[at], marks[at + 1], True)
                if self._route.paulis is None:
                    results ^= self._references(losses)
                if self._ideal is None:
                    results = recent[block] = np.append(recent[block], results)[-self._memory - 1 :]
                pairs = zip(self._parities[at], expected, strict=True)
                words = [_parities(each, results) ^ own for each, own in pairs]
                blocks.append(
                    [*map(rows_of_words, [*words, reports, losses[: None if timed else 0]])]
                )
            events, flips, lost, times = (
                np.vstack(each)[skipped:][:shots] for each in zip(*blocks, strict=True)
            )
            yield Piece(events, len(expected[0]), lost, len(reports)), flips, times

    def _references(self, losses: Words) -> Words:
        rows = unpack(rows_of_words(losses), len(losses)) > 0
        references = np.array([_reference(self._route.program, each) for each in rows])
        return np.ascontiguousarray(pack(references.T)).view("<u8").ravel()

    def _run(self, state: Words, before: Mark, after: Mark, noisy: bool) -> list[Words]:
        sizes = after.records - before.records, after.sites - before.sites
        return self._frames.run(state, before.steps, after.steps, *sizes, noisy)


def _parities(matrix: sp.csr_matrix, words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Of the last words."""
    last = words[len(words) - matrix.shape[1] :]
    running = np.bitwise_xor.accumulate(np.append(np.uint64(0), last[matrix.indices]))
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
