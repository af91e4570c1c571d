"""Find the seeds behind check matrices that were made elsewhere."""

from collections.abc import Iterator

import scipy.sparse as sp

from .._inputs import same_matrix
from .product import MAX_SEED_SIDE, Product

_ADVICE = (
    "expected [H1 (x) I | I (x) H2^T] or [I (x) H2 | H1^T (x) I], as qldpc, bposd and quits build "
    "them. For other codes, or shuffled rows or columns, use a general decoder such as ldpc's "
    "BpOsdDecoder"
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
    for product in _products(hx):
        if same_matrix(product.dual().check_matrix(), hz):
            return product
    raise ValueError(
        f"hx ({_shape(hx)}) and hz ({_shape(hz)}) are not the checks of one hypergraph product: "
        + _ADVICE
    )


def grid_shapes(checks: int) -> list[tuple[int, int]]:
    """The grids with this many cells, squarest first."""
    shapes = [
        (rows, checks // rows)
        for rows in range(1, MAX_SEED_SIDE + 1)
        if checks % rows == 0 and 0 < checks // rows <= MAX_SEED_SIDE
    ]
    return sorted(shapes, key=max)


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
