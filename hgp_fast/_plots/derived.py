"""Rates for each logical qubit, and sums of the two memories. They are drawn as estimates are."""

import math
import warnings
from dataclasses import replace
from typing import Any

from .._rare_events.summary import Estimate
from .._sampling.stats import Stats, per_round
from .curves import Marked

Curves = dict[str, list[Marked]]
COUNTED = "the mean of each observable's own rate"
DIVIDED = "1 - (1 - rate) ^ (1 / k), as if the k qubits failed apart"


def per_qubit(curves: Curves, divides: bool) -> tuple[Curves, str]:
    """Also which of the two meanings it has. One plot has only one."""
    every = [each for curve in curves.values() for each in curve]
    divides = divides or not all(map(_is_counted, every))
    if divides and not all(map(_qubits, every)):
        raise ValueError("--per-qubit expects counts by observable, or 'k' in the json_metadata")
    convert = _divided if divides else _mean
    return (
        {
            label: [each._replace(point=convert(each)) for each in own]
            for label, own in curves.items()
        },
        DIVIDED if divides else COUNTED,
    )


def _is_counted(marked: Marked) -> bool:
    point = marked.point
    return isinstance(point, Stats) and bool(point.observable_failures or not point.failures)


def _qubits(marked: Marked) -> int:
    return marked.logical_qubits or len(getattr(marked.point, "observable_failures", ()))


def _divided(marked: Marked) -> Estimate:
    point = marked.point
    return _with_rates(point, *(per_round(each, _qubits(marked)) for each in _rates(point)))


def _mean(marked: Marked) -> Estimate:
    """The interval is that of the block's rate, times the share of observables in a failure."""
    point, counts = marked.point, marked.point.observable_failures
    share = sum(counts) / len(counts) / point.failures if point.failures else 1
    return _with_rates(point, *(share * each for each in _rates(point)))


def sums_of_bases(curves: Curves) -> Curves:
    sums: Curves = {}
    for label, curve in curves.items():
        by_basis = [
            {each.point.error_rate: each for each in curve if each.basis == basis} for basis in "ZX"
        ]
        for rate in by_basis[0].keys() & by_basis[1].keys():
            z, x = (each[rate] for each in by_basis)
            sums.setdefault(f"{label}, Z + X", []).append(z._replace(point=_sum(z.point, x.point)))
    if not sums:
        raise ValueError("--sum-bases expects rows for both bases at one p, from --basis Z X")
    if 2 * sum(map(len, sums.values())) < sum(map(len, curves.values())):
        warnings.warn("points with no partner in the other basis are left out", stacklevel=1)
    return sums


def _sum(first: Any, second: Any) -> Estimate:
    """The runs are independent, so the distances to the ends of their intervals add as squares."""
    (one, *ends), (other, *other_ends) = _rates(first), _rates(second)
    below, above = (math.hypot(a - one, b - other) for a, b in zip(ends, other_ends, strict=True))
    total = _with_rates(first, *(min(one + other + each, 1) for each in (0, -below, above)))
    partner = _with_rates(second, *_rates(second))
    return replace(
        total, doubts=total.doubts + partner.doubts, sampled=total.sampled and partner.sampled
    )


def _rates(point: Any) -> tuple[float, float, float]:
    return point.failure_rate, *point.interval


def _with_rates(point: Any, rate: float, low: float, high: float) -> Estimate:
    if isinstance(point, Stats):
        point = Estimate(
            point.method, point.error_rate, 0, (0, 0), sampled=True, rounds=point.rounds
        )
    return replace(point, failure_rate=rate, interval=(max(low, 0), high))
