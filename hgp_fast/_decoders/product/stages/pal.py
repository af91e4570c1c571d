"""Projection Along a Line, as in the paper: a thin layer over a classical decoder."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from ...._codes import gf2
from ...._codes.product import Product
from ...._core.inputs import (
    Bits,
    numeric_array,
    one_of,
    probabilities,
    require_binary,
    whole_number,
)
from ...._kernels.product import core
from .problem import Problem, StageFactory

VERTICAL, HORIZONTAL = 0, 1  # the kernels' sides
CACHED_LINES = 1 << 14  # for each direction
# The default and the largest order. Exhaustive OSD doubles in cost with each.
OSD_ORDERS = {"osd_cs": (60, None), "osd_e": (12, 15)}
# Min-sum and OSD do not depend on a prior that all bits share, so any value serves them.
DEFAULT_PRIORS = (0.05, 0.05)


class ClassicalDecoder(Protocol):
    def decode(self, syndrome: Bits, /) -> Any: ...


MakeDecoder = Callable[[sp.csr_matrix, float], ClassicalDecoder]


@dataclass(frozen=True)
class LineFlip:
    bits: list[int]
    toggled: Bits  # the true syndrome of `bits`, which need not be the one asked for
    score: float


def get_lines(syndrome: Bits) -> list[tuple[int, int]]:
    """The paper's GetLines: (direction, index) of every line with an unsatisfied check."""
    return [
        (direction, index)
        for direction in (HORIZONTAL, VERTICAL)
        for index in np.flatnonzero(syndrome.any(axis=direction)).tolist()
    ]


def pal(
    syndrome: Bits, solvers: list[Callable[[bytes], LineFlip]], iterations: int
) -> tuple[list[tuple[int, int, int]], tuple[int, int]]:
    """The paper's PAL on a syndrome grid. Returns its flips, its iterations and the lines tried."""
    lines_of = {VERTICAL: syndrome.T, HORIZONTAL: syndrome}
    correction: list[tuple[int, int, int]] = []
    done = tried = 0
    while done < iterations and (lines := get_lines(syndrome)):
        flips = [solvers[way](lines_of[way][index].tobytes()) for way, index in lines]
        tried += len(lines)
        best, (way, index) = max(zip(flips, lines, strict=True), key=lambda pair: pair[0].score)
        if best.score <= 0:
            break
        lines_of[way][index] ^= best.toggled
        correction += [(way, bit, index) for bit in best.bits]
        done += 1
    return correction, (done, tried)


def line_solver(code: sp.csr_matrix, decoder: ClassicalDecoder) -> Callable[[bytes], LineFlip]:
    @lru_cache(maxsize=CACHED_LINES)
    def solve(line: bytes) -> LineFlip:
        syndrome = np.frombuffer(line, dtype=np.uint8)
        flip = numeric_array(decoder.decode(syndrome.copy()), "the line decoder's answer")
        if flip.shape != (code.shape[1],):
            raise ValueError(
                f"the line decoder must return shape ({code.shape[1]},), got {flip.shape}"
            )
        require_binary(flip, "the line decoder's answer")
        toggled = code @ flip.astype(np.uint8) & 1
        bits = np.flatnonzero(flip).tolist()
        fall = np.count_nonzero(syndrome) - np.count_nonzero(syndrome ^ toggled)
        return LineFlip(bits, toggled, fall / max(len(bits), 1))

    return solve


def bp_osd(code: sp.csr_matrix, error_rate: float, *, method: str, order: int) -> ClassicalDecoder:
    """ldpc's BP+OSD with the paper's settings."""
    from ldpc import BpOsdDecoder  # Imported late, because it loads matplotlib.

    return BpOsdDecoder(
        code,
        # A prior of 1/2 is a belief of zero, on which min-sum has nothing to scale.
        error_rate=error_rate if error_rate < 0.5 else DEFAULT_PRIORS[0],
        bp_method="minimum_sum",
        # The paper gives no scaling. Without any, PAL fails twice as often.
        ms_scaling_factor=0.5,
        max_iter=30,
        osd_method=method,
        # An order above the code's dimension corrupts ldpc's heap.
        osd_order=min(order, len(gf2.kernel(code))),
        input_vector_type="syndrome",
    )


def revision(product: Product, options: Mapping[str, Any]) -> int:
    """Only the corrections for a prior of 1/2 differ from those of revision 1."""
    return 2 if 0.5 in np.ravel(options.get("pal_priors", ())) else 1


def own_defaults(product: Product, options: Mapping[str, Any]) -> dict[str, Any]:
    return {"pal_osd_order": OSD_ORDERS[options.get("pal_osd_method", "osd_cs")][0]}


def prepare(
    problem: Problem,
    *,
    pal_iterations: int = 20,
    pal_osd_method: str = "osd_cs",
    pal_osd_order: int | None = None,
    pal_priors: tuple[float, float] = DEFAULT_PRIORS,
    pal_line_decoder: MakeDecoder | None = None,
) -> StageFactory:
    iterations = whole_number(pal_iterations, "pal_iterations", 1)
    method = one_of(pal_osd_method, "pal_osd_method", tuple(OSD_ORDERS))
    order, most = OSD_ORDERS[method]
    if pal_osd_order is not None:
        order = whole_number(pal_osd_order, "pal_osd_order", 0, most)
    priors = probabilities(pal_priors, "pal_priors")
    if priors.shape != (2,) or not priors.all():
        raise ValueError(f"pal_priors must be two positive rates (q_V, q_C), got {pal_priors!r}")
    if pal_line_decoder is not None and not callable(pal_line_decoder):
        raise TypeError(
            "pal_line_decoder must be a function of (check_matrix, error_rate) that returns a "
            f"decoder, got {pal_line_decoder!r}"
        )
    make = pal_line_decoder or partial(bp_osd, method=method, order=order)
    # The VV qubits, which q_V is for, are the sector that comes first.
    rates = priors.tolist() if problem.product.columns_first else priors.tolist()[::-1]

    def build() -> core.Stage:
        solvers = [
            line_solver(code, make(code.copy(), rate)) if code.nnz else _no_flip
            for code, rate in zip(problem.product.line_codes, rates, strict=True)
        ]
        improve = partial(pal, solvers=solvers, iterations=iterations)
        return core.PythonStage(problem.grid, improve, ("iterations", "lines_tried"))

    return build


def _no_flip(line: bytes) -> LineFlip:
    return LineFlip([], np.zeros(len(line), dtype=np.uint8), 0.0)
