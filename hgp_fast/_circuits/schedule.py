"""Where the qubits of a syndrome circuit sit, and the order of its CNOTs."""

from itertools import zip_longest

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._codes.css import CssCode
from .._codes.hgp import HgpCode

Edges = list[tuple[int, int]]  # (check, bit)


class Schedule:
    """The data qubits come first, in the code's order; then the X and the Z ancillas.

    All X checks are measured, and then all Z checks, which suits any CSS code.
    """

    def __init__(self, code: CssCode) -> None:
        sizes = code.n, code.hx.shape[0], code.hz.shape[0]
        self.ancillas = {"X": code.n + np.arange(sizes[1])}
        self.ancillas["Z"] = code.n + sizes[1] + np.arange(sizes[2])
        self.places = np.concatenate([_grid(row, 1, 0, size) for row, size in enumerate(sizes)])
        # Each layer is control, target, control, target and so on.
        self.layers = [
            (np.array(edges) + np.array([self.ancillas[kind][0], 0]))[:, ::step].ravel()
            for kind, checks, step in (("X", code.hx, 1), ("Z", code.hz, -1))
            for edges in colour_edges(checks)
        ]


class ProductSchedule(Schedule):
    """Both types of checks are measured at once.

    An X and a Z check share two qubits or none. They reach one through an edge of H1, the other
    through an edge of H2, and the other way round. So their measurements commute if, for each edge
    of H1, one kind of check takes it before all of H2, and the other kind after.
    """

    def __init__(self, code: HgpCode) -> None:
        self._products = {"X": code._product("Z"), "Z": code._product("X")}
        product = self._products["X"]
        (rows, a), (columns, b) = product.column_code.shape, product.row_code.shape
        self.ancillas = {
            "X": code.n + np.arange(rows * columns),
            "Z": code.n + rows * columns + np.arange(a * b),
        }
        sectors = [_grid(0, a, 0, columns), _grid(a, rows, columns, b)]
        self.places = np.concatenate(
            [
                *(sectors if product.columns_first else sectors[::-1]),
                _grid(a, rows, 0, columns),
                _grid(0, a, columns, b),
            ]
        )

        split, whole = map(colour_edges, product.line_codes)
        early, late = split[: (len(split) + 1) // 2], split[(len(split) + 1) // 2 :]
        none: Edges = []
        steps = [
            *((0, *pair) for pair in zip_longest(early, late, fillvalue=none)),
            *((1, edges, edges) for edges in whole),
            *((0, *pair) for pair in zip_longest(late, early, fillvalue=none)),
        ]
        self.layers = [self._layer(*step) for step in steps]

    def _layer(self, side: int, x_edges: Edges, z_edges: Edges) -> NDArray[np.intp]:
        pairs = [self._pairs("X", side, check, bit) for check, bit in x_edges]
        # The Z checks see each seed transposed.
        pairs += [self._pairs("Z", side, bit, check)[:, ::-1] for check, bit in z_edges]
        return np.concatenate(pairs).ravel()

    def _pairs(self, kind: str, side: int, check: int, bit: int) -> NDArray[np.intp]:
        """(ancilla, data qubit) for one edge of a seed, in every lane."""
        product = self._products[kind]
        grid = self.ancillas[kind].reshape(product.grid_shape)
        ancillas = grid[:, check] if side else grid[check]
        return np.stack([ancillas, product.qubit_at(side, bit, np.arange(len(ancillas)))], axis=1)


def colour_edges(code: sp.csr_matrix) -> list[Edges]:
    """As many matchings as the largest degree, by König's alternating paths."""
    checks, bits = code.shape
    partner: list[dict[int, int]] = [{} for _ in range(checks + bits)]  # by colour

    def free_colour(node: int) -> int:
        return min(set(range(len(partner[node]) + 1)) - partner[node].keys())

    for check, bit in np.transpose(code.nonzero()).tolist():
        wanted, spare = free_colour(check), free_colour(checks + bit)
        # Exchange the two colours along the path from the bit, which cannot reach the check.
        node, colour = checks + bit, wanted
        while node >= 0:
            own = partner[node]
            following = own.get(colour, -1)
            moved = {wanted + spare - each: own.pop(each) for each in {wanted, spare} & own.keys()}
            own.update(moved)
            node, colour = following, wanted + spare - colour
        partner[check][wanted], partner[checks + bit][wanted] = checks + bit, check
    colours: list[Edges] = [[] for _ in range(max(map(len, partner), default=0))]
    for check in range(checks):
        for colour, node in partner[check].items():
            colours[colour].append((check, node - checks))
    return colours


def _grid(top: int, height: int, left: int, width: int) -> NDArray[np.intp]:
    return np.mgrid[top : top + height, left : left + width].reshape(2, -1).T
