"""The options of the stages, as types. docs/interface.md and docs/circuits.md explain them."""

from collections.abc import Callable
from typing import Any, TypedDict


class _SharedOptions(TypedDict, total=False):
    bp_rounds: int
    bp_scaling: float | None
    retry_attempts: int


class FaultOptions(_SharedOptions, total=False):
    effort: float


class ProductOptions(_SharedOptions, total=False):
    bp_schedule: str
    bp_patience: int
    pal_iterations: int
    pal_osd_method: str
    pal_osd_order: int | None
    pal_priors: tuple[float, float]
    pal_line_decoder: Callable[..., Any] | None


class StageOptions(FaultOptions, ProductOptions, total=False):
    """Those of any stage."""


class Options(StageOptions, total=False):
    """Those of any decoder."""

    both_bases: bool
