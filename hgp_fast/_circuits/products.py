"""Spot a hypergraph product in an error model.

Stim keeps the order of detectors, but sorts and merges errors. So an error is recognised by its
detectors alone: in a product they lie within one column or one row of the grid, and the same
pattern occurs in every column, or in every row.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from .._codes.product import MAX_SEED_SIDE, Product
from .._codes.recover import grid_shapes
from .._core.inputs import Rates
from .._model.faults import Faults, first_rows

Support = tuple[int, ...]
# For each set of detectors, the probability of each set of observables.
Errors = dict[Support, dict[Support, float]]


@dataclass(frozen=True)
class ErrorModel:
    product: Product
    error_rates: Rates
    observables: sp.csr_matrix


def find_product(faults: Faults, thin: bool) -> ErrorModel | None:
    """Any model at all fits a grid one check wide, so such grids count only if `thin`.

    No two of `faults` have the same effect.
    """
    shapes = [
        shape
        for shape in grid_shapes(faults.detectors.shape[0])
        if (thin or min(shape) > 1) and _lies_on_lines(faults.detectors, shape[1])
    ]
    errors = _errors_of(faults) if shapes else {}
    fits = (product for shape in shapes for product in _fits(errors, *shape))
    products = sorted(fits, key=Product.count_logicals) if errors else []
    models = [_model_on(each, dict(errors), faults.observables.shape[0]) for each in products]
    # Noisy measurements make a product too, with time as one seed. It has far more logical qubits
    # than observables, and the fault engine is much the quicker on it.
    spare = models[0] if thin and models else None
    return next((model for model in models if _observes_all(model)), spare)


def _lies_on_lines(detectors: sp.csc_matrix, columns: int) -> bool:
    """A quick test on a sample, which circuit noise fails."""
    sample = detectors[:, :: detectors.shape[1] // 1000 + 1]
    fault = np.repeat(np.arange(sample.shape[1]), np.diff(sample.indptr))
    off_row, off_column = (
        fault[own != first]
        for own, first in zip(
            divmod(sample.indices, columns), divmod(first_rows(sample)[fault], columns), strict=True
        )
    )
    return not np.intersect1d(off_row, off_column).size


def _observes_all(model: ErrorModel) -> bool:
    """Whether there is an observable for each logical qubit, and no stabilizer flips one."""
    flipped = model.observables @ model.product.dual().check_matrix().T
    observables, logicals = model.observables.shape[0], model.product.count_logicals()
    return min(observables, 1) <= logicals <= observables and not (flipped.data & 1).any()


def _model_on(product: Product, errors: Errors, num_observables: int) -> ErrorModel:
    rates, flipped = np.zeros(product.num_qubits), []
    checks = product.check_matrix().tocsc()
    for qubit, (start, stop) in enumerate(pairwise(checks.indptr)):
        # Where two qubits have the same detectors, the first takes the likeliest such error.
        choices = errors.pop(tuple(checks.indices[start:stop].tolist()), {(): 0.0})
        observables = max(choices, key=choices.__getitem__)
        rates[qubit] = choices[observables]
        flipped.append(observables)
    return ErrorModel(product, rates, _matrix_of(flipped, num_observables))


def _errors_of(faults: Faults) -> Errors:
    errors: Errors = {}
    columns = (each.T.tolil().rows for each in (faults.detectors, faults.observables))
    for detectors, observables, rate in zip(*columns, faults.rates.tolist(), strict=True):
        if detectors:
            errors.setdefault(tuple(detectors), {})[tuple(observables)] = rate
    return errors


def _fits(errors: Errors, rows: int, columns: int) -> Iterator[Product]:
    patterns: list[Counter[Support]] = [Counter(), Counter()]
    lone = np.zeros((rows, columns), dtype=bool)
    for support in errors:
        in_rows, in_columns = zip(*(divmod(detector, columns) for detector in support), strict=True)
        if len(support) == 1:
            lone.flat[support[0]] = True
        elif len(set(in_columns)) == 1:
            patterns[0][in_rows] += 1
        elif len(set(in_rows)) == 1:
            patterns[1][in_columns] += 1
        else:
            return
    if set(patterns[0].values()) - {columns} or set(patterns[1].values()) - {rows}:
        return
    # A qubit on one check may be of either sector. Such qubits fill whole rows or whole columns.
    whole = np.atleast_1d(lone.all(axis=1), lone.all(axis=0))
    if (lone != whole[0][:, None] | whole[1]).any():
        return
    for users in ([0], [1], [0, 1]) if lone.all() else ([0, 1],):
        supports = [sorted(each) for each in patterns]
        for side in users:
            supports[side] += [(check,) for check in np.flatnonzero(whole[side]).tolist()]
        if 0 < max(map(len, supports)) <= MAX_SEED_SIDE:
            yield Product(_matrix_of(supports[0], rows), _matrix_of(supports[1], columns))


def _matrix_of(columns: Iterable[Support], height: int) -> sp.csr_matrix:
    supports = list(columns)
    rows = [row for support in supports for row in support]
    starts = np.cumsum([0, *map(len, supports)])
    ones = np.ones(len(rows), dtype=np.uint8)
    return sp.csc_matrix((ones, rows, starts), shape=(height, len(supports))).tocsr()
