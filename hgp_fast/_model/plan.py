"""How an error model is to be decoded: in which bases, and with how much care."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._core.inputs import Rates
from .bases import Basis, find_bases, whole_basis
from .faults import Faults, merged, mod_2
from .fragile import fragile_faults, seems_fragile
from .heralds import Heralds, isolate_heralds, without_heralds
from .links import finer_basis, linked_basis
from .redundancy import redundant_detectors

# A model of no more faults is quick to decode whole.
_SMALL = 250
# Of a basis's expected faults. With more of them fragile, most shots would be decoded whole anyway.
_MOST_FRAGILE_SHARE = 0.05
# In one basis, a check of weight w brings 2w to 3w faults. With both, it is about 10w.
_MOST_FAULTS_PER_ROW = 48


class Readout(NamedTuple):
    """What a plan makes of a shot's events. Each matrix has a column for each detector."""

    rows: sp.csr_matrix  # of the plan's faults
    heralds: sp.csr_matrix
    flips: sp.csr_matrix  # of the observables, by the likeliest cases of the heralds
    parities: sp.csr_matrix  # which no fault flips
    detectors: NDArray[np.intp]  # that each row stands for


@dataclass(frozen=True, eq=False)
class Plan:
    faults: Faults  # without the heralds and the redundant detectors
    heralds: Heralds
    readout: Readout
    bases: list[Basis]
    wanted: list[int]  # the bases that decide observables
    irregular: bool  # It has redundant detectors, heralds other than erasures, or a false split.
    rejoined: bool = False  # Groups of detectors that looked like two bases are one.
    linked: bool = False  # The two parts of a fault inform each other.
    why_whole: str = ""
    polished: bool = False  # two faults can fail, so no correction is taken on BP's word
    # [detector, part]: a shot in which all of some part's detectors fire is decoded whole.
    fragile: sp.csc_matrix | None = None
    erasing: bool = False  # A shot may raise some priors to 1/2, as reports of loss do.
    commits_both: bool = False  # a window, whose successor needs a correction of each basis

    @property
    def is_plain(self) -> bool:
        """Whether each basis is decoded just as a `FaultDecoder` would decode it."""
        return not (self.linked or self.polished or len(self.heralds.rows))

    @property
    def ends(self) -> list[NDArray[np.intp]]:
        """Twice for each fault: one of its parts, within that part's basis; or -1."""
        ends = [each for basis in self.bases for each in basis.ends]
        return [*ends, np.full(len(ends[0]), -1)][:2]

    @property
    def has_links(self) -> bool:
        return bool((np.minimum(*self.ends) >= 0).any())

    @property
    def links_one_matrix(self) -> bool:
        return self.linked and len(self.bases) == 1

    def whole(self) -> "Plan":
        bases = [whole_basis(self.faults)]
        return replace(
            self,
            bases=bases,
            wanted=[0],
            linked=False,
            polished=True,
            fragile=None,
            commits_both=False,
        )

    def parts_of_corrections(self, sizes: list[int]) -> sp.csr_matrix:
        """[bit of a row of corrections, part]: see `Tables`. `sizes` count the parts of each basis.

        For a window, those are the whole model's parts that it commits.
        """
        committed = [
            np.arange(len(each.parts.rates)) if each.commits is None else each.commits
            for each in self.bases
        ]

        def matrix(parts: NDArray[np.intp], side: int) -> sp.csr_matrix:
            bits = np.flatnonzero(parts >= 0)
            entries = np.ones(len(bits), np.uint8), (bits, parts[bits] + sum(sizes[:side]))
            return sp.csr_matrix(entries, (-(-len(parts) // 8) * 8, sum(sizes)))

        blocks = [matrix(own, side) for side, own in enumerate(committed)]
        if self.fragile is not None:
            seen = np.diff(self.faults.detectors.indptr) > 0
            first, second = (
                matrix(np.append(own, -1)[self.bases[side].part_of[seen]], side)
                for side, own in enumerate(committed)
            )
            blocks.append(first + second)
        return sp.vstack(blocks, "csr")

    def describe(self, counted: bool = True) -> str:
        text = "linked parts in one matrix" if self.linked else f"decoded whole {self.why_whole}"
        text = "split into two bases" if len(self.bases) == 2 else text.strip()
        counts = {"heralds": self.readout.heralds, "redundant detectors": self.readout.parities}
        found = {name: each.shape[0] for name, each in counts.items() if each.shape[0]}
        return text + "".join(f", {found[name] if counted else 'with'} {name}" for name in found)


def plan_of_matrix(checks: sp.csc_matrix, rates: Rates) -> Plan:
    """Its rows and columns as they are, with no observables."""
    height, width = checks.shape
    faults = Faults(checks, sp.csc_matrix((0, width), dtype=np.uint8), rates)
    none = sp.csr_matrix((0, height), dtype=np.uint8)
    readout = Readout(sp.identity(height, np.uint8, "csr"), none, none, none, np.arange(height))
    bases = [Basis(np.arange(height), faults, np.arange(width))]
    return Plan(*without_heralds(faults, np.zeros(0, np.intp)), readout, bases, [0], False)


def plan_for(faults: Faults, both_bases: bool) -> Plan:
    """No two of `faults` have the same effect."""
    small = len(faults.rates) <= _SMALL
    faults, heralds, readout, irregular = _simplified(faults, small)
    bases, false_split, rejoined = find_bases(faults)
    wanted = [index for index, basis in enumerate(bases) if basis.parts.observables.nnz] or [0]
    plan = Plan(faults, heralds, readout, bases, wanted, irregular or false_split, rejoined)
    why_whole = "as it is tiny" if small else "as its distance is at most 3"
    if len(bases) == 1 and not small:
        if not (basis := linked_basis(faults)):
            why_whole = "as no structure was found" if _seems_joint(plan) else "as it has one basis"
        elif not both_bases:
            why_whole = "as it has no two bases"
        elif _is_sturdy(basis, faults):
            return replace(plan, bases=[basis], linked=True)
    if len(bases) == 2 and both_bases and not small:
        basis = finer_basis(faults, bases)
        if basis and _is_sturdy(basis, faults):
            return replace(plan, bases=[basis], wanted=[0], linked=True)
    fragile = [(bases[index], fragile_faults(bases[index].parts)) for index in wanted]
    polished = small or any(len(parts) for _, parts in fragile)
    plan = replace(plan, why_whole=why_whole)
    if not (both_bases and len(bases) == 2 and plan.has_links):
        return replace(plan, polished=polished)
    if not polished:
        return replace(plan, linked=True)
    if small or any(
        basis.parts.rates[parts].sum() > _MOST_FRAGILE_SHARE * basis.parts.rates.sum()
        for basis, parts in fragile
    ):
        return plan.whole()
    detectors = sp.identity(faults.detectors.shape[0], np.uint8, "csc")
    columns = [detectors[:, each.rows] @ each.parts.detectors[:, parts] for each, parts in fragile]
    return replace(plan, linked=True, fragile=sp.hstack(columns, "csc"))


def _is_sturdy(basis: Basis, faults: Faults) -> bool:
    return not (len(fragile_faults(basis.parts)) or seems_fragile(faults))


def _seems_joint(plan: Plan) -> bool:
    """Whether it has more faults than one basis would."""
    rows, columns = plan.faults.detectors.shape
    return columns > _MOST_FAULTS_PER_ROW * rows


def _simplified(faults: Faults, small: bool) -> tuple[Faults, Heralds, Readout, bool]:
    """An equivalent model, by a linear change of the detectors; and whether it is irregular."""
    redundant, parities = redundant_detectors(faults.detectors)
    kept = np.setdiff1d(np.arange(faults.detectors.shape[0]), redundant)
    select = sp.identity(faults.detectors.shape[0], np.uint8, "csr")[kept]
    if len(redundant):
        faults = merged(replace(faults, detectors=faults.detectors[kept]))
    rows = np.zeros(0, np.intp)
    added = sp.csr_matrix((len(kept) + faults.observables.shape[0], len(kept)), dtype=np.uint8)
    if not small:
        faults, rows, added = isolate_heralds(faults)
    has_three_cases = len(rows) and (faults.detectors.getnnz(axis=1)[rows] == 3).any()
    detectors, others = mod_2(select + added[: len(kept)] @ select), np.ones(len(kept), dtype=bool)
    others[rows] = False
    readout = Readout(
        detectors[others], detectors[rows], added[len(kept) :] @ select, parities, kept[others]
    )
    irregular = bool(len(redundant) or added.nnz or has_three_cases)
    return *without_heralds(faults, rows), readout, irregular
