"""The settings of the retry stage. The algorithm is in _kernels/product/repair/retry.pxi."""

from dataclasses import dataclass

from .._inputs import whole_number
from . import bp, repair, ssf
from .problem import Problem, StageFactory

MAX_ATTEMPTS = 1000


@dataclass(frozen=True)
class Settings:
    attempts: int
    # Stop once this many attempts have matched the best cost.
    agreements: int
    # A shot is doubtful once repair has added this many qubits to its correction.
    least_doubt: float
    # Every so many attempts, the local solver goes before SSF and repair.
    solver_period: int
    # An attempt whose BP leaves more unsatisfied checks than this is not worth finishing.
    hopeless_weight: int


def prepare(problem: Problem, *, retry_attempts: int = 12) -> StageFactory:
    # With qubits on two checks, errors are strings that turn corners, which no line explains.
    stringlike = min(problem.product.mean_degrees) < 2.5
    checks = problem.product.num_checks
    settings = Settings(
        attempts=whole_number(retry_attempts, "retry_attempts", 1, MAX_ATTEMPTS),
        agreements=2,
        least_doubt=0.5 if stringlike else 4,
        solver_period=1 if stringlike else 6,
        hopeless_weight=checks if stringlike else 40 + checks // 100,
    )
    make_bp = bp.prepare(problem, bp_rounds=30)
    make_ssf = ssf.prepare(problem) if ssf.is_quick(problem.product) else lambda: None
    make_repair = repair.prepare(problem)
    return lambda: problem.kernels.Retry(
        problem.grid, settings, make_bp(), make_ssf(), make_repair()
    )
