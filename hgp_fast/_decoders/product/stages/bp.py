"""The settings of belief propagation. The algorithm is in _kernels/product/bp/."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .... import _kernels
from ...._codes.product import Product
from ...._core.inputs import one_of, whole_number
from ...methods import MAX_ROUNDS, damping_of
from .problem import Problem, StageFactory

# Beyond that, the messages of a crowd of shots leave the cache.
_MOST_CROWDED_QUBITS = 4000
# A crowd cannot be interrupted, so it must end soon.
_MOST_CROWDED_ROUNDS = 200


@dataclass(frozen=True)
class Settings:
    flooding: bool
    rounds: int
    damping: int  # in eighths: messages are scaled by 1 - damping / 8
    first_side: int
    # Half rounds without progress before giving up, beyond one for each unsatisfied check.
    patience: int


def prepare(
    problem: Problem,
    *,
    bp_schedule: str = "layered",
    bp_rounds: int = 50,
    bp_patience: int = 4,
    bp_scaling: float | None = None,
) -> StageFactory:
    degrees = problem.product.mean_degrees
    settings = Settings(
        flooding=one_of(bp_schedule, "bp_schedule", ("layered", "flooding")) == "flooding",
        rounds=whole_number(bp_rounds, "bp_rounds", 1, MAX_ROUNDS),
        patience=whole_number(bp_patience, "bp_patience", 0, 2 * MAX_ROUNDS),
        damping=damping_for(problem.product, bp_scaling),
        # Qubits with more checks are the sooner sure.
        first_side=int(degrees[1] >= degrees[0]),
    )
    grid = problem.grid
    fits = grid.num_qubits <= _MOST_CROWDED_QUBITS and settings.rounds <= _MOST_CROWDED_ROUNDS
    if settings.flooding or not (fits and grid.num_checks):
        return lambda: problem.kernels.Bp(grid, settings)
    widest = _kernels.active  # A crowd fills any vector.
    return lambda: problem.kernels.Bp(grid, settings, widest.Crowd(grid, settings))


def own_defaults(product: Product, options: Mapping[str, Any]) -> dict[str, Any]:
    return {"bp_scaling": 1 - damping_for(product, None) / 8}


def damping_for(product: Product, scaling: float | None) -> int:
    """Min-sum overstates its confidence, and the more so the more messages a qubit adds up."""
    if scaling is not None:
        return damping_of(scaling)
    degree = sum(product.mean_degrees) / 2
    return 1 if degree < 2.25 else 2 if degree < 4.75 else 3
