"""Find a hypergraph product in a stim detector error model.

Stim keeps the order of detectors, but sorts and merges errors. So an error is recognised by its
detectors alone: in a product they lie within one column or one row of the grid, and the same
pattern occurs in every column, or in every row.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from ._codes.product import Product
from ._codes.recover import grid_shapes
from ._inputs import Rates

Support = tuple[int, ...]
# For each set of detectors, the probability of each set of observables.
Errors = dict[Support, dict[Support, float]]

# Marks the errors of our own circuits, which spares a guess on codes of distance 2 or less.
DATA_TAG = "data"

_EXPECTED = (
    "hgp_fast decodes one error type of a hypergraph product code with perfect syndromes and "
    "an observable for each logical qubit, as hgp_fast.sinter.code_capacity_circuit writes it"
)


@dataclass(frozen=True)
class ErrorModel:
    product: Product
    error_rates: Rates
    observables: sp.csr_matrix


def read_error_model(dem: Any) -> ErrorModel:
    errors = _errors_of(dem)
    detectors = dem.num_detectors
    only_data = all(each.tag == DATA_TAG for each in dem.flattened() if each.type == "error")
    # Any model at all fits a grid one check wide, so that needs the word of the tags.
    shapes = [shape for shape in grid_shapes(detectors) if only_data or min(shape) > 1]
    fits = (product for shape in shapes for product in _fits(errors, *shape))
    products = sorted(fits, key=Product.count_logicals) if errors else _noiseless(detectors)
    models = [_model_on(product, dict(errors), dem.num_observables) for product in products]
    exact = [model for model in models if _observes_all(model)]
    # Measurement errors can themselves complete a product, but not one with these logicals.
    if not (only_data or exact) and _has_measurement_errors(errors, detectors):
        raise ValueError(f"this error model has noisy measurements or circuit noise; {_EXPECTED}")
    if not models:
        raise ValueError(
            "the errors of this model do not form a hypergraph product on its detectors, as with "
            f"circuit noise, noisy measurements, both error types or another code; {_EXPECTED}"
        )
    return (exact or models)[0]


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
    if rates.max() > 0.5:
        raise ValueError(f"an error has probability {rates.max():g}; expected at most 0.5")
    return ErrorModel(product, rates, _matrix_of(flipped, num_observables))


def _errors_of(dem: Any) -> Errors:
    errors: Errors = {}
    for instruction in dem.flattened():
        if instruction.type != "error" or not (rate := instruction.args_copy()[0]):
            continue
        detectors: set[int] = set()
        observables: set[int] = set()
        # The parts between ^ separators are one error, and a target named twice cancels.
        for target in instruction.targets_copy():
            if not target.is_separator():
                named = detectors if target.is_relative_detector_id() else observables
                named ^= {target.val}
        if detectors:
            choices = errors.setdefault(tuple(sorted(detectors)), {})
            earlier = choices.get(tuple(sorted(observables)), 0.0)
            choices[tuple(sorted(observables))] = earlier + rate - 2 * earlier * rate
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
        yield Product(_matrix_of(supports[0], rows), _matrix_of(supports[1], columns))


def _noiseless(detectors: int) -> list[Product]:
    """With no error to learn from, any product with enough checks serves."""
    shapes = grid_shapes(detectors)[:1] if detectors else [(0, 1)]
    return [Product(_matrix_of([()], rows), _matrix_of([()], columns)) for rows, columns in shapes]


def _has_measurement_errors(errors: Errors, detectors: int) -> bool:
    """Whether errors that flip no observable join each detector to a next round, or to none."""
    silent = [support for support, choices in errors.items() if () in choices]
    lone = sum(len(support) == 1 for support in silent)
    steps = Counter(support[1] - support[0] for support in silent if len(support) == 2)
    linked = any(
        detectors % step == 0 and count == detectors - step for step, count in steps.items()
    )
    return linked or lone == detectors > 0


def _matrix_of(columns: Iterable[Support], height: int) -> sp.csr_matrix:
    supports = list(columns)
    rows = [row for support in supports for row in support]
    starts = np.cumsum([0, *map(len, supports)])
    ones = np.ones(len(rows), dtype=np.uint8)
    return sp.csc_matrix((ones, rows, starts), shape=(height, len(supports))).tocsr()
