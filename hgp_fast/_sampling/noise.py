"""Errors of one type on a code: their shots, light logicals and verdicts."""

import hashlib
from functools import reduce
from itertools import combinations
from operator import or_, xor

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._codes import gf2
from .._codes.hgp import HgpCode
from .._codes.product import Product
from .._core.inputs import Bits
from .._kernels.common import sampling

_LIGHT_WORDS = 16


def stream_key(*parts: object) -> int:
    """Results files count on these streams: a change needs a new revision of the experiment."""
    name = " ".join(map(str, parts))
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:8], "little")


class Judge:
    """Syndromes and logical flips of one error type. All rows are bit-packed."""

    def __init__(self, product: Product) -> None:
        self.num_checks, self.num_qubits = product.num_checks, product.num_qubits
        self._checks = sampling.BitMatrix.of_product(product)
        sides = []
        for side, code in enumerate(product.line_codes):
            across = product.line_codes[1 - side].T.tocsr()
            by_lane = gf2.to_matrix(list(gf2.kernel(across).values()), across.shape[1]).T.tocsr()
            place_of = np.full(code.shape[1], -1, dtype=np.int32)
            free = list(gf2.kernel(code))
            place_of[free] = np.arange(len(free))
            words = gf2.to_words(gf2.rows_of(by_lane), by_lane.shape[1])
            sides.append((product.first_qubits[side], place_of, words))
        self._logicals = sampling.LogicalChecks(*sides)

    def syndromes_of(self, errors: Bits) -> Bits:
        return self._checks.multiply(errors)

    def flips_logical(self, errors: Bits, corrections: Bits) -> NDArray[np.bool_]:
        return self._logicals.tells_apart(errors, corrections)


class Noise(Judge):
    """An endless, numbered sequence of shots, fixed by the arguments."""

    def __init__(self, code: HgpCode, error_type: str, error_rate: float, seed: int) -> None:
        super().__init__(code._product(error_type))
        key = stream_key(code._digest(), error_type, error_rate.hex(), seed)
        self._sampler = sampling.Sampler(self._checks, error_rate, key)

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, Bits]:
        """The errors and their syndromes."""
        errors = np.empty((shots, self._checks.row_bytes), dtype=np.uint8)
        syndromes = np.empty((shots, self._checks.column_bytes), dtype=np.uint8)
        self._sampler.sample(first_shot, errors, syndromes)
        return errors, syndromes


def rows_with(
    starts: NDArray[np.intp], places: NDArray[np.int32], width: int, combine: np.ufunc
) -> Bits:
    """A packed row for each list of places, in which negative ones are skipped."""
    rows = np.zeros((len(starts) - 1, (width + 7) // 8), dtype=np.uint8)
    shots, used = np.repeat(np.arange(len(rows)), np.diff(starts)), places >= 0
    cells = shots[used] * rows.shape[1] + (places[used] >> 3)
    combine.at(rows.reshape(-1), cells, (1 << (places[used] & 7)).astype(np.uint8))
    return rows


def line_logicals(product: Product) -> list[NDArray[np.intp]]:
    """Light logicals of a product, lightest first: the codewords of a seed, each along a line."""
    found = []
    for side, code in enumerate(product.line_codes):
        across = gf2.kernel(product.line_codes[1 - side].T.tocsr()).values()
        live = reduce(or_, across, 0)  # On any other line, a codeword is a sum of generators.
        lanes = [lane for lane in range(live.bit_length()) if live >> lane & 1]
        for word in _light_words(code):
            bits = [bit for bit in range(word.bit_length()) if word >> bit & 1]
            found += [product.qubits_on_line(side, lane)[bits] for lane in lanes]
    return sorted(found, key=len)


def _light_words(code: sp.csr_matrix) -> list[int]:
    """Among the sums of up to three rows of some systematic bases."""
    bases = gf2.disjoint_information_sets(list(gf2.kernel(code).values()))
    words = {
        reduce(xor, rows)
        for basis in bases
        for size in range(1, 4 if len(basis) <= 64 else 2)
        for rows in combinations(basis.values(), size)
    }
    return sorted(words, key=lambda word: (word.bit_count(), word))[:_LIGHT_WORDS]
