"""Counts of failures, and their uncertainty."""

import math
from dataclasses import dataclass, field, replace
from itertools import zip_longest
from typing import Protocol

from .._core.inputs import real_number
from .gap_counts import GapCounts, added, gap_for_share

_Z = 1.959963984540054  # standard deviations that hold 95%


class _HasRate(Protocol):
    @property
    def failure_rate(self) -> float: ...
    @property
    def interval(self) -> tuple[float, float]: ...
    @property
    def rounds(self) -> int | None: ...


class PerRound:
    @property
    def failure_rate_per_round(self: _HasRate) -> float:
        """The r for which 1 - (1 - r) ** rounds is the failure rate; NaN without `rounds`."""
        return per_round(self.failure_rate, self.rounds)

    @property
    def interval_per_round(self: _HasRate) -> tuple[float, float]:
        low, high = self.interval
        return per_round(low, self.rounds), per_round(high, self.rounds)


@dataclass(frozen=True)
class Stats(PerRound):
    """The outcome of one method at one error rate.

    Attributes:
        halts: Shots whose correction did not have the syndrome.
        logical_errors: Shots whose correction had it, but left a logical operator.
        seconds: Processor time spent decoding, summed over the workers.
        rounds: Of syndrome measurement, where they are known.
        unclassified: Failures from a results file that no longer says of which kind they were.
        discards: Shots that post-selection threw away. The other counts leave them out.
        gap_counts: From a run with gaps, `(gap, shots, failures)` by rising gap.
        sequential: Whether the failures may have decided when the run stopped: with
            `max_failures`, and for counts from a results file.
        observable_failures: For each observable, the shots that mispredicted it or halted. It is
            empty where that is not known: after post-selection, or from rows without those counts.
        undecided: Shots on which `review` ran out of work, so that more `effort` might help.
        undecided_failures: Those of them that failed.

    >>> import hgp_fast as hf
    >>> stats = hf.simulate(hf.bundled_code("peg34_900"), error_rate=0.05, shots=2000)
    >>> stats.failures, "{:.3f} to {:.3f}".format(*stats.interval)
    (31, '0.011 to 0.022')
    """

    method: str
    error_rate: float
    shots: int = 0
    halts: int = 0
    logical_errors: int = 0
    seconds: float = 0.0
    rounds: int | None = None
    unclassified: int = 0
    discards: int = 0
    gap_counts: GapCounts = field(default=(), repr=False)
    sequential: bool = field(default=False, repr=False, compare=False)
    observable_failures: tuple[int, ...] = field(default=(), repr=False, compare=False)
    undecided: int = field(default=0, repr=False, compare=False)
    undecided_failures: int = field(default=0, repr=False, compare=False)

    @property
    def failures(self) -> int:
        return self.halts + self.logical_errors + self.unclassified

    @property
    def failure_rate(self) -> float:
        """Failures per shot; NaN with no shots.

        A run that stops at k failures overstates a low rate: by k / (k - 1) on average, and by
        more at k = 1. Its `interval` allows for that.
        """
        return self.failures / self.shots if self.shots else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """Of 95%: Wilson's, or Clopper and Pearson's if the run was `sequential`."""
        return self._interval(self.failures, self.shots)

    @property
    def discard_interval(self) -> tuple[float, float]:
        """That of `discard_rate`."""
        return self._interval(self.discards, self.shots + self.discards)

    def _interval(self, hits: int, shots: int) -> tuple[float, float]:
        return (clopper_pearson_interval if self.sequential else wilson_interval)(hits, shots)

    @property
    def seconds_per_shot(self) -> float:
        decoded = self.shots + self.discards
        return self.seconds / decoded if decoded else math.nan

    @property
    def discard_rate(self) -> float:
        """The share of all shots that were discarded; NaN with no shots."""
        return (
            self.discards / (self.shots + self.discards)
            if self.discards or self.shots
            else math.nan
        )

    def post_selected(
        self, *, min_gap: float | None = None, discard: float | None = None
    ) -> "Stats":
        """What is left once the doubtful shots are thrown away. Give one of the two.

        Args:
            min_gap: Keep the shots with at least this gap. It is rounded up to a quarter of a nat,
                or above 32 to a whole one.
            discard: Throw away the lowest gaps, but at most this share of the shots.

        >>> import hgp_fast as hf
        >>> circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=1, error_rate=0.006)
        >>> stats = hf.simulate(circuit, shots=1000, gaps=True)
        >>> kept = stats.post_selected(discard=0.1)
        >>> kept.discards <= 100 and kept.failures < stats.failures
        True
        """
        if (min_gap is None) == (discard is None):
            raise ValueError("post_selected expects one of min_gap and discard")
        if min_gap is None:
            least = gap_for_share(self.gap_counts, real_number(discard, "discard", 0, 1))
        else:
            least = real_number(min_gap, "min_gap", 0)
        counted = sum(each.shots for each in self.gap_counts)
        if counted != self.shots or not (counted or self.discards):
            raise ValueError(
                f"only {counted} of these {self.shots} shots have a gap, so they cannot be "
                "post-selected; expected a run with gaps=True, and its file's custom_counts"
            )
        kept = tuple(each for each in self.gap_counts if each.gap >= least)
        # Halts and undecided shots have a gap of 0.
        shots, halts = sum(each.shots for each in kept), self.halts * (least <= 0)
        return replace(
            self,
            shots=shots,
            discards=self.discards + self.shots - shots,
            gap_counts=kept,
            halts=halts,
            logical_errors=sum(each.failures for each in kept) - halts,
            unclassified=0,
            observable_failures=self.observable_failures * (shots == self.shots),
            undecided=self.undecided * (least <= 0),
            undecided_failures=self.undecided_failures * (least <= 0),
        )


def summed(first: Stats, second: Stats, sign: int = 1) -> Stats:
    counters = ["shots", "halts", "logical_errors", "unclassified", "seconds", "discards"]
    counters += ["undecided", "undecided_failures"]
    sums = {name: getattr(first, name) + sign * getattr(second, name) for name in counters}
    return replace(
        first,
        **sums,
        gap_counts=added(first.gap_counts, second.gap_counts, sign),
        observable_failures=added_by_observable(first, second, sign),
    )


def added_by_observable(first: Stats, second: Stats, sign: int = 1) -> tuple[int, ...]:
    if any(each.failures and not each.observable_failures for each in (first, second)):
        return ()
    pairs = zip_longest(first.observable_failures, second.observable_failures, fillvalue=0)
    return tuple(one + sign * other for one, other in pairs)


def per_round(rate: float, rounds: int | None) -> float:
    if not rounds:
        return math.nan
    return 1.0 if rate == 1 else -math.expm1(math.log1p(-rate) / rounds) + 0.0


def wilson_interval(hits: int, shots: int) -> tuple[float, float]:
    if not shots:
        return 0.0, 1.0
    centre = hits + _Z**2 / 2
    spread = _Z * math.sqrt(hits * (shots - hits) / shots + _Z**2 / 4)
    low, high = ((centre + sign * spread) / (shots + _Z**2) for sign in (-1, 1))
    return (low if hits else 0.0), (high if hits < shots else 1.0)


def clopper_pearson_interval(hits: int, shots: int) -> tuple[float, float]:
    """It holds the truth at least 95% of the time, also if the run stops at a number of hits."""
    from scipy.special import betaincinv  # slow to import

    low = float(betaincinv(hits, shots - hits + 1, 0.025)) if hits else 0.0
    return low, float(betaincinv(hits + 1, shots - hits, 0.975)) if hits < shots else 1.0
