"""The settings of the retry stage. The algorithm is in _kernels/product/repair/retry.pxi."""

from dataclasses import asdict, dataclass

from ..._core.inputs import whole_number
from ..._core.methods import MAX_ATTEMPTS, Effort
from . import bp, repair, ssf
from .problem import Problem, StageFactory


@dataclass(frozen=True)
class Settings:
    attempts: int
    rounds: int  # of a leg
    # Of memory, in 128ths.
    least_strength: int
    most_strength: int
    # A shot is doubtful once repair has added this much cost, where a typical qubit is 16.
    least_doubt: int
    strong_doubt: int  # below it, one agreement fewer will do
    # A guess that leaves no more unsatisfied checks than this goes to the region solver alone.
    light_weight: int
    # One that leaves more than this is not worth finishing.
    hopeless_weight: int
    # Stop when so many attempts with regions do not improve the best; fewer, if one matched it.
    calm: int
    calm_if_agreed: int
    # Guesses between light and hopeless get SSF and line repair, and the region solver every
    # so many attempts.
    region_period: int = 3
    # What each round of the first BP adds to the doubt.
    doubt_per_round: int = 7
    # Stop when so many attempts match the best.
    agreements: int = 3
    patience: int = 4
    effort: Effort = Effort()  # noqa: RUF009


def prepare(problem: Problem, *, retry_attempts: int | None = None) -> StageFactory:
    # With qubits on two checks, errors are strings that turn corners, which no line explains.
    stringlike = min(problem.product.mean_degrees) < 2.5
    dense = not stringlike and sum(problem.product.mean_degrees) > 8
    if retry_attempts is None:
        retry_attempts = 150 if dense else 60
    checks = problem.product.num_checks
    # Memory adds confidence of its own, so the messages are damped more than in the first BP. On
    # denser seeds only long, calm legs get through, and brisk ones diverge.
    scaling, rounds, strengths = None, 10, (-40, 75)
    if not stringlike:
        scaling, rounds, strengths = (0.5, 30, (-20, 60)) if dense else (0.625, 20, (-25, 50))
    settings = Settings(
        rounds=rounds,
        least_strength=strengths[0],
        most_strength=strengths[1],
        attempts=whole_number(retry_attempts, "retry_attempts", 1, MAX_ATTEMPTS),
        calm=20 if dense else 8,
        calm_if_agreed=10 if dense else 3,
        least_doubt=8 if stringlike else 132,
        strong_doubt=0 if stringlike else 260,
        light_weight=checks if stringlike else 12,
        hopeless_weight=checks if stringlike else 60 + checks // 100,
    )
    make_bp = bp.prepare(problem, bp_scaling=scaling)
    make_ssf = ssf.prepare(problem) if ssf.is_quick(problem.product) else lambda: None
    make_repair = repair.prepare(problem)
    return lambda: problem.kernels.Retry(
        problem.grid, asdict(settings), make_bp(), make_ssf(), make_repair()
    )
