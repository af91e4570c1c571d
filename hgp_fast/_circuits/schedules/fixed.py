"""The schedules that need no search: the sequential one, and that of a product."""

from itertools import zip_longest

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._codes.css import CssCode
from ..._codes.hgp import HgpCode
from .timetable import Layer, ancillas_of

Edges = list[tuple[int, int]]  # (check, bit)


def sequential_layers(code: CssCode) -> list[Layer]:
    """All X checks, and then all Z checks."""
    return [
        (np.array(edges) + np.array([ancillas_of(code)[kind][0], 0]))[:, ::step].ravel()
        for kind, checks, step in (("X", code.hx, 1), ("Z", code.hz, -1))
        for edges in colour_edges(checks)
    ]


def product_layers(code: HgpCode) -> list[Layer]:
    """Both types of checks at once.

    An X and a Z check share two qubits or none. They reach one through an edge of H1, the other
    through an edge of H2, and the other way round. So their measurements commute if, for each edge
    of H1, one kind of check takes it before all of H2, and the other kind after.
    """
    products, ancillas = {"X": code._product("Z"), "Z": code._product("X")}, ancillas_of(code)

    def pairs(kind: str, side: int, check: int, bit: int) -> NDArray[np.intp]:
        """(ancilla, data qubit) for one edge of a seed, in every lane."""
        grid = ancillas[kind].reshape(products[kind].grid_shape)
        own = grid[:, check] if side else grid[check]
        return np.stack([own, products[kind].qubit_at(side, bit, np.arange(len(own)))], axis=1)

    def layer(side: int, x_edges: Edges, z_edges: Edges) -> Layer:
        gates = [pairs("X", side, check, bit) for check, bit in x_edges]
        # The Z checks see each seed transposed.
        gates += [pairs("Z", side, bit, check)[:, ::-1] for check, bit in z_edges]
        return np.concatenate(gates).ravel()

    split, whole = map(colour_edges, products["X"].line_codes)
    early, late = split[: (len(split) + 1) // 2], split[(len(split) + 1) // 2 :]
    none: Edges = []
    return [
        *(layer(0, *pair) for pair in zip_longest(early, late, fillvalue=none)),
        *(layer(1, edges, edges) for edges in whole),
        *(layer(0, *pair) for pair in zip_longest(late, early, fillvalue=none)),
    ]


def places_of(code: CssCode) -> NDArray[np.intp]:
    """The row and the column of each qubit."""
    if not isinstance(code, HgpCode):
        sizes = code.n, code.hx.shape[0], code.hz.shape[0]
        return np.concatenate([_grid(row, 1, 0, size) for row, size in enumerate(sizes)])
    product = code._product("Z")
    (rows, a), (columns, b) = product.column_code.shape, product.row_code.shape
    sectors = [_grid(0, a, 0, columns), _grid(a, rows, columns, b)]
    ancillas = [_grid(a, rows, 0, columns), _grid(0, a, columns, b)]
    return np.concatenate([*(sectors if product.columns_first else sectors[::-1]), *ancillas])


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
