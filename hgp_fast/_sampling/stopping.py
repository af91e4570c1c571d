"""The syndromes that SSF stops on: the lines that cover them, and the calibration of PAL."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._codes.hgp import HgpCode, require_code
from .._core.bits import unpack
from .._core.inputs import Bits, one_probability, whole_number
from .._decoders.product.decoder import Decoder
from .._decoders.product.stages.pal import DEFAULT_PRIORS
from .noise import Noise

_BLOCK = 256


def halted_shots(
    decoder: Decoder, error_rate: float, shots: int, seed: int
) -> Iterator[tuple[Bits, Bits]]:
    """For each halt, the error that is left and the stopping syndrome on its grid."""
    noise = Noise(decoder.code, decoder.error_type, error_rate, seed)
    shape = decoder.code._product(decoder.error_type).grid_shape
    for first in range(0, shots, _BLOCK):
        errors, syndromes = noise.sample(first, min(_BLOCK, shots - first))
        corrections, converged = decoder.decode_batch(
            syndromes, bit_packed_shots=True, bit_packed_corrections=True, return_converged=True
        )
        left = (errors ^ corrections)[~converged]
        for error, residual in zip(left, noise.syndromes_of(left), strict=True):
            yield unpack(error, noise.num_qubits), unpack(residual, noise.num_checks).reshape(shape)


def covering_lines(grid: Bits) -> tuple[list[int], list[int]]:
    """The fewest (rows, columns) that cover the ones: a minimum vertex cover (König)."""
    from scipy.sparse.csgraph import maximum_bipartite_matching  # slow to import

    row_of_column = maximum_bipartite_matching(sp.csr_matrix(grid), perm_type="row")
    matched_rows = set(row_of_column[row_of_column >= 0].tolist())
    # Follow alternating paths from the rows that the matching leaves out.
    reached = [row for row in range(len(grid)) if row not in matched_rows]
    columns: set[int] = set()
    for row in reached:
        for column in set(np.flatnonzero(grid[row]).tolist()) - columns:
            columns.add(column)
            reached.append(int(row_of_column[column]))
    return sorted(matched_rows - set(reached)), sorted(columns)


def calibrate_pal(
    code: HgpCode, *, error_rate: float, error_type: str = "Z", shots: int = 20_000, seed: int = 0
) -> tuple[float, float]:
    """Measure the paper's (q_V, q_C), to pass to a Decoder as `pal_priors`.

    Each is the mean fraction of a line's qubits that are in error when SSF stops on that line
    alone, for lines of the first (VV) and of the second (CC) sector. Where SSF never stops on
    such a line, the default prior stands.

    >>> import hgp_fast as hf
    >>> priors = hf.calibrate_pal(hf.bundled_code("peg34_900"), error_rate=0.02, shots=500)
    >>> all(0 < prior <= 0.5 for prior in priors)
    True
    """
    product = require_code(code)._product(error_type)
    decoder = Decoder(code, "ssf", error_type=error_type)
    shots, seed = whole_number(shots, "shots", 1), whole_number(seed, "seed", 0)
    wrong, seen = [0, 0], [0, 0]
    for error, grid in halted_shots(decoder, one_probability(error_rate), shots, seed):
        candidates = []
        for side in range(2):
            lanes = np.flatnonzero(grid.any(axis=side))
            if len(lanes) == 1:
                line = error[product.qubits_on_line(side, int(lanes[0]))]
                candidates.append((int(line.sum()), len(line), side))
        if candidates:
            # A lone check lies on two lines; it counts for the one that holds the errors.
            count, length, side = max(candidates)
            wrong[side] += count
            seen[side] += length
    first, second = (
        min(wrong[side] / seen[side], 0.5) if wrong[side] else DEFAULT_PRIORS[side]
        for side in ((0, 1) if product.columns_first else (1, 0))
    )
    return first, second
