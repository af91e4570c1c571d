"""What a stage is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from .... import _kernels
from ...._codes.product import Product
from ...._kernels.product import core

T = TypeVar("T")

# Makes a stage with scratch memory of its own. Called once for each thread that decodes.
StageFactory = Callable[[], core.Stage]


@dataclass(frozen=True)
class Problem:
    product: Product
    vector_bound: bool = False  # whether any of the stages is
    lanes: int = 0  # of a larger problem, whose build this one must share
    _computed: dict[Any, Any] = field(default_factory=dict)

    def once(self, compute: Callable[["Problem"], T]) -> T:
        """For tables that several stages need."""
        if compute not in self._computed:
            self._computed[compute] = compute(self)
        return self._computed[compute]

    @cached_property
    def kernels(self) -> Any:
        """The compiled module that all stages of this problem come from."""
        return _kernels.fastest_build(max(self.lanes, *self.product.grid_shape), self.vector_bound)

    @cached_property
    def grid(self) -> core.Grid:
        sides = []
        for code, first in zip(self.product.line_codes, self.product.first_qubits, strict=True):
            by_bit = code.tocsc()
            sides.append((code.indptr, code.indices, by_bit.indptr, by_bit.indices, first))
        return core.Grid(*sides)
