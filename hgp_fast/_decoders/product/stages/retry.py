"""The settings of the retry stage. The algorithm is in _kernels/product/repair/retry.pxi."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ...._codes.product import Product
from ...._core.inputs import whole_number
from ...methods import MAX_ATTEMPTS, Effort
from . import bp, repair, ssf
from .problem import Problem, StageFactory


@dataclass(frozen=True)
class Settings:
    """The defaults are those of (3,4) seeds."""

    attempts: int = 60
    rounds: int = 20  # of a leg
    # Memory adds confidence of its own, so the messages are damped more than in the first BP.
    scaling: float | None = 0.625
    # Of memory, in 128ths.
    least_strength: int = -25
    most_strength: int = 50
    # A shot is doubtful once repair has added this much cost, where a typical qubit is 16.
    least_doubt: int = 132
    slight_doubt: int = 0  # below it, one attempt that finds nothing better will do
    most_doubt: int = 0  # that `BRISK` takes
    strong_doubt: int = 260  # below it, one agreement fewer will do
    # A guess that leaves no more unsatisfied checks than this goes to the region solver alone.
    light_weight: int = 12
    # One that leaves more than this, plus one in a hundred checks, is not worth finishing.
    hopeless_weight: int = 60
    # Stop when so many attempts with regions do not improve the best; fewer, if one matched it.
    calm: int = 8
    calm_if_agreed: int = 3
    # Guesses between light and hopeless get SSF and line repair, and the region solver every
    # so many attempts.
    region_period: int = 3
    # What each round of the first BP adds to the doubt.
    doubt_per_round: int = 7
    # Stop when so many attempts match the best.
    agreements: int = 3
    patience: int = 4
    effort: Effort = Effort()  # noqa: RUF009


SETTINGS = {
    "sparse": Settings(),
    # Only long, calm legs get through, and brisk ones diverge.
    "dense": Settings(
        attempts=150,
        rounds=30,
        scaling=0.5,
        least_strength=-20,
        most_strength=60,
        calm=20,
        calm_if_agreed=10,
    ),
    # With qubits on two checks, errors are strings that turn corners, which no line explains.
    "stringlike": Settings(
        rounds=10,
        scaling=None,
        least_strength=-40,
        most_strength=75,
        least_doubt=8,
        strong_doubt=0,
        light_weight=1 << 30,
        hopeless_weight=1 << 30,
    ),
}
# For a solved shot with equal priors and little doubt. On a heavier one, such legs would diverge.
BRISK = Settings(
    rounds=13,
    patience=0,
    scaling=0.75,
    least_strength=-30,
    most_strength=5,
    doubt_per_round=2,
    least_doubt=70,
    slight_doubt=140,
    strong_doubt=0,
    most_doubt=380,
    light_weight=30,
    region_period=1,
    calm=6,
    agreements=2,
    effort=Effort(extra=20, paired=40, horizon=90),
)
# On larger products, near threshold, brisk legs miss too much.
_MOST_BRISK_CHECKS = 600


def _kind_of(product: Product) -> str:
    degrees = product.mean_degrees
    return "stringlike" if min(degrees) < 2.5 else "dense" if sum(degrees) > 8 else "sparse"


def _is_brisk(product: Product) -> bool:
    return _kind_of(product) == "sparse" and product.num_checks <= _MOST_BRISK_CHECKS


def revision(product: Product, options: Mapping[str, Any]) -> int:
    return 4 if _is_brisk(product) else 2


def own_defaults(product: Product, options: Mapping[str, Any]) -> dict[str, Any]:
    return {"retry_attempts": SETTINGS[_kind_of(product)].attempts}


def prepare(problem: Problem, *, retry_attempts: int | None = None) -> StageFactory:
    careful = asdict(SETTINGS[_kind_of(problem.product)])
    brisk = asdict(BRISK) if _is_brisk(problem.product) else dict(careful)
    for settings in (careful, brisk):
        settings["hopeless_weight"] += problem.product.num_checks // 100
        settings["damping"] = bp.damping_for(problem.product, settings.pop("scaling"))
        if retry_attempts is not None:
            settings["attempts"] = whole_number(retry_attempts, "retry_attempts", 1, MAX_ATTEMPTS)
    legs = bp.Settings(False, careful["rounds"], careful["damping"], 0, careful["patience"])
    make_ssf = ssf.prepare(problem) if ssf.is_quick(problem.product) else lambda: None
    make_repair, kernels, grid = repair.prepare(problem), problem.kernels, problem.grid
    return lambda: kernels.Retry(
        grid, careful, brisk, kernels.Bp(grid, legs), make_ssf(), make_repair()
    )
