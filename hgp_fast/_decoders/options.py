"""The options of the stages, as types. docs/interface.md and docs/circuits.md explain them."""

from collections.abc import Callable
from typing import Any, TypedDict


class FaultOptions(TypedDict, total=False):
    bp_rounds: int
    bp_scaling: float | None
    retry_attempts: int


class ProductOptions(FaultOptions, total=False):
    bp_schedule: str
    bp_patience: int
    pal_iterations: int
    pal_osd_method: str
    pal_osd_order: int | None
    pal_priors: tuple[float, float]
    pal_line_decoder: Callable[..., Any] | None


class Options(ProductOptions, total=False):
    """Those of any decoder."""

    both_bases: bool
