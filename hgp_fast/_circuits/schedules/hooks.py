"""Order the gates so that hook errors make few light logicals.

Where no qubit has its X and Z gates interleaved, a circuit's distance is that of the code with a
further column for each hook (arXiv:2603.05481). The annealer proposes an order that avoids the
logicals known so far, and a search for new ones either refutes it or leaves it the best.

Where they are interleaved, such a logical may need a wrong result too. That depends on the order
of both types, so nothing is carried from one order to the next.
"""

from math import prod

import numpy as np
import scipy.sparse as sp
from tqdm import tqdm

from ..._codes import gf2
from ..._kernels.schedules.search import HEAVIEST, InformationSets, KnownLogicals
from ..._model.faults import mixed
from .quotient import REST, Quotient, Shape
from .timetable import Indices, Times

# Beyond this, a search of bearable length finds no lightest logicals.
_MOST_QUBITS = 4000
_TRIALS = 60  # that the whole work would pay for
_LEANINGS = 16, 24, 48  # the temperatures of `InformationSets.search`, in turn
_HEATS = 40, 60, 90, 130, 200, 400  # those that an annealing starts from, in REST / 256
_STAKES = [REST * each // 4 for each in (1, 1, 4, 1, 2, 1, 12)]
_COLD, _PENALTIES = REST * 3 // 32, (REST, 16 * REST)
# To leave no logical of some weight counts as much as to divide their number by this.
_GAIN = 64


def against_hooks(quotient: Quotient, starts: dict[Shape, Times], bar: tqdm) -> Times:
    """Of the orders that the starts lead to, the first with the greatest distance."""
    gates, found = len(quotient.orbits), []
    if quotient.code.n > _MOST_QUBITS:
        return next(iter(starts.values()))
    bar.total = work = min(10_000 * gates**2, 4_200_000_000 + 300_000 * gates, 15 * 10**9)
    for shape, times in starts.items():
        contest, before = _Contest(quotient, shape, times, work // _TRIALS), bar.n
        won_at, share = contest.work, work // len(starts)
        while contest.work < min(share, won_at + share // 2) and (sides := contest.open_sides()):
            bar.update(before + contest.work - bar.n)
            if contest.challenge(sides):
                won_at = contest.work
        found.append(contest)
    return max(found, key=lambda each: sorted(each.distances())).best


class _Side:
    """The logicals of one type."""

    def __init__(self, quotient: Quotient, shape: Shape, is_z: int) -> None:
        code, gates, self.is_z = quotient.code, quotient.gates, is_z
        checks, logicals = code._seeing("XZ"[is_z])
        reduced, _ = gf2.eliminate(gf2.rows_of(checks))
        members = sorted(reduced)
        sums = gf2.to_matrix([reduced[each] for each in members], code.n)
        # One word stands for all the observables that a qubit's cycle flips.
        flips = np.zeros(code.n, dtype=np.uint64)
        rows, columns = logicals.nonzero()
        np.bitwise_xor.at(flips, columns, mixed(rows))
        rows, columns = sums.nonzero()
        np.bitwise_xor.at(flips, columns, flips[members][rows])
        cycles = gf2.to_words(gf2.rows_of(sp.csr_matrix(sums.T)), len(members))
        ancillas, is_own = gates.ancillas - code.n, gates.is_z == is_z
        own, seeing = (
            _by_row(rows[chosen], entries[chosen], quotient.orbits[chosen], size)
            for rows, entries, chosen, size in (
                (ancillas, gates.qubits, is_own, ancillas.max() + 1),
                (gates.qubits, ancillas, ~is_own, code.n),
            )
        )
        self.known, self.gates = KnownLogicals(), np.unique(own[2])
        of_qubit, period = np.column_stack([cycles, flips]), shape.period * shape.interleaves
        self._walk = InformationSets(self.known, of_qubit, members, own, seeing, period)
        self._checks = len(self.gates) * len(np.unique(ancillas[is_own])) // len(own[2])
        self._searches = 0

    @property
    def work(self) -> int:
        return self._walk.work

    def distance(self) -> int:
        """Of the annealer's present order, as far as is known."""
        weights = (weight for weight, shares in enumerate(self.known.possible) if shares)
        return next(weights, HEAVIEST + 1)

    def avoidable(self) -> int:
        if (weight := self.distance()) > HEAVIEST:
            return 0
        return self.known.possible[weight] - self.known.unavoidable[weight]

    def set_prices(self, stake: int) -> None:
        """The lightest logicals together cost the stake for each check."""
        weight = self.distance()
        price = min(self._checks * stake // max(self.avoidable(), 1) + 1, 2 * stake)
        prices = [8 * price] * weight + [price] + [0] * HEAVIEST
        self.known.set_prices(prices[: HEAVIEST + 1])

    def load(self, times: Times) -> None:
        self._walk.load(times)

    def search(self, work: int, limit: int) -> None:
        self._searches += 1
        self._walk.limit = min(limit, self.distance(), HEAVIEST)
        self._walk.search(work, _LEANINGS[self._searches % len(_LEANINGS)])


def _by_row(rows: Indices, entries: Indices, orbits: Indices, size: int) -> tuple[Indices, ...]:
    order = np.argsort(rows, kind="stable")
    return np.append(0, np.cumsum(np.bincount(rows, minlength=size))), entries[order], orbits[order]


class _Contest:
    """`trial` is the work of the search that a challenger must withstand."""

    def __init__(self, quotient: Quotient, shape: Shape, times: Times, trial: int) -> None:
        self.best, self._trial, self._turn = times, trial, 0
        self._sweeps = max(2000 // quotient.size, 16)
        self._sides = [_Side(quotient, shape, is_z) for is_z in (0, 1)]
        self._spares = [_Side(quotient, shape, is_z) for is_z in (0, 1) if shape.interleaves]
        self._tried = {times.tobytes()}
        self._annealer = quotient.annealer(shape)
        self._annealer.set_times(times)
        if not shape.interleaves:
            self._annealer.avoid(*(side.known for side in self._sides))
        for side in self._sides:
            self._find_distance(side, HEAVIEST)

    @property
    def work(self) -> int:
        return self._annealer.work + sum(side.work for side in self._sides + self._spares)

    def distances(self) -> list[int]:
        return [side.distance() for side in self._sides]

    def open_sides(self) -> list[_Side]:
        """Those on which another order might do better, the worst first."""
        sides = [side for side in self._sides if side.avoidable() and not side.known.is_full]
        return sorted(sides, key=lambda side: (side.distance(), -side.avoidable()))

    def challenge(self, sides: list[_Side]) -> bool:
        """Anneal the gates of the worse side, of the other, or of both. Returns if that won."""
        annealer, self._turn = self._annealer, self._turn + 1
        moving = (sides[:1], sides[-1:], sides[:1], sides[:1], self._sides)[self._turn % 5]
        for side in self._sides:
            side.set_prices(_STAKES[self._turn % len(_STAKES)])
        distances, champions = self.distances(), self._sides
        to_beat = self._risk(distances)
        heat = REST * _HEATS[self._turn % len(_HEATS)] // 256
        if self._spares:
            moving, heat = self._spares, 4 * heat  # Neither type can move alone, or a little.
        annealer.anneal(self._sweeps, (heat, _COLD), _PENALTIES, [side.is_z for side in moving])
        times = annealer.times()
        changed = [side for side in moving if (times != self.best)[side.gates].any()]
        if self._spares and not annealer.overrun and times.tobytes() not in self._tried:
            self._tried.add(times.tobytes())
            self._sides = changed = self._spares
            for side in changed:
                side.known.forget()
        elif self._spares:
            to_beat = False, 0
        wins = not annealer.overrun and self._risk(distances) < to_beat
        if not (wins and self._withstands(changed, times, distances, to_beat)):
            self._sides = champions
            annealer.set_times(self.best)
            return False
        if self._sides is self._spares:
            self._spares = champions
        self.best = times
        for side in changed:
            if side.distance() > distances[side.is_z]:
                self._find_distance(side, distances[side.is_z] + 2)
        return True

    def _risk(self, distances: list[int]) -> tuple[bool, int]:
        """Whether a side falls short of its distance, and then the shares of logicals there.

        The local cost stands for the rate of faults, several of which make a failure."""
        pairs = list(zip(self._sides, distances, strict=True))
        shares = (sum(side.known.possible[: weight + 1]) for side, weight in pairs)
        return (
            any(side.distance() < weight for side, weight in pairs),
            prod(1 + _GAIN * each for each in shares) * (self._annealer.local_cost + REST) ** 6,
        )

    def _withstands(
        self, sides: list[_Side], times: Times, distances: list[int], to_beat: tuple[bool, int]
    ) -> bool:
        """Most challengers fall at once, so the searches start short. One that seems to gain a
        unit of distance is searched for longer."""
        for side in sides:
            side.load(times)
        done, size = 0, self._trial // 256 + 1
        while self._risk(distances) < to_beat:
            gains = [side for side in sides if side.distance() > distances[side.is_z]]
            if not (searched := sides if done < self._trial else gains) or done > 2 * self._trial:
                return True
            for side in searched:
                side.search(size, distances[side.is_z])
            done, size = done + size, min(2 * size, self._trial // 16 + 1)
        return False

    def _find_distance(self, side: _Side, limit: int) -> None:
        """A low limit makes the search quick, so it rises only if nothing is found."""
        side.load(self.best)
        while True:
            for _ in range(16):
                side.search(self._trial // 16 + 1, limit)
            if side.distance() <= limit or limit >= HEAVIEST:
                return
            limit += 2
