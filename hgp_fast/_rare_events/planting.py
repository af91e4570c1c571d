"""A noise that puts half of a light logical into each shot, and how much likelier it makes a shot.

A *planting* is a line, a round and a codeword. The tilted noise draws one, and gives each of its
nodes one more firing with some chance. A shot's *score* on a line is the logarithm of its chance
under that line's plantings over its chance under the true noise. Both are exact, so the constants
here decide only how soon an estimate settles.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import Rates
from .._model.lines import Lines
from .._sampling.experiments.base import Firings
from .firings import Shots, count_of, from_counts, owners_of, sliced, together

_BIT_CHANCE, _CHECK_CHANCE = 0.5, 0.06
_SPREAD = 0.45  # of a planting, in rounds
# With each bit, a codeword gets rarer by this factor times the root of a bit's noise.
_PER_BIT, _MOST_PER_BIT = 4, 0.6
_NEGLECTED = 0.005  # the share of the heaviest codewords, which get no plantings
# How often a move proposes a codeword's check, and any other node, where its bit has 1.
_CHECK_OFFERS, _OTHER_OFFERS = 0.4, 0.1
_SCORES_AT_A_TIME = 1 << 20


class Chosen(NamedTuple):
    """A planting for each shot."""

    lines: Shots
    rounds: Shots
    words: Shots


class Plantings:
    """Here a shot is a list of entries, all on one line."""

    def __init__(self, lines: Lines, means: Rates) -> None:
        self.lines, self.means = lines, means
        self._count, self._nodes, self._slots = lines.shape
        self._rounds = self._slots // 2 + 1
        own, size = means[lines.faults], math.prod(lines.shape)
        self._noise = np.append(0, np.cumsum(own))
        self._line_ends = np.searchsorted(lines.cells, np.linspace(0, size, self._count + 1))
        self._favoured = np.append(0, np.cumsum(own * lines.favours))
        self._cell_ends = np.searchsorted(lines.cells, np.arange(size + 1))
        self._masses = np.bincount(lines.cells, own * lines.favours, size).reshape(-1, self._slots)
        distances = np.abs(np.arange(self._slots) / 2 - np.arange(self._rounds)[:, None])
        self._nearness = np.exp(-np.minimum(distances / _SPREAD, 50))  # [round, slot]
        self._totals = np.einsum(
            "ns,rs->nr", self._masses, self._nearness
        )  # [line and node, round]

        is_bit = np.arange(self._nodes) < lines.bits
        self._chances = np.where(is_bit, _BIT_CHANCE, _CHECK_CHANCE)
        bit_total = float(np.median(self._totals[np.tile(is_bit, self._count)]))
        weights = lines.weights
        shares = min(_PER_BIT * math.sqrt(bit_total), _MOST_PER_BIT) ** (weights - weights[0])
        kept = 1 + np.searchsorted(np.cumsum(shares), (1 - _NEGLECTED) * shares.sum())
        kept = np.searchsorted(weights, weights[kept - 1], "right")
        self._shares, self._words = shares[:kept] / shares[:kept].sum(), lines.words[:kept]
        self._by_node = np.ascontiguousarray(self._words.T, dtype=np.float32)
        empty = (self._words * np.log1p(-self._chances)).sum(axis=1)
        self._empty = (empty + np.log(self._shares / self._count / self._rounds)).astype(np.float32)
        offers = np.where(self._words, np.where(is_bit, 1, _CHECK_OFFERS), _OTHER_OFFERS)
        self._offers = offers / offers.sum(axis=1, keepdims=True)
        gain = math.log1p(_BIT_CHANCE / (1 - _BIT_CHANCE) / bit_total)
        self.tie = float(self._empty[0]) + weights[0] / 2 * gain  # the score of half a logical

        numbers = np.arange(1, len(own) + 1), (lines.faults, lines.cells // (size // self._count))
        self._numbers = sp.csr_matrix(numbers, (len(means), self._count))

    def draw(self, shots: int, rng: np.random.Generator) -> tuple[Shots, Firings]:
        """Of the tilted noise: each shot's line, and what fires on it."""
        lines, rounds = (rng.integers(each, size=shots) for each in (self._count, self._rounds))
        words = rng.choice(len(self._shares), shots, p=self._shares)
        fired = rng.random((shots, self._nodes)) < self._words[words] * self._chances
        owners, nodes = np.nonzero(fired)
        more = self._entries_at(lines[owners], nodes, rounds[owners], rng)
        firsts, ends = self._line_ends[lines], self._line_ends[lines + 1]
        counts = rng.poisson(self._noise[ends] - self._noise[firsts])
        usual = _between(self._noise, np.repeat(firsts, counts), np.repeat(ends, counts), rng)
        return lines, together(from_counts(counts, usual), from_counts(fired.sum(axis=1), more))

    def by_planting(self, shots: Firings) -> NDArray[np.float32]:
        """The terms of each shot's score: [shot, round and word]."""
        places, slots = np.divmod(self.lines.cells[shots.sites], self._slots)
        nodes = places % self._nodes
        odds = self.lines.favours[shots.sites] * (self._chances / (1 - self._chances))[nodes]
        gains = odds[:, None] * self._nearness.T[slots] / self._totals[places]
        rows = owners_of(shots)[:, None] * self._rounds + np.arange(self._rounds)
        by_node = sp.csr_matrix(
            (gains.ravel(), (rows.ravel(), np.repeat(nodes, self._rounds))),
            (count_of(shots) * self._rounds, self._nodes),
        )
        terms = by_node.log1p().astype(np.float32) @ self._by_node + self._empty
        return np.asarray(terms).reshape(count_of(shots), self._rounds * len(self._words))

    def scores(self, shots: Firings) -> Rates:
        step = _SCORES_AT_A_TIME // (self._rounds * len(self._words)) + 1
        return np.concatenate([summed(self.by_planting(each)) for each in sliced(shots, step)])

    def scores_on_all_lines(self, faults: Firings) -> Rates:
        """For shots that are lists of faults: [shot, line]."""
        found = self._numbers[faults.sites].tocoo()
        pairs = owners_of(faults)[found.row] * self._count + found.col
        counts = np.bincount(pairs, minlength=count_of(faults) * self._count)
        entries = found.data[np.argsort(pairs, kind="stable")] - 1
        return self.scores(from_counts(counts, entries)).reshape(-1, self._count)

    def lie_on(self, lines: Shots, faults: Firings) -> NDArray[np.bool_]:
        """For each fault, whether it has an entry on its shot's line."""
        found, lies = self._numbers[faults.sites].tocoo(), np.zeros(len(faults.sites), dtype=bool)
        lies[found.row[found.col == lines[owners_of(faults)[found.row]]]] = True
        return lies

    def planting_at(self, lines: Shots, terms: Shots) -> Chosen:
        return Chosen(lines, *np.divmod(terms, len(self._words)))

    def offer(self, plantings: Chosen, rng: np.random.Generator) -> Shots:
        """An entry in or near each planting."""
        nodes = picks(self._offers[plantings.words], rng)
        return self._entries_at(plantings.lines, nodes, plantings.rounds, rng)

    def offered(self, plantings: Chosen, shots: Shots, entries: NDArray[np.integer]) -> Rates:
        """The chance that `offer` gives those shots these entries, over the entries' means."""
        places, slots = np.divmod(self.lines.cells[entries], self._slots)
        rounds, words = plantings.rounds[shots], plantings.words[shots]
        within = self.lines.favours[entries] * self._nearness[rounds, slots]
        of_node = self._offers[words, places % self._nodes]
        return np.asarray(of_node * within / self._totals[places, rounds])

    def _entries_at(
        self, lines: Shots, nodes: Shots, rounds: Shots, rng: np.random.Generator
    ) -> Shots:
        places = lines * self._nodes + nodes
        cells = places * self._slots + picks(self._masses[places] * self._nearness[rounds], rng)
        return _between(self._favoured, self._cell_ends[cells], self._cell_ends[cells + 1], rng)


def summed(logarithms: NDArray[np.floating]) -> Rates:
    """The logarithm of each row's sum."""
    largest = logarithms.max(axis=1)
    return np.asarray(largest + np.log(np.exp(logarithms - largest[:, None]).sum(axis=1)), float)


def picks(weights: NDArray[np.floating], rng: np.random.Generator) -> Shots:
    """A column of each row, by weight."""
    ends = np.cumsum(weights, axis=1, dtype=float)
    return np.asarray((ends[:, :-1] <= ends[:, -1:] * rng.random((len(ends), 1))).sum(axis=1))


def _between(sums: Rates, firsts: Shots, ends: Shots, rng: np.random.Generator) -> Shots:
    """An index of each range, by weight. `sums` are the running sums of the weights, from 0."""
    found = np.searchsorted(sums, rng.uniform(sums[firsts], sums[ends]), "right") - 1
    return np.asarray(np.clip(found, firsts, ends - 1))
