"""Symmetries of a Tanner graph, by individualization and refinement (McKay, 1981)."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from ..._model.faults import mixed

Indices = NDArray[np.intp]
Colours = NDArray[np.uint64]

_WORK = 60_000_000  # in visits to an edge
_CALL_WORK = 3000  # what a pass costs on the smallest graph


def gate_orbits(checks: Indices, qubits: Indices, is_z: Indices, blocks: Indices) -> Indices:
    """A number for each gate, the same for those that a group of symmetries relates.

    The group keeps each check's type and each qubit's block, and relates no two gates of one check
    or on one qubit.
    """
    graph, orbits = _Graph(checks, qubits, is_z, blocks), np.arange(len(checks))
    first = int(checks[0])
    for other in _scrambled(np.flatnonzero(graph.colours == graph.colours[first])):
        if graph.work > _WORK:
            break
        if orbits[0] in orbits[checks == other]:
            continue
        moved = graph.moving(first, other)
        if moved is None:
            continue
        merged = classes(orbits, orbits[moved])[orbits]
        if all(len(np.unique(ends * len(merged) + merged)) == len(ends) for ends in graph.ends):
            orbits = merged
    return numbered(orbits)


def classes(one: Indices, other: Indices) -> Indices:
    """For each number, a label that it shares with those that it is paired with."""
    size = max(one.max(), other.max()) + 1
    pairs = sp.csr_matrix((np.ones(len(one), dtype=bool), (one, other)), shape=(size, size))
    return numbered(connected_components(pairs, directed=False)[1])


def numbered(labels: Indices) -> Indices:
    """From 0, in the order of their first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _scrambled(nodes: Indices) -> list[int]:
    return list(nodes[np.argsort(mixed(nodes))].tolist())


class _Graph:
    def __init__(self, checks: Indices, qubits: Indices, is_z: Indices, blocks: Indices) -> None:
        self.ends, self.work = (checks, checks.max() + 1 + qubits), 0
        self.size = size = int(self.ends[1].max()) + 1
        half = sp.csr_matrix((np.ones(len(checks), np.uint64), self.ends), shape=(size, size))
        self._neighbours = (half + half.T).tocsr()
        self._names = self.ends[0] * size + self.ends[1]
        self._order = np.argsort(self._names)
        kinds = np.zeros(size, dtype=np.uint64)
        kinds[checks], kinds[self.ends[1]] = 1 + is_z, 3 + blocks[qubits]
        self.colours = self._refined(kinds)
        self._is_used = self._neighbours.getnnz(axis=1) > 0
        self._singled: dict[tuple[int, ...], Colours] = {(): self.colours}

    def moving(self, node: int, image: int) -> Indices | None:
        """Where a symmetry that takes the node there takes each gate, if one is found."""
        return self._extended((node,), self._with_single(self.colours, image))

    def _extended(self, path: tuple[int, ...], images: Colours) -> Indices | None:
        """The nodes of `path` were singled out in turn, as their images were in `images`."""
        if path not in self._singled:
            self._singled[path] = self._with_single(self._singled[path[:-1]], path[-1])
        colours = self._singled[path]
        if not np.array_equal(np.sort(colours), np.sort(images)):
            return None
        _, cells, sizes = np.unique(colours, return_inverse=True, return_counts=True)
        alike = np.flatnonzero((sizes[cells] > 1) & self._is_used)
        if not len(alike) or len(path) > 12:
            return self._gates_moved(colours, images)
        node = int(alike[np.argmin(sizes[cells[alike]])])
        for image in _scrambled(np.flatnonzero(images == colours[node])):
            if self.work > _WORK:
                break
            found = self._extended((*path, node), self._with_single(images, image))
            if found is not None:
                return found
        return None

    def _gates_moved(self, colours: Colours, images: Colours) -> Indices | None:
        nodes = np.empty(self.size, dtype=np.intp)
        nodes[np.argsort(colours, kind="stable")] = np.argsort(images, kind="stable")
        names = nodes[self.ends[0]] * self.size + nodes[self.ends[1]]
        places = np.searchsorted(self._names, names, sorter=self._order)
        gates = self._order[places % len(names)]
        return gates if np.array_equal(self._names[gates], names) else None

    def _with_single(self, colours: Colours, node: int) -> Colours:
        return self._refined(colours + (np.arange(self.size) == node))

    def _refined(self, colours: Colours) -> Colours:
        """Until nodes of one colour have neighbours of the same colours."""
        count, before = len(np.unique(colours)), 0
        while count > before:
            colours = mixed(colours + self._neighbours @ mixed(colours))
            before, count = count, int(np.count_nonzero(np.diff(np.sort(colours)))) + 1
            self.work += self._neighbours.nnz + 8 * self.size + _CALL_WORK
        return colours
