"""Priors under which another case of a herald is its likeliest.

No part can be likelier than not. So the shot is decoded as if that case were the identity: its
effect is taken off the events, and each case takes the rate of its sum with that one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.inputs import Rates
from ..._model.errors import ErrorMap
from ..._model.heralds import MOST_ODDS

Indices = NDArray[np.intp]


class Relabelling(NamedTuple):
    """A row for each herald of a shot, with an entry for each case. The identity is first."""

    shots: Indices
    heralds: Indices
    cases: Indices
    stand_for: Indices
    rates: Rates


def relabellings(
    model: ErrorMap, shots: Indices, errors: NDArray[np.int32], rates: Rates
) -> Iterator[Relabelling]:
    """From changes to the rates of cases; one for each number of cases."""
    heralds, matrix = model.herald_of[errors], model.cases
    counts = matrix.indptr[heralds + 1] - matrix.indptr[heralds]
    for count in np.intersect1d(counts, [2, 4, 8, 16]):
        own = counts == count
        pairs, row = np.unique(shots[own] * matrix.shape[0] + heralds[own], return_inverse=True)
        shot, herald = np.divmod(pairs, matrix.shape[0])
        cases = matrix.indices[matrix.indptr[herald, None] + np.arange(count)]
        cases = np.take_along_axis(cases, model.effects[cases].argsort(kind="stable"), 1)
        chances, effects = model.source.rates[cases], model.effects[cases]
        chances[row, (cases[row] == errors[own, None]).argmax(axis=1)] = rates[own]
        likeliest = np.take_along_axis(effects, chances.argmax(axis=1)[:, None], 1)
        sums = effects ^ likeliest
        order, most = sums.argsort(kind="stable"), chances.max(axis=1)
        kept = (most > MOST_ODDS * chances[:, 0]) & (most <= 0.5) & (effects[:, 0] == 0)
        kept &= (np.sort(sums) == effects).all(axis=1) & (model.source.rates[cases] <= 0.5).all(1)
        moved = (np.take_along_axis(each, order, 1)[kept] for each in (cases, chances))
        yield Relabelling(shot[kept], herald[kept], cases[kept], *moved)
