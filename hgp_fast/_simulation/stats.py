"""Counts of failures, and their uncertainty."""

import math
from dataclasses import dataclass

_Z = 1.959963984540054  # standard deviations that hold 95%


@dataclass(frozen=True)
class Stats:
    """The outcome of one method at one error rate.

    Attributes:
        halts: Shots whose correction did not have the syndrome.
        logical_errors: Shots whose correction had it, but left a logical operator.
        seconds: Processor time spent decoding, summed over the workers.
        rounds: Of syndrome measurement, where they are known.
        unclassified: Failures from a results file that no longer says of which kind they were.
    """

    method: str
    error_rate: float
    shots: int = 0
    halts: int = 0
    logical_errors: int = 0
    seconds: float = 0.0
    rounds: int | None = None
    unclassified: int = 0

    @property
    def failures(self) -> int:
        return self.halts + self.logical_errors + self.unclassified

    @property
    def failure_rate(self) -> float:
        """Failures per shot; NaN with no shots."""
        return self.failures / self.shots if self.shots else math.nan

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% Wilson interval of the failure rate."""
        return wilson_interval(self.failures, self.shots)

    @property
    def failure_rate_per_round(self) -> float:
        """The r for which 1 - (1 - r) ** rounds is the failure rate; NaN without `rounds`."""
        return self._per_round(self.failure_rate)

    @property
    def interval_per_round(self) -> tuple[float, float]:
        low, high = map(self._per_round, self.interval)
        return low, high

    @property
    def seconds_per_shot(self) -> float:
        return self.seconds / self.shots if self.shots else math.nan

    def _per_round(self, rate: float) -> float:
        if not self.rounds:
            return math.nan
        return 1.0 if rate == 1 else -math.expm1(math.log1p(-rate) / self.rounds) + 0.0


def wilson_interval(hits: int, shots: int) -> tuple[float, float]:
    if not shots:
        return 0.0, 1.0
    centre = hits + _Z**2 / 2
    spread = _Z * math.sqrt(hits * (shots - hits) / shots + _Z**2 / 4)
    low, high = ((centre + sign * spread) / (shots + _Z**2) for sign in (-1, 1))
    return (low if hits else 0.0), (high if hits < shots else 1.0)
