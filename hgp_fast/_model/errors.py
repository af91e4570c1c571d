"""How the errors of a model, as the user wrote them, relate to the merged faults of its plan."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.bits import bit_matrix
from .._core.inputs import Bits, Rates
from .components import KeyTable
from .faults import Faults, column_keys, fault_keys, first_rows, mod_2, observable_keys, row_keys
from .plan import Plan


@dataclass(frozen=True, eq=False)
class ErrorMap:
    """Most decoders never ask, so each table is built on first use."""

    source: Faults
    plan: Plan

    @cached_property
    def folded_rates(self) -> Rates:
        return np.minimum(self.source.rates, 1 - self.source.rates)

    @cached_property
    def effects(self) -> NDArray[np.uint64]:
        """A word for each error, which stands for what it does in the plan, heralds apart."""
        readout = self.plan.readout
        keys = column_keys(readout.rows.tocsc(), row_keys(readout.rows.shape[0]))
        keys ^= observable_keys(readout.flips.tocsc())
        return column_keys(self.source.detectors, keys) ^ observable_keys(self.source.observables)

    @cached_property
    def fault_of(self) -> NDArray[np.intp]:
        """For each error, or -1."""
        faults = KeyTable(np.bitwise_xor(*fault_keys(self.plan.faults))).places(self.effects)
        return np.where(self.effects != 0, faults, -1)

    @cached_property
    def cases(self) -> sp.csr_matrix:
        """[herald, error]"""
        return mod_2(self._heralds.multiply(~self.is_left_out).tocsr())

    @cached_property
    def herald_of(self) -> NDArray[np.intp]:
        return first_rows(self.cases.tocsc())

    @cached_property
    def _heralds(self) -> sp.csr_matrix:
        return mod_2(self.plan.readout.heralds @ self.source.detectors)

    @cached_property
    def is_left_out(self) -> NDArray[np.bool_]:
        """The plan has no place for some errors that cannot happen."""
        contradicts = mod_2(self.plan.readout.parities @ self.source.detectors).getnnz(0) > 0
        unknown = (self.effects != 0) & (self.fault_of < 0)
        return np.asarray(contradicts | unknown | (self._heralds.getnnz(0) > 1))

    @cached_property
    def detectors(self) -> Any:
        return bit_matrix(self.source.detectors)

    @cached_property
    def observables(self) -> Any:
        return bit_matrix(self.source.observables)

    @cached_property
    def heralds(self) -> Any:
        return bit_matrix(self.plan.readout.heralds)

    @cached_property
    def usual_events(self) -> Bits:
        return self.effect(np.flatnonzero(self.source.rates > 0.5))[0]

    def effect(self, errors: NDArray[np.intp]) -> tuple[Bits, Bits]:
        """Their packed events and flips."""
        listed = np.array([0, len(errors)]), errors.astype(np.int32)
        return self.detectors.add_up(*listed)[0], self.observables.add_up(*listed)[0]
