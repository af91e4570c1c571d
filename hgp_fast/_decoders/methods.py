"""The parsing of methods, and the settings that stages of both engines have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

MAX_ROUNDS = 10_000
MAX_ATTEMPTS = 1000


@dataclass(frozen=True)
class Effort:
    """Of local OSD: see the struct in _kernels/common/local_osd.pxi."""

    extra: int = 40
    extra_each: int = 8
    most: int = 200
    paired: int = 20
    horizon: int = 40


def stage_names(method: Any, default: str) -> list[str]:
    if method is not None and not isinstance(method, str):
        raise TypeError(f"method must be a string such as 'bp+repair', got {method!r}")
    if method is None or method == "default":
        method = default
    return [name.strip() for name in method.split("+")]


def reject_unused_options(names: list[str], options: Mapping[str, Any], known: list[str]) -> None:
    if unused := [option for option in options if option not in known]:
        raise TypeError(
            f"{unused[0]!r} is not an option of {', '.join(dict.fromkeys(names))}; "
            + (f"expected one of {', '.join(known)}" if known else "expected none")
        )


def damping_of(scaling: float) -> int:
    if scaling not in (0.5, 0.625, 0.75, 0.875, 1):
        raise ValueError(f"bp_scaling must be 0.5, 0.625, 0.75, 0.875 or 1, got {scaling!r}")
    return round(8 - 8 * scaling)
