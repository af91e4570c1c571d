"""Find layers in which every data qubit has its X gates and then its Z gates, as in left-right
circuits (arXiv:2603.05481). Those are valid for any CSS code.

Here each qubit has its own step at which it passes from the X checks to the Z checks. A split into
a left and a right half is the case of two such steps. Where a symmetry leaves few gates, layers
that interleave the two types compete too, as those of the bicycle codes (arXiv:2308.07915).

Every number here is part of the default circuit. A unit of work takes about a nanosecond.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from threading import Lock

from tqdm import tqdm

from ..._codes.css import CssCode
from ..noise import NoiseModel
from .hooks import against_hooks
from .quotient import REST, Quotient, Shape, quotient_of
from .timetable import Layer, Times, Timetable, cheapest

_TEMPERATURES, _PENALTIES = (REST * 5 // 8, REST * 3 // 32), (REST // 2, 4 * REST)
_MOST_GATES = 4000  # of a quotient for which shorter delays are tried


def staggered_timetable(code: CssCode, noise: NoiseModel) -> Timetable:
    search = _search_of(_Known(code._digest(), code))
    with search.lock:
        layers = search.layers(noise)
    return cheapest(code, layers, noise, "staggered")


@dataclass(frozen=True)
class _Known:
    digest: str
    code: CssCode = field(compare=False)


@lru_cache(maxsize=16)
def _search_of(known: _Known) -> "_Search":
    return _Search(known.code)


class _Search:
    """Of one code. It keeps what it finds, for all rates, bases and noises."""

    def __init__(self, code: CssCode) -> None:
        self.lock, self._quotient = Lock(), quotient_of(code)
        self._ordered: dict[tuple[Shape, ...], Times] = {}

    def layers(self, noise: NoiseModel) -> list[Layer]:
        quotient, costs = self._quotient, []
        for starts in self._families:
            layers = quotient.layers(next(iter(starts.values())))
            costs.append(cheapest(quotient.code, layers, noise, "").cost(noise))
        starts = {
            shape: times
            for family, cost in zip(self._families, costs, strict=True)
            for shape, times in family.items()
            if cost == min(costs)
        }
        if (shapes := tuple(starts)) not in self._ordered:
            with _bar("Ordering the gates") as bar:
                self._ordered[shapes] = against_hooks(quotient, starts, bar)
        return quotient.layers(self._ordered[shapes])

    @cached_property
    def _families(self) -> list[dict[Shape, Times]]:
        found = []
        with _bar("Laying out a round") as bar:
            for family in self._quotient.shapes():
                for shape in family:
                    if (times := _settled(self._quotient, shape, bar)) is not None:
                        found.append(_with_least_delays(self._quotient, shape, times, bar))
                        break
        return found


def _with_least_delays(
    quotient: Quotient, shape: Shape, times: Times, bar: tqdm
) -> dict[Shape, Times]:
    """With the least delay, the data is prepared latest and read soonest. The next leaves more
    freedom against hooks."""
    found = [(shape, times)]
    is_staggered = shape.delay <= shape.slots[0] and not shape.interleaves
    if is_staggered and quotient.size <= _MOST_GATES:
        for delay in range(shape.delay - 1, 0, -1)[:4]:
            sooner = shape._replace(delay=delay)
            if (settled := _settled(quotient, sooner, bar)) is None:
                break
            found.insert(0, (sooner, settled))
    return dict(found[:2])


def _settled(quotient: Quotient, shape: Shape, bar: tqdm) -> Times | None:
    """The cheapest of ever slower annealings, if any ends with no overrun."""
    annealer, sweeps, nearest, best = quotient.annealer(shape), 16, quotient.size, None
    work = min(4_000_000 * quotient.size, 300_000_000 + 250_000 * quotient.size, 6 * 10**9)
    bar.total = bar.n + work
    while annealer.work < work:
        before = annealer.work
        annealer.anneal(sweeps, _TEMPERATURES, _PENALTIES)
        bar.update(min(annealer.work, work) - before)
        if not annealer.overrun and (best is None or annealer.cost < best[0]):
            best = annealer.cost, annealer.times()
        nearest = min(nearest, annealer.overrun)
        if annealer.work > work // 4 and nearest > 2 + quotient.size // 256:
            break
        if annealer.work - before < work // 8 and sweeps < 4096:
            sweeps *= 2
    return best[1] if best else None


def _bar(title: str) -> tqdm:
    """It shows only on a terminal, and only once it has taken a while."""
    text = "{desc}: {percentage:3.0f}%|{bar}| {remaining}"
    return tqdm(desc=title, total=1, bar_format=text, leave=False, disable=None, delay=1)
