"""Find the seeds behind check matrices that were made elsewhere."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._core.inputs import same_matrix
from .product import MAX_SEED_SIDE, Product

_ADVICE = (
    "expected [H1 (x) I | I (x) H2^T] or [I (x) H2 | H1^T (x) I], as qldpc, bposd and quits build "
    "them, with any redundant rows kept. For other codes, for shuffled rows or columns, or where a "
    "redundant row was dropped, use a general decoder: hgp_fast.FaultDecoder"
)


def product_of_matrix(checks: sp.csr_matrix) -> Product:
    for product in _products(checks):
        return product
    raise ValueError(
        f"this {_shape(checks)} matrix is not the check matrix of a hypergraph product: {_ADVICE}"
    )


def product_of_pair(hx: sp.csr_matrix, hz: sp.csr_matrix) -> Product:
    if hx.shape[1] != hz.shape[1]:
        raise ValueError(
            f"hx and hz must have one column for each qubit, got {_shape(hx)} and {_shape(hz)}"
        )
    for x_checks, z_checks in itertools.product(_completions(hx), _completions(hz)):
        if product := _product_of_both(x_checks, z_checks):
            if x_checks is not hx or z_checks is not hz:
                warnings.warn(
                    f"restored a dropped redundant check: the code's hx is {_shape(x_checks)} and "
                    f"its hz {_shape(z_checks)}, and syndromes must have those rows",
                    stacklevel=3,
                )
            return product
    raise ValueError(
        f"hx ({_shape(hx)}) and hz ({_shape(hz)}) are not the checks of one hypergraph product: "
        + _ADVICE
    )


def warn_if_checks(first: sp.csr_matrix, second: sp.csr_matrix) -> None:
    """Hx and Hz make a valid product too, but a vast one that nobody means."""
    seeds = [first] if second is first else [first, second]
    # A nearly empty matrix is a product in thousands of ways, all slow to list and none proper.
    if all(seed.nnz > seed.shape[1] and any(map(_is_proper, _products(seed))) for seed in seeds):
        warnings.warn(
            f"the seeds ({_shape(first)} and {_shape(second)}) are themselves the checks of a "
            "hypergraph product, and their own product is far larger; for Hx and Hz, use "
            "HgpCode.from_checks(hx, hz) or --checks",
            stacklevel=3,
        )


def grid_shapes(checks: int) -> list[tuple[int, int]]:
    """The grids with this many cells, squarest first."""
    shapes = [
        (rows, checks // rows)
        for rows in range(1, MAX_SEED_SIDE + 1)
        if checks % rows == 0 and 0 < checks // rows <= MAX_SEED_SIDE
    ]
    return sorted(shapes, key=max)


def _is_proper(product: Product) -> bool:
    """Any matrix is a product with a grid one check wide, and some are by chance."""
    return min(product.grid_shape) > 1 and min(product.mean_degrees) > 1


def _product_of_both(hx: sp.csr_matrix, hz: sp.csr_matrix) -> Product | None:
    return next((p for p in _products(hx) if same_matrix(p.dual().check_matrix(), hz)), None)


def _completions(checks: sp.csr_matrix) -> Iterator[sp.csr_matrix]:
    """The checks; then with their sum put back, wherever it could stand in a toric code."""
    yield checks
    count, qubits = checks.shape[0] + 1, checks.shape[1]
    total = sp.csr_matrix(checks.getnnz(axis=0)[None] % 2, dtype=np.uint8)
    if not total.nnz or qubits != 2 * count:
        return
    # With square seeds each sector has the shape of the grid. One gives the row, one the column.
    ends = int(total.indices[0]) % count, int(total.indices[-1]) % count
    places = {
        row // columns * columns + column % columns
        for _, columns in grid_shapes(count)
        for row, column in (ends, ends[::-1])
    }
    for place in sorted(places):
        yield sp.vstack([checks[:place], total, checks[place:]], format="csr")


def _products(checks: sp.csr_matrix) -> Iterator[Product]:
    """Every product with qubits in both sectors whose check matrix is exactly `checks`."""
    qubits = checks.shape[1]
    entries = checks.tocsc().tocoo()
    for rows, columns in grid_shapes(checks.shape[0]):
        for columns_first in (True, False):
            # An entry of P (x) I has the same grid column as its qubit. Entries that do not, bound
            # that sector.
            distance = entries.col if columns_first else qubits - 1 - entries.col
            lane = entries.col if columns_first else entries.col - qubits
            largest = distance[(entries.row - lane) % columns != 0].min(initial=qubits - 1)
            for a in range(min(largest // columns, MAX_SEED_SIDE), 0, -1):
                b, remainder = divmod(qubits - a * columns, rows)
                if remainder or b > MAX_SEED_SIDE:
                    continue
                u, w = (0, a * columns) if columns_first else (rows * b, 0)
                column_code = checks[::columns][:, u : u + a * columns : columns]
                row_code = checks[:columns, w : w + b]
                if column_code.nnz * columns + row_code.nnz * rows != checks.nnz:
                    continue
                column_code.sort_indices()
                product = Product(column_code, row_code, columns_first)
                if same_matrix(product.check_matrix(), checks):
                    yield product


def _shape(matrix: sp.csr_matrix) -> str:
    return "{}x{}".format(*matrix.shape)
