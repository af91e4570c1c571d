"""The faults of a product code's memory experiment, sorted by the lines that they lie on.

A light logical is a codeword of the seed along one line, within a round or two. Each *entry* says
that a fault can be part of such a logical: on which line, at which *node* of the seed (its bits,
then its checks), and in which *slot* of half a round.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._codes.product import Product
from .._codes.properties import light_codewords
from .._core.inputs import Rates
from .components import KeyTable
from .faults import column_keys, row_keys
from .plan import Plan

_MOST_WORDS = 2000
# Thinner seeds, as of surface codes, have logicals that wander from line to line at little cost.
_LEAST_DEGREE, _LEAST_DISTANCE = 3, 6
_HEAVIEST_CHECK = 10  # on average. Heavier ones have long hooks, which no entry stands for.
# With logicals on both sides of a product, one side's must be so much heavier to be left aside.
_FAR_HEAVIER = 2
# How much a fault does for a failure, where a flip of one of the line's qubits does 1.
_HOOK, _REST_OF_HOOK, _ACROSS = 0.25, 0.1, 0.03
_SEEN_IN_BOTH_BASES = 0.4

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Lines:
    words: NDArray[np.bool_]  # [word, node], lightest first: its bits and their checks
    bits: int
    shape: tuple[int, int, int]  # lines, nodes and slots
    # For each entry, by rising cell:
    cells: Indices  # in an array of that shape
    faults: NDArray[np.int32]
    favours: Rates

    @property
    def weights(self) -> Indices:
        return np.asarray(self.words[:, : self.bits].sum(axis=1))


def lines_of(product: Product, plan: Plan, rounds: int) -> Lines | None:
    """None if the light logicals need not lie along the lines of one side."""
    basis = plan.bases[plan.wanted[0]]
    if (
        plan.polished
        or len(basis.rows) != (rounds + 1) * product.num_checks
        or min(each[0] for each in product.qubit_degrees) < _LEAST_DEGREE
        or sum(each.nnz / each.shape[0] for each in product.line_codes) > _HEAVIEST_CHECK
    ):
        return None
    found = [light_codewords(seed, _MOST_WORDS) for seed in product.line_codes]
    distances = [each[0].sum() if len(each) else np.inf for each in found]
    side = int(np.argmin(distances))
    if not _LEAST_DISTANCE <= distances[side] < distances[1 - side] / _FAR_HEAVIER:
        return None
    seed, words = product.line_codes[side], found[side]
    shape = product.grid_shape[1 - side], sum(seed.shape), 2 * rounds + 1
    layers, *place = np.unravel_index(np.arange(len(basis.rows)), (rounds + 1, *product.grid_shape))
    parts, cells, favours = _entries(
        basis.parts.detectors, seed, shape, place[1 - side], place[side], layers
    )
    # From the parts of one basis to the faults that have them.
    size = len(basis.parts.rates) + 1, len(parts)
    entries = sp.csr_matrix((favours, (parts, np.arange(len(parts)))), size)[basis.part_of].tocoo()
    order = np.argsort(cells[entries.col], kind="stable")
    faults, favours = entries.row[order].astype(np.int32), entries.data[order]
    if plan.linked and len(plan.bases) == 2:
        favours[plan.bases[1 - plan.wanted[0]].part_of[faults] >= 0] *= _SEEN_IN_BOTH_BASES
    nodes = np.hstack([words, words.astype(np.intp) @ seed.T > 0])
    return Lines(nodes, seed.shape[1], shape, cells[entries.col[order]], faults, favours)


def _entries(
    detectors: sp.csc_matrix,
    seed: sp.csr_matrix,
    shape: tuple[int, int, int],
    lines: Indices,
    checks: Indices,
    layers: Indices,
) -> tuple[Indices, Indices, Rates]:
    """The parts, cells and favours, given each detector's line, check of the seed and layer."""
    owners = np.repeat(np.arange(detectors.shape[1]), np.diff(detectors.indptr))
    pairs = owners * shape[0] + lines[detectors.indices]
    order = np.argsort(pairs, kind="stable")
    pairs, firsts = np.unique(pairs[order], return_index=True)
    rows, (parts, line) = detectors.indices[order], np.divmod(pairs, shape[0])

    # Summed over time, a part's detectors on a line are the checks of one bit, or not.
    check_keys = row_keys(seed.shape[0])
    summed = np.bitwise_xor.reduceat(check_keys[checks[rows]], firsts)
    bits = KeyTable(column_keys(seed.tocsc(), check_keys)).places(summed)
    nodes = np.where(bits >= 0, bits, seed.shape[1] + checks[rows[firsts]])
    slots = np.minimum.reduceat(layers[rows], firsts) + np.maximum.reduceat(layers[rows], firsts)
    cells = (line * shape[1] + nodes) * shape[2] + slots
    is_within = np.bincount(parts)[parts] == 1
    favours = np.where(is_within, 1, np.where(bits >= 0, _HOOK, _ACROSS))

    # A hook stands in for a flip of its bit, together with the part that undoes the rest of it.
    keys, hooks = row_keys(detectors.shape[0]), np.flatnonzero(~is_within & (bits >= 0))
    part_keys = column_keys(detectors, keys)
    on_line = np.bitwise_xor.reduceat(keys[rows], firsts)
    rests = KeyTable(part_keys).places(part_keys[parts[hooks]] ^ on_line[hooks])
    once = np.unique(rests * shape[0] + line[hooks], return_index=True)[1]
    once = once[rests[once] >= 0]
    return (
        np.append(parts, rests[once]),
        np.append(cells, cells[hooks[once]]),
        np.append(favours, np.full(len(once), _REST_OF_HOOK)),
    )
