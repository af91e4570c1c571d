"""How an error model is to be decoded: in which bases, and with how much care."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .bases import Basis, split_bases, whole_basis
from .coupling import are_linked
from .fragile import fragile_faults
from .heralds import Heralds, no_heralds, without_heralds
from .model import Faults

# A model of no more faults is quick to decode whole.
_SMALL = 250
# Of a basis's expected faults. With more of them fragile, most shots would be decoded whole anyway.
_MOST_FRAGILE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Plan:
    faults: Faults  # without the heralds
    heralds: Heralds
    bases: list[Basis]
    wanted: list[int]  # the bases that decide observables
    linked: bool = False  # each basis informs the other
    polished: bool = False  # two faults can fail, so no correction is taken on BP's word
    # [detector, part]: a shot in which all of some part's detectors fire is decoded whole.
    fragile: sp.csc_matrix | None = None

    @property
    def is_plain(self) -> bool:
        """Whether each basis is decoded just as a `FaultDecoder` would decode it."""
        return not (self.linked or self.polished or len(self.heralds.rows))

    def whole(self) -> "Plan":
        return Plan(self.faults, self.heralds, [whole_basis(self.faults)], [0], polished=True)

    def describe(self) -> str:
        text = "split into two bases" if len(self.bases) == 2 else "decoded whole"
        return text + (f", {len(self.heralds.rows)} heralds" if len(self.heralds.rows) else "")


def plan_for(faults: Faults, both_bases: bool) -> Plan:
    """No two of `faults` have the same effect."""
    small = len(faults.rates) <= _SMALL
    faults, heralds = (faults, no_heralds(faults)) if small else without_heralds(faults)
    bases = split_bases(faults)
    wanted = [index for index, basis in enumerate(bases) if basis.parts.observables.nnz] or [0]
    fragile = [(bases[index], fragile_faults(bases[index].parts)) for index in wanted]
    polished = small or any(len(parts) for _, parts in fragile)
    if not (both_bases and are_linked(bases)):
        return Plan(faults, heralds, bases, wanted, polished=polished)
    plan = Plan(faults, heralds, bases, wanted, linked=True)
    if not polished:
        return plan
    if small or any(
        basis.parts.rates[parts].sum() > _MOST_FRAGILE_SHARE * basis.parts.rates.sum()
        for basis, parts in fragile
    ):
        return plan.whole()
    detectors = sp.identity(faults.detectors.shape[0], np.uint8, "csc")
    columns = [detectors[:, each.rows] @ each.parts.detectors[:, parts] for each, parts in fragile]
    return Plan(faults, heralds, bases, wanted, linked=True, fragile=sp.hstack(columns, "csc"))
