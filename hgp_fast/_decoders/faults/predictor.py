"""From packed detection events to observable flips, by a plan.

With two linked bases, every shot first takes the quick passes: the other basis is decoded, and its
flips inform the wanted one. A shot that proves hard there starts again, with coupled priors.
"""

import math
from dataclasses import asdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.bits import bit_matrix
from ..._core.inputs import Bits
from ..._kernels.common.base import Pool
from ..._model.fragile import FragileShots
from ..._model.plan import Plan
from ..batch import borrowed, run_batch
from .coupling import Coupling
from .problem import CONVERGED, HARD
from .review import SMALL_GAP, Review, best_of
from .settings import COUPLINGS, INFORMING_GATE, QUICK_GATE, SHOTS_PER_PIECE, RivalSettings
from .sides import Memory, Side

# Of the corrections at hand, and of their coupled priors, which take a byte for each part.
_BLOCK_BYTES = 1 << 23

Stop = list[BaseException]


class Answers(NamedTuple):
    flips: Bits  # packed
    converged: NDArray[np.bool_]
    gaps: NDArray[np.float64] | None


class Predictor:
    def __init__(
        self, plan: Plan, names: list[str], options: dict[str, Any],
        usual: tuple[Bits, Bits] | None = None,
    ) -> None:  # fmt: skip
        self.plan, self._method = plan, (names, options)
        self._usual = usual if usual and any(each.any() for each in usual) else None
        self._observables = plan.faults.observables.shape[0]
        plain = plan.readout.rows
        self._select_heralds, self._flips, self._parities = map(bit_matrix, plan.readout[1:])
        is_reviewed = "review" in names and plan.linked and not len(plan.heralds.rows)
        self._review = Review(plan) if is_reviewed else None
        sides = self._sides = {
            index: Side(plan, index, plain, names, options)
            for index in ((0, 1) if plan.linked else plan.wanted)
        }
        parts = max(len(basis.parts.rates) for basis in plan.bases) + 1
        # In a longer piece, the few hard shots have more company in the lanes.
        self.piece = min(max(8 * _BLOCK_BYTES // parts, SHOTS_PER_PIECE), 8 * SHOTS_PER_PIECE)
        self._coupling, self._gate, self._first_gate = None, None, None
        self._couplings: list[tuple[int, Any]] = []
        if plan.linked and "bp" in names:
            heralded = [sides[index].heralded for index in (0, 1)]
            self._coupling = Coupling(plan.faults, plan.bases, heralded)
            self._level_costs = [self._coupling.level_costs(sides[each].problem) for each in (0, 1)]
            self._gate, self._first_gate = asdict(QUICK_GATE), asdict(INFORMING_GATE)
            self._couplings = [(rounds, gate and asdict(gate)) for rounds, gate in COUPLINGS]
            self._coupled_shots = 32 * (_BLOCK_BYTES // (32 * parts) + 2)
        self._fragile = None if plan.fragile is None else FragileShots(plain.T @ plan.fragile)
        # The closure does not hold self, so a dropped decoder is freed at once.
        coupling, polished = self._coupling, plan.polished
        self._pool = Pool(lambda: Memory(sides, coupling, polished))

    def predict(
        self, events: Bits, threads: int = 1, gaps: bool = False, stop: Stop | None = None
    ) -> Answers:
        def decode_rows(memory: Memory, start: int, stop: int, failures: Stop) -> int:
            span = slice(start, min(stop, start + self.piece))
            _copy(self._predict_piece(memory, events[span], gaps, failures), answers, span)
            return span.stop

        events = events ^ self._usual[0] if self._usual else events
        if len(events) == 1 and type(threads) is int and threads == 1:
            # Without the batch's machinery, which would show in a single call.
            memory = self._pool.take()
            answers = self._predict_piece(memory, events, gaps, [] if stop is None else stop)
            self._pool.give_back(memory)
        else:
            answers = self._blank(len(events), gaps)
            run_batch(self._pool, decode_rows, len(events), threads, SHOTS_PER_PIECE // 8, stop)
        if self.plan.irregular:
            answers.flips[...] ^= self._flips.multiply(events)
            answers.converged[...] &= ~self._parities.multiply(events).any(axis=1)
        if self._usual:
            answers.flips[...] ^= self._usual[1]
        if answers.gaps is not None:
            np.minimum(answers.gaps, self._unseen_gap, out=answers.gaps)
            answers.gaps[~answers.converged] = 0
        return answers

    @cached_property
    def _unseen_gap(self) -> float:
        """The cost of the likeliest fault that fires no detector."""
        faults = self.plan.faults
        rate = faults.rates[np.diff(faults.detectors.indptr) == 0].max(initial=0)
        return round(math.log((1 - rate) / rate), 4) if rate else math.inf

    @cached_property
    def _whole(self) -> "Predictor":
        return Predictor(self.plan.whole(), *self._method)

    def _blank(self, shots: int, gaps: bool) -> Answers:
        flips = np.zeros((shots, (self._observables + 7) // 8), dtype=np.uint8)
        return Answers(flips, np.ones(shots, dtype=bool), np.full(shots, np.inf) if gaps else None)

    def _predict_piece(self, memory: Memory, events: Bits, gaps: bool, stop: Stop) -> Answers:
        if self._fragile is None:
            return self._predict_bases(memory, events, gaps, stop)
        risky = self._fragile.among(events)
        answers = self._blank(len(events), gaps)
        _copy(self._predict_bases(memory, events[~risky], gaps, stop), answers, ~risky)
        if risky.any():
            with borrowed(self._whole._pool) as other:
                _copy(self._whole._predict_bases(other, events[risky], gaps, stop), answers, risky)
        return answers

    def _predict_bases(self, memory: Memory, events: Bits, gaps: bool, stop: Stop) -> Answers:
        syndromes = {index: side.select.multiply(events) for index, side in self._sides.items()}
        heralds = np.empty((len(events), 0), dtype=np.uint8)
        if self._select_heralds.column_bytes:
            heralds = self._select_heralds.multiply(events)
        answers = self._blank(len(events), gaps)
        if not self.plan.linked:
            for index, side in self._sides.items():
                priors = side.herald_priors(heralds)
                self._decode(memory, index, syndromes[index], answers, stop, **priors)
            return answers
        hard = self._quick_passes(memory, syndromes, heralds, answers, stop)
        for rounds, gate in self._couplings:
            if not len(hard):
                break
            left = np.zeros(len(events), dtype=bool)
            for start in range(0, len(hard), self._coupled_shots):
                shots = hard[start : start + self._coupled_shots]
                some = [syndromes[index][shots] for index in (0, 1)]
                found = self._blank(len(shots), gaps or self._review is not None)
                left[shots] = self._coupled(memory, some, heralds[shots], found, stop, rounds, gate)
                _copy(found, answers, shots)
            hard = np.flatnonzero(left)
        return answers

    def _quick_passes(
        self, memory: Memory, syndromes: dict[int, Bits], heralds: Bits, answers: Answers,
        stop: Stop,
    ) -> NDArray[np.intp]:  # fmt: skip
        """Fills `answers`, but for the hard shots, which it returns."""
        first = 1 - self.plan.wanted[0]
        side = self._sides[first]
        found, outcomes = side.problem.decode(
            memory.engines[first], syndromes[first], retry=False, stop=stop,
            gate=self._first_gate, **side.herald_priors(heralds),
        )  # fmt: skip
        for index in self.plan.wanted:
            if heralds.size:
                # An erasure explains its flips, so they say nothing of their partners.
                found = np.hstack(
                    [found & ~self._sides[1 - index].erased.multiply(heralds), heralds]
                )
            found, outcomes = self._decode(
                memory, index, syndromes[index], answers, stop, links=self._sides[index].links,
                hints=found, gate=self._gate, after=outcomes,
            )  # fmt: skip
        return (outcomes == HARD).nonzero()[0]

    def _coupled(
        self, memory: Memory, syndromes: list[Bits], heralds: Bits, answers: Answers, stop: Stop,
        rounds: int, gate: Any,
    ) -> NDArray[np.bool_]:  # fmt: skip
        """Fills `answers`, and says which shots are still hard."""
        assert self._coupling
        wanted, outcomes = self.plan.wanted, None
        levels = self._coupling.levels(memory.coupled, syndromes, heralds, wanted, rounds, stop)
        found = {}
        for index in wanted:
            found[index], outcomes = self._decode(
                memory, index, syndromes[index], answers, stop, levels=levels[index], gate=gate,
                level_costs=self._level_costs[index], after=outcomes,
            )  # fmt: skip
        if self._review and answers.gaps is not None:
            shots = np.flatnonzero(answers.converged & (answers.gaps < SMALL_GAP))
            if len(shots):
                answers.flips[shots], gaps = self._reviewed(
                    memory, [each[shots] for each in syndromes],
                    {index: each[shots] for index, each in found.items()},
                    levels[wanted[0]][shots], stop,
                )  # fmt: skip
                answers.gaps[shots] = np.minimum(answers.gaps[shots], gaps)
        return np.asarray(outcomes == HARD)

    def _reviewed(
        self, memory: Memory, syndromes: list[Bits], found: dict[int, Bits], levels: Bits,
        stop: Stop,
    ) -> tuple[Bits, NDArray[np.float64]]:  # fmt: skip
        assert self._review

        def decode(index: int, **settings: Any) -> tuple[Bits, Bits]:
            side, engine = self._sides[index], memory.engines[index]
            links = side.links if "hints" in settings else None
            return side.problem.decode(engine, syndromes[index], links=links, stop=stop, **settings)

        observables = [self._sides[index].observables for index in (0, 1)]
        level_costs = self._level_costs[self.plan.wanted[0]]
        return best_of(self._review.candidates(decode, found, levels, level_costs), observables)

    def _decode(
        self, memory: Memory, index: int, syndromes: Bits, answers: Answers, stop: Stop,
        **settings: Any,
    ) -> tuple[Bits, Bits]:  # fmt: skip
        """Decode a wanted basis, and add what it finds to `answers`."""
        side, engine, gaps = self._sides[index], memory.engines[index], None
        if answers.gaps is not None:
            engine.search_with(asdict(RivalSettings()), self.plan.polished)
            gaps = np.zeros(len(syndromes))
        found, outcomes = side.problem.decode(engine, syndromes, gaps=gaps, stop=stop, **settings)
        answers.flips[...] ^= side.observables.multiply(found)
        answers.converged[...] &= outcomes == CONVERGED
        if answers.gaps is not None and gaps is not None:
            np.minimum(answers.gaps, gaps, out=answers.gaps)
        return found, outcomes


def _copy(source: tuple[Any, ...], target: tuple[Any, ...], shots: Any) -> None:
    for given, rows in zip(source, target, strict=True):
        if rows is not None:
            rows[shots] = given
