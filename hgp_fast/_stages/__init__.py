"""The stages that a method may name. To add one, write its module and list it in STAGES."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._codes.product import Product
from . import bp, pal, paper_ssf, repair, retry, ssf
from .problem import StageFactory


@dataclass(frozen=True)
class StageKind:
    # Takes the Problem, and as keyword-only arguments the stage's options, which Decoder passes on.
    prepare: Callable[..., StageFactory]
    needs_error_rate: bool = False
    holds_gil: bool = False
    vector_bound: bool = False  # most of its time goes into vector instructions

    @cached_property
    def options(self) -> list[str]:
        parameters = inspect.signature(self.prepare).parameters.values()
        return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


STAGES = {
    "bp": StageKind(bp.prepare, needs_error_rate=True, vector_bound=True),
    "ssf": StageKind(ssf.prepare),
    "repair": StageKind(repair.prepare),
    "retry": StageKind(retry.prepare, needs_error_rate=True, vector_bound=True),
    "pal": StageKind(pal.prepare, holds_gil=True),
    "ssf_0": StageKind(paper_ssf.variant("lexicographic")),
    "ssf_1": StageKind(paper_ssf.variant("gray")),
    "ssf_2": StageKind(paper_ssf.variant("gray", skip_satisfied=True)),
    "ssf_3": StageKind(paper_ssf.variant("gray", skip_satisfied=True, waterfall=True)),
}


def parse_method(method: Any, product: Product) -> list[str]:
    """The stage names of a method. None and "default" stand for the best that we have."""
    if method is not None and not isinstance(method, str):
        raise TypeError(f"method must be a string such as 'ssf+pal', got {method!r}")
    if method is None or method == "default":
        method = "bp+ssf+repair+retry" if ssf.is_quick(product) else "bp+repair+retry"
    names = [name.strip() for name in method.split("+")]
    for name in names:
        if name not in STAGES:
            raise ValueError(
                f"unknown stage {name!r} in method {method!r}; "
                f"expected stages joined by '+', from {', '.join(STAGES)}"
            )
    return names


def option_names(names: Iterable[str]) -> list[str]:
    """The options that these stages take."""
    return sorted({option for name in names for option in STAGES[name].options})


def options_for(names: Iterable[str], options: dict[str, Any]) -> dict[str, Any]:
    """Those of `options` that one of these stages takes."""
    known = option_names(names)
    return {option: value for option, value in options.items() if option in known}


def reject_unused_options(names: list[str], options: dict[str, Any]) -> None:
    known = option_names(names)
    if unused := [option for option in options if option not in known]:
        raise TypeError(
            f"{unused[0]!r} is not an option of {', '.join(dict.fromkeys(names))}; "
            + (f"expected one of {', '.join(known)}" if known else "expected none")
        )
