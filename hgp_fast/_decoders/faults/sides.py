"""The tables with which each basis of a plan is decoded, and a thread's memory for them."""

from dataclasses import asdict
from typing import Any

import scipy.sparse as sp

from ..._core.bits import bit_matrix
from ..._core.inputs import Bits
from ..._model.faults import observable_keys
from ..._model.plan import Plan
from .coupling import Coupling, influence
from .problem import FaultProblem
from .settings import RivalSettings

# No flip in the other basis makes a part likelier than this.
_LINKED_CEILING = 0.4


class Side:
    """What decoding one basis needs. `plain` selects the detectors that are no heralds."""

    def __init__(
        self, plan: Plan, index: int, plain: sp.csr_matrix, names: list[str],
        options: dict[str, Any],
    ) -> None:  # fmt: skip
        basis = plan.bases[index]
        parts, effects = basis.parts, observable_keys(basis.parts.observables)
        self.problem = FaultProblem(
            parts.detectors.tocsr(), parts.rates, names, options, effects, plan.linked
        )
        self.select = bit_matrix(plain[basis.rows])
        self.observables = bit_matrix(parts.observables)
        heralded = self.heralded = plan.heralds.raised(basis)
        if heralded.shape[0]:
            self.herald_links = self.problem.links(heralded, parts.rates, 0.5)
            self.erased = bit_matrix(heralded.T)
        if plan.linked and (index in plan.wanted or "review" in names):
            given, quiet = influence(plan.faults, plan.bases[1 - index], basis)
            given.resize(-(-given.shape[0] // 8) * 8, given.shape[1])  # Hints come in whole bytes.
            ceiling = 0.5 if heralded.shape[0] else _LINKED_CEILING
            self.links = self.problem.links(sp.vstack([given, heralded], "csr"), quiet, ceiling)

    def herald_priors(self, heralds: Bits) -> dict[str, Any]:
        """The engine's settings for shots with these heralds, and no other hint."""
        return {"links": self.herald_links, "hints": heralds} if heralds.size else {}


class Memory:
    """One thread's."""

    def __init__(self, sides: dict[int, Side], coupling: Coupling | None, polished: bool) -> None:
        self.engines = {index: side.problem.new_engine() for index, side in sides.items()}
        self.coupled = coupling.new_memory([self.engines[0], self.engines[1]]) if coupling else []
        for engine in self.engines.values() if polished else ():
            engine.search_with(asdict(RivalSettings()), True)
