"""The stages on any matrix, and their settings. The algorithms are in _kernels/faults/."""

from dataclasses import dataclass, replace
from typing import Any

from ..._core.inputs import whole_number
from ..methods import (
    MAX_ATTEMPTS,
    MAX_ROUNDS,
    Effort,
    damping_of,
    reject_unused_options,
    stage_names,
)

# Raised when a change alters any correction on faults: see docs/architecture.md. The first is that
# of the stages on one matrix; the second that of linked bases, heralds and polishing; the
# third that of an irregular plan.
PLAIN_REVISION, REVISION, IRREGULAR_REVISION = 2, 3, 5
# BP's lanes stand partly idle at the end of each piece of a batch.
SHOTS_PER_PIECE = 1024

FAULT_OPTIONS = {
    "bp": ["bp_rounds", "bp_scaling"],
    "repair": [],
    "retry": ["retry_attempts"],
    "review": [],
}
_DENSE_DEGREE = 4.5
_CACHED_ONES = 300_000


@dataclass(frozen=True)
class Settings:
    """Of `bp` and `repair`. Costs are in units where a typical fault is 16."""

    repair: bool = True
    # Between these, BP stops once it leaves few rows unsatisfied, or their number has grown.
    least_rounds: int = 5
    most_rounds: int = 14
    light_weight: int = 4
    stalled_sixteenths: int = 18
    blind_rounds: int = 0  # before the first look at the guess
    least_refill: int = 1  # free lanes; it changes the time alone
    largest_message: int = 31
    damping: int = 5  # in sixteenths
    effort: Effort = Effort(extra=100, most=400)  # noqa: RUF009


@dataclass(frozen=True)
class RetrySettings:
    # A spot is doubtful if repair searched so many columns, or added so much (a fault is 256).
    least_searched: int = 24
    least_rise: int = 400
    # The first patch has so many columns, and more for each one searched. Each next is doubled.
    patch_base: int = 300
    patch_per_searched: int = 3
    patch_horizon: int = 40
    patches: int = 3
    # On each patch: legs, the rounds of a leg, and the lanes that are repaired after it.
    legs: int = 2
    rounds: int = 6
    repairs: int = 3
    # Stop when so many guesses match the best, or so many patches in a row do not improve it.
    agreements: int = 3
    calm: int = 2
    largest_message: int = 31
    damping: int = 5
    # Of memory, in 128ths.
    least_strength: int = -55
    most_strength: int = 60
    effort: Effort = Effort(most=300)  # noqa: RUF009


# What differs from those defaults, for each kind of matrix.
_BY_KIND: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    # Min-sum overstates its confidence, and the more so the more messages a fault adds up.
    "dense": ({"damping": 7}, {"damping": 6}),
    # Every pass waits for memory. Lanes that start together share the passes that load the priors
    # and read the guess, and so large a shot is seldom solved early.
    "large": ({"blind_rounds": 3, "least_rounds": 4, "least_refill": 24}, {}),
    # With priors from the other basis, fewer spots are in doubt, and each gets more care.
    "linked": ({}, {
        "least_searched": 45, "least_rise": 600, "patch_base": 500, "patch_per_searched": 2,
        "patch_horizon": 25, "agreements": 4,
    }),
}  # fmt: skip


@dataclass(frozen=True)
class Gate:
    """Which shots are too hard to finish with their present priors."""

    # BP leaves more unsatisfied rows than this, plus so many 256ths of the events.
    heavy_weight: int
    heavy_share: int
    # Or repair meets a spot as doubtful as this: see RetrySettings.
    least_searched: int = 1 << 30
    least_rise: int = 1 << 30


INFORMING_GATE = Gate(12, 8)
QUICK_GATE = Gate(8, 8, least_searched=50, least_rise=650)
# A hard shot gets so many rounds of coupled BP; and if that gate stops it too, the next.
COUPLINGS = [(8, Gate(32, 8)), (24, None)]


@dataclass(frozen=True)
class RivalSettings:
    """Of the search behind a gap."""

    # Columns to look at: so many for each flip, but only those with a belief below the horizon.
    per_flip: int = 15
    least_columns: int = 256
    horizon: int = 60
    most_rows: int = 1500  # of a cluster, whose elimination takes the square of that
    starts: int = 8  # cycles to descend from
    paired: int = 20  # cycles that are tried in pairs, when polishing
    # While the gap is close, the trust is jittered and the search is run again. All in nats.
    orders: int = 8
    close_gap: float = 23
    closer_by: float = 2  # after each order
    jitter: float = 1.5
    extra_care: float = 1.5  # scales `per_flip` and `close_gap` for a coupled shot with a retry
    far_gap: float = 60  # past this, only the cheapest start is tried


def parse_fault_method(method: Any) -> list[str]:
    names = stage_names(method, "bp+repair+retry")
    for name in names:
        if name not in FAULT_OPTIONS:
            raise ValueError(
                f"the stage {name!r} needs a hypergraph product with perfect syndromes, or is "
                "unknown; on faults, expected bp, repair, retry and review"
            )
    if names != [name for name in FAULT_OPTIONS if name in names]:
        raise ValueError(
            f"method {method!r} must name bp, repair, retry and review in that order, "
            "each at most once"
        )
    if "review" in names and "bp" not in names:
        raise ValueError(f"method {method!r} has review, which needs bp before it")
    return names


def fault_option_names(names: list[str]) -> list[str]:
    return sorted(option for name in names for option in FAULT_OPTIONS[name])


def fault_settings(
    names: list[str],
    options: dict[str, Any],
    ones: int = 0,
    columns: int = 0,
    linked: bool = False,
) -> tuple[Settings, RetrySettings | None]:
    reject_unused_options(names, options, fault_option_names(names))
    # A retry starts from a solution, so it brings `repair` with it.
    settings, retry = Settings(repair=names != ["bp"]), RetrySettings()
    kinds = {
        "dense": ones > _DENSE_DEGREE * columns,
        "large": ones > _CACHED_ONES,
        "linked": linked,
    }
    for kind, (changes, retry_changes) in _BY_KIND.items():
        if kinds[kind]:
            settings, retry = replace(settings, **changes), replace(retry, **retry_changes)
    if "bp" not in names:
        settings = replace(settings, most_rounds=0)
    if "bp_rounds" in options:
        rounds = whole_number(options["bp_rounds"], "bp_rounds", 1, MAX_ROUNDS)
        settings = replace(settings, blind_rounds=0, least_rounds=rounds, most_rounds=rounds)
    if options.get("bp_scaling") is not None:
        settings = replace(settings, damping=2 * damping_of(options["bp_scaling"]))
    if "retry_attempts" in options:
        patches = whole_number(options["retry_attempts"], "retry_attempts", 1, MAX_ATTEMPTS)
        retry = replace(retry, patches=patches)
    return settings, retry if "retry" in names else None
