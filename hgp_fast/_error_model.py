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

_EXPECTED = (
    "hgp_fast decodes one error type of a hypergraph product code with perfect syndromes, as "
    "hgp_fast.sinter.code_capacity_circuit writes it"
)


@dataclass(frozen=True)
class ErrorModel:
    product: Product
    error_rates: Rates
    observables: sp.csr_matrix


def read_error_model(dem: Any) -> ErrorModel:
    errors = _errors_of(dem)
    product = _product_of(errors, dem.num_detectors) if errors else _noiseless(dem.num_detectors)
    # Measurement errors can themselves complete a product, with spurious logical qubits.
    if _has_measurement_errors(errors, dem.num_detectors) and (
        product is None or product.count_logicals() > dem.num_observables
    ):
        raise ValueError(f"this error model has noisy measurements or circuit noise; {_EXPECTED}")
    if product is None:
        raise ValueError(
            "the errors of this model do not form a hypergraph product on its detectors, as with "
            f"circuit noise, noisy measurements, both error types or another code; {_EXPECTED}"
        )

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
    return ErrorModel(product, rates, _matrix_of(flipped, dem.num_observables))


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


def _product_of(errors: Errors, detectors: int) -> Product | None:
    products = (p for rows, columns in grid_shapes(detectors) for p in _fits(errors, rows, columns))
    return min(products, key=Product.count_logicals, default=None)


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
    whole = lone.all(axis=1), lone.all(axis=0)
    if (lone != whole[0][:, None] | whole[1]).any():
        return
    for users in ([0], [1], [0, 1]) if lone.all() else ([0, 1],):
        supports = [sorted(each) for each in patterns]
        for side in users:
            supports[side] += [(check,) for check in np.flatnonzero(whole[side]).tolist()]
        if all(supports):
            yield Product(_matrix_of(supports[0], rows), _matrix_of(supports[1], columns))


def _noiseless(detectors: int) -> Product | None:
    """With no error to learn from, any product with enough checks serves."""
    for rows, columns in grid_shapes(detectors) or [(0, 1)]:
        return Product(_matrix_of([()], rows), _matrix_of([()], columns))
    return None


def _has_measurement_errors(errors: Errors, detectors: int) -> bool:
    """Whether errors that flip no observable link each detector to its next round, or to nothing."""
    silent = [support for support, choices in errors.items() if () in choices]
    lone = sum(len(support) == 1 for support in silent)
    steps = Counter(support[1] - support[0] for support in silent if len(support) == 2)
    linked = any(detectors % step == 0 and count == detectors - step for step, count in steps.items())
    return linked or lone == detectors > 0


def _matrix_of(columns: Iterable[Support], height: int) -> sp.csr_matrix:
    supports = list(columns)
    rows = [row for support in supports for row in support]
    starts = np.cumsum([0, *map(len, supports)])
    ones = np.ones(len(rows), dtype=np.uint8)
    return sp.csc_matrix((ones, rows, starts), shape=(height, len(supports))).tocsr()
