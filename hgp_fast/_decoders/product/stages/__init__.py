"""The stages that a method may name. To add one, write its module and list it in STAGES."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ...._codes.product import Product
from ...._core.inputs import Rates
from ...methods import stage_names
from . import bp, pal, paper_ssf, repair, retry, ssf
from .problem import Problem, StageFactory


@dataclass(frozen=True)
class StageKind:
    # Takes the Problem, and as keyword-only arguments the stage's options, which Decoder passes on.
    prepare: Callable[..., StageFactory]
    needs_error_rate: bool = False
    holds_gil: bool = False
    vector_bound: bool = False  # most of its time goes into vector instructions
    # When a change alters the stage's corrections, set this above every revision in the package.
    # A method has the highest of its stages', so the stored results of others still resume.
    revision: Callable[[Product, Mapping[str, Any]], int] = lambda product, options: 1
    # The defaults that depend on the product, or on other options.
    own_defaults: Callable[[Product, Mapping[str, Any]], dict[str, Any]] = lambda *given: {}

    @cached_property
    def options(self) -> dict[str, Any]:
        """With their defaults."""
        parameters = inspect.signature(self.prepare).parameters.values()
        return {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}


STAGES = {
    "bp": StageKind(
        bp.prepare, needs_error_rate=True, vector_bound=True, own_defaults=bp.own_defaults
    ),
    "ssf": StageKind(ssf.prepare),
    "repair": StageKind(repair.prepare),
    "retry": StageKind(
        retry.prepare,
        needs_error_rate=True,
        vector_bound=True,
        revision=retry.revision,
        own_defaults=retry.own_defaults,
    ),
    "pal": StageKind(
        pal.prepare, holds_gil=True, revision=pal.revision, own_defaults=pal.own_defaults
    ),
    "ssf_0": StageKind(paper_ssf.variant("lexicographic")),
    "ssf_1": StageKind(paper_ssf.variant("gray")),
    "ssf_2": StageKind(paper_ssf.variant("gray", skip_satisfied=True)),
    "ssf_3": StageKind(paper_ssf.variant("gray", skip_satisfied=True, waterfall=True)),
}


def parse_method(method: Any, product: Product) -> list[str]:
    """The stage names of a method. None and "default" stand for the best that we have."""
    names = stage_names(
        method, "bp+ssf+repair+retry" if ssf.is_quick(product) else "bp+repair+retry"
    )
    for name in names:
        if name not in STAGES:
            raise ValueError(
                f"unknown stage {name!r} in method {method!r}; "
                f"expected stages joined by '+', from {', '.join(STAGES)}"
            )
    return names


def pipeline_factory(
    problem: Problem, names: list[str], options: Mapping[str, Any], rates: Rates
) -> Callable[[], Any]:
    """Builds the stages' tables, and returns a function that makes one thread's pipeline."""
    makers = [STAGES[name].prepare(problem, **options_for([name], options)) for name in names]
    return lambda: problem.kernels.Pipeline(problem.grid, [make() for make in makers], rates)


def option_names(names: Iterable[str]) -> list[str]:
    """The options that these stages take."""
    return sorted({option for name in names for option in STAGES[name].options})


def option_defaults(
    names: list[str], product: Product, options: Mapping[str, Any]
) -> dict[str, Any]:
    defaults: dict[str, Any] = {}
    for name in names:
        defaults |= STAGES[name].options | STAGES[name].own_defaults(product, options)
    return defaults


def options_for(names: Iterable[str], options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `options` that one of these stages takes."""
    known = option_names(names)
    return {option: value for option, value in options.items() if option in known}
