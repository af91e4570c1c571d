"""Published CSS codes and their authors' layers of gates, built from their parameters."""

from typing import Any

import numpy as np

import hgp_fast as hf

Layers = list[list[tuple[str, int, int]]]

# Of arXiv:2308.07915, by their qubits: the orders of x and y.
BICYCLES = {72: (6, 6), 108: (9, 6), 144: (12, 6)}
# Of arXiv:2608.02773: the a of F1 and of G3, and then the b of F0 to F5 and of G0 to G5.
CORNUCOPIAS = {
    252: (8, (16, 8, 15, 15, 18, 12), (12, 3, 7, 5, 9, 3)),
    576: (17, (1, 5, 42, 12, 12, 24), (6, 12, 10, 11, 6, 3)),
    1044: (59, (31, 80, 78, 51, 18, 6), (27, 69, 70, 47, 21, 84)),
}


def bicycle(width: int, height: int) -> tuple[hf.CssCode, Layers]:
    """With A = x^3 + y + y^2 and B = y^3 + x + x^2."""
    grid = np.arange(width * height).reshape(width, height)
    a, b = [(3, 0), (0, 1), (0, 2)], [(0, 3), (1, 0), (2, 0)]

    def moved(terms: list[tuple[int, int]], sign: int, half: int) -> list[Any]:
        shifts = (np.roll(grid, (-sign * x, -sign * y), (0, 1)) for x, y in terms)
        return [each.ravel() + half * grid.size for each in shifts]

    qubits = {"X": moved(a, 1, 0) + moved(b, 1, 1), "Z": moved(b, -1, 0) + moved(a, -1, 1)}
    orders = {"X": [None, 1, 4, 3, 5, 0, 2], "Z": [3, 5, 0, 1, 2, 4, None]}
    return _with_layers(qubits, orders, 2 * grid.size)


def cornucopia(qubits: int) -> tuple[hf.CssCode, Layers]:
    size, (slope, *offsets) = qubits // 12, CORNUCOPIAS[qubits]
    f, g = (
        [(np.arange(size) * (slope if at == bent else 1) + b) % size for at, b in enumerate(own)]
        for bent, own in zip((1, 3), offsets, strict=True)
    )

    def blocks(maps: list[Any], sign: int, first: int) -> list[Any]:
        """For each map, the qubit that it gives each check."""
        return [
            np.concatenate([each + size * (first + (row + sign * at) % 6) for row in range(3)])
            for at, each in enumerate(maps)
        ]

    f_back, g_back = ([np.argsort(each) for each in maps] for maps in (f, g))
    neighbours = {
        "X": blocks(f, 1, 0) + blocks(g, 1, 6),
        "Z": blocks(f_back, -1, 6) + blocks(g_back, -1, 0),
    }
    order = [0, 1, 2, 3, 4, 5, 10, 11, 6, 7, 8, 9]
    return _with_layers(neighbours, {"X": order, "Z": order[::-1]}, qubits)


def _with_layers(
    neighbours: dict[str, list[Any]], orders: dict[str, Any], qubits: int
) -> tuple[hf.CssCode, Layers]:
    layers: Layers = [[] for _ in orders["X"]]
    matrices = []
    for kind, own in neighbours.items():
        matrices.append(np.eye(qubits, dtype=np.uint8)[np.array(own)].sum(axis=0))
        for layer, at in zip(layers, orders[kind], strict=True):
            if at is not None:
                layer += [(kind, check, qubit) for check, qubit in enumerate(own[at].tolist())]
    return hf.CssCode(*matrices), layers


def shuffled(code: hf.CssCode, seed: int) -> hf.CssCode:
    """With its rows and columns in a random order."""
    rng = np.random.default_rng(seed)
    columns = rng.permutation(code.n)
    return hf.CssCode(
        *(each[rng.permutation(each.shape[0])][:, columns] for each in (code.hx, code.hz))
    )
