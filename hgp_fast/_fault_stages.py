"""The stages on any matrix, and their settings. The algorithms are in _kernels/faults/."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from . import _kernels
from ._inputs import Bits, Rates, whole_number
from ._stages import bp, reject_unused_options, stage_names

# Raise it when a change alters any correction on faults: see _simulation/task.py.
REVISION = 2
MAX_ONES = 1 << 26
# BP's lanes stand partly idle at the end of each piece of a batch.
SHOTS_PER_PIECE = 1024

FAULT_OPTIONS = {"bp": ["bp_rounds", "bp_scaling"], "repair": [], "retry": ["retry_attempts"]}
# Rows are shuffled within windows: BP likes disorder, and the cache likes order.
_SHUFFLE_WINDOW = 128

S = dict(rounds=14, least=5, fall=18, light=4, largest=32, damping=5, effort=dict(extra=100, extra_each=8, most=400, paired=20, horizon=40))
R = dict(least_searched=24,least_rise=400,patch_base=400,patch_factor=3,sizes=3,legs=2,rounds=6,repairs=3,agreements=3,largest=32,damping=4,effort=dict(extra=40, extra_each=8, most=300, paired=20, horizon=40),low=-55,high=60,growth=20,cut_horizon=40,calm=2,both=1)


def parse_fault_method(method: Any) -> list[str]:
    names = stage_names(method, "+".join(FAULT_OPTIONS))
    for name in names:
        if name not in FAULT_OPTIONS:
            raise ValueError(
                f"the stage {name!r} needs a hypergraph product with perfect syndromes; "
                "on other matrices and on circuits, expected bp, repair and retry"
            )
    if names != [name for name in FAULT_OPTIONS if name in names]:
        raise ValueError(
            f"method {method!r} must name bp, repair and retry in that order, each at most once"
        )
    return names


def fault_option_names(names: list[str]) -> list[str]:
    return sorted(option for name in names for option in FAULT_OPTIONS[name])


def fault_options(names: list[str], options: dict[str, Any]) -> dict[str, int]:
    """The options, checked, as the kernels' settings."""
    reject_unused_options(names, options, fault_option_names(names))
    settings = {}
    if "bp_rounds" in options:
        rounds = whole_number(options["bp_rounds"], "bp_rounds", 1, bp.MAX_ROUNDS)
        settings |= {"rounds": rounds, "least": rounds}
    if options.get("bp_scaling") is not None:
        settings["damping"] = 2 * bp.damping_of(options["bp_scaling"])
    if "retry_attempts" in options:
        settings["sizes"] = whole_number(options["retry_attempts"], "retry_attempts", 1, 1000)
    return settings


class FaultProblem:
    """A matrix with its priors and settings, which all threads share."""

    def __init__(
        self, checks: sp.csr_matrix, rates: Rates, names: list[str], options: dict[str, Any]
    ) -> None:
        if max(checks.nnz, *checks.shape) > MAX_ONES:
            raise ValueError(
                f"the matrix is too large: it is {checks.shape[0]}x{checks.shape[1]} with "
                f"{checks.nnz} ones; expected at most {MAX_ONES} rows, columns and ones"
            )
        self.columns = checks.shape[1]
        self._kernels = _kernels.fault_build()
        rows = np.arange(checks.shape[0])
        order = np.lexsort((rows * 0x9E3779B1 % 2**32, rows // _SHUFFLE_WINDOW))
        self._matrix = self._kernels.Matrix(checks, order, rates)
        chosen = fault_options(names, options)
        self._settings = S | chosen | {"repair": names != ["bp"]}
        if "bp" not in names:
            self._settings["rounds"] = 0
        self._retry = R | {k: v for k, v in chosen.items() if k == "sizes"} if "retry" in names else None

    def links(self, given: sp.csr_matrix, quiet: Rates, ceiling: float) -> Any:
        return self._kernels.Links(self._matrix, given, quiet, ceiling)

    def new_engines(self) -> "Engines":
        return Engines(self)

    def new_engine(self) -> Any:
        return self._kernels.Engine(self._matrix, self._settings, self._retry)


class Engines:
    """One thread's memory for a problem."""

    def __init__(self, problem: FaultProblem) -> None:
        self._problem = problem
        self.engine = problem.new_engine()

    def decode(
        self,
        syndromes: Bits,
        *,
        rates: Rates | None = None,
        hints: tuple[Any, Bits] | None = None,
        retry: bool = True,
        stop: list[BaseException] | None = None,
    ) -> tuple[Bits, NDArray[np.bool_]]:
        """Packed corrections for packed syndromes, and whether each converged."""
        corrections = np.empty((len(syndromes), (self._problem.columns + 7) // 8), dtype=np.uint8)
        converged = np.empty(len(syndromes), dtype=np.uint8)
        self.engine.decode_rows(
            syndromes, corrections, converged, rates, *(hints or (None, None)), retry, stop
        )
        return corrections, converged.view(bool)
