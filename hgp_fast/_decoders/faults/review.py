"""The `review` stage: a second look at coupled shots with a small gap.

Each attempt decodes one basis with jittered priors, and then lets the bases inform each other in
turn. The answer whose flips in both bases together cost least is kept.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.bits import ones_of
from ..._core.inputs import Bits, Rates
from ..._model.faults import row_keys
from ..._model.plan import Plan
from .coupling import joint_rates, lone_rates
from .problem import CONVERGED

SMALL_GAP = 10.0
_ATTEMPTS = 3
# In levels, of which a nat has up to 8. The noise is the sum of two draws from minus this to this.
_JITTER = 5
_RAREST = 1e-9

# Takes a basis and the engine's settings, and returns the corrections and the outcomes.
Decode = Callable[..., tuple[Bits, Bits]]


class Review:
    def __init__(self, plan: Plan) -> None:
        self._first = first = plan.wanted[0]
        bases = plan.bases[first], plan.bases[1 - first]
        self._lone = [_costs(lone_rates(plan.faults, *pair)) for pair in (bases[::-1], bases)]
        self._joint = joint_rates(plan.faults, *bases)
        self._joint_costs = _costs(self._joint.data)
        parts = len(self._lone[0])
        draws = row_keys(2 * _ATTEMPTS * parts, salt=2) % np.uint64(2 * _JITTER + 1)
        self._noise = draws.astype(np.int16).reshape(_ATTEMPTS, 2, parts).sum(axis=1) - 2 * _JITTER

    def candidates(
        self, decode: Decode, found: dict[int, Bits], levels: Bits, level_costs: Any
    ) -> list[tuple[dict[int, Bits], Rates]]:
        """Corrections of both bases, each with its cost in nats. The first are those `found`."""
        own, other = self._first, 1 - self._first
        flips, outcomes = decode(other, hints=found[own])
        tried = [({other: flips, **found}, (outcomes == CONVERGED) | (other in found))]
        for noise in self._noise:
            jittered = np.clip(levels + noise, 0, 255).astype(np.uint8)
            flips = decode(own, levels=jittered, level_costs=level_costs)[0]
            flips = decode(other, hints=flips, retry=False)[0]
            flips, own_outcomes = decode(own, hints=flips)
            others, outcomes = decode(other, hints=flips)
            solved = (own_outcomes == CONVERGED) & (outcomes == CONVERGED)
            tried.append(({own: flips, other: others}, solved))
        return [
            (each, np.where(solved, self._cost(each[own], each[other]) / 1000, np.inf))
            for each, solved in tried
        ]

    def _cost(self, own: Bits, other: Bits) -> NDArray[np.int64]:
        """Flipped parts are paired into joint faults, the greatest saving first."""
        total = np.zeros(len(own), dtype=np.int64)
        for rows, lone in ((other, self._lone[1]), (own, self._lone[0])):
            shots, parts = ones_of(rows)
            np.add.at(total, shots, lone[parts])
        degrees = np.diff(self._joint.indptr)[parts]
        shots, firsts = (
            np.repeat(shots, degrees),
            self._joint.indptr[parts] - degrees.cumsum() + degrees,
        )
        parts, links = np.repeat(parts, degrees), np.repeat(firsts, degrees) + np.arange(len(shots))
        partners = self._joint.indices[links]
        savings = self._lone[0][parts] + self._lone[1][partners] - self._joint_costs[links]
        pairs = np.flatnonzero(
            (other[shots, partners >> 3] >> (partners & 7) & 1 > 0) & (savings > 0)
        )
        pairs = pairs[np.argsort(-savings[pairs], kind="stable")]
        taken: set[tuple[int, int]] = set()
        for shot, part, partner, saving in zip(
            *(each[pairs].tolist() for each in (shots, parts, partners, savings)), strict=True
        ):
            if taken.isdisjoint(ends := {(shot, part), (shot, ~partner)}):
                taken |= ends
                total[shot] -= saving
        return total


def best_of(
    candidates: list[tuple[dict[int, Bits], Rates]], observables: list[Any]
) -> tuple[Bits, NDArray[np.float64]]:
    """The cheapest one's flips, and how much more the next with other flips costs."""
    first, second = observables
    flips = np.array([first.multiply(each[0]) ^ second.multiply(each[1]) for each, _ in candidates])
    costs = np.array([cost for _, cost in candidates])
    best = flips[costs.argmin(axis=0), np.arange(costs.shape[1])]
    rivals = np.where((flips != best).any(axis=2), costs, np.inf).min(axis=0)
    return best, rivals - np.nan_to_num(costs.min(axis=0), posinf=0)


def _costs(rates: Rates) -> NDArray[np.int64]:
    """In thousandths of a nat, so that no sum depends on a platform's rounding."""
    return np.round(-1000 * np.log(np.maximum(rates, _RAREST))).astype(np.int64)
