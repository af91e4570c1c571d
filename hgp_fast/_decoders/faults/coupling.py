"""What each basis says of the other: quickly by its flips, or fully by its beliefs."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ... import _kernels
from ..._core.inputs import Bits, Rates
from ..._model.bases import Basis
from ..._model.faults import Faults, combined
from .problem import FaultProblem

# A part keeps this share of its plain prior, in case the other basis was decoded wrongly.
_PLAIN_SHARE = 0.2
# As in _kernels/faults/offers.pxi and lanes.pxi.
_EVEN_LEVEL, _LANES = 128, 32
# A nat has this many levels, or fewer if a typical part would lie further from even odds.
_LEVELS_PER_NAT, _TYPICAL_LEVELS = 8, 52
_LARGEST_OFFER = 3
# Of the priors that the stages are given. Erased parts must stay all but free.
_LEAST_NATS, _LEAST_HERALDED_NATS = 0.7, 0.05


@dataclass(frozen=True)
class CouplingSettings:
    doubling: int  # how many levels two equal odds are above each of them
    lowest_level: int
    largest_message: int = 32
    damping: int = 6  # in sixteenths


def are_linked(bases: list[Basis]) -> bool:
    return len(bases) == 2 and bool(((bases[0].part_of >= 0) & (bases[1].part_of >= 0)).any())


def joint_rates(faults: Faults, source: Basis, target: Basis) -> sp.csr_matrix:
    """[part of `source`, part of `target`]: the rate of the fault that has both."""
    linked = (source.part_of >= 0) & (target.part_of >= 0)
    pairs = source.part_of[linked], target.part_of[linked]
    shape = len(source.parts.rates), len(target.parts.rates)
    return sp.csr_matrix((faults.rates[linked], pairs), shape)


def lone_rates(faults: Faults, source: Basis, target: Basis) -> Rates:
    """For each part of `target`, its rate with no partner."""
    alone = (source.part_of < 0) & (target.part_of >= 0)
    return combined(faults.rates[alone], target.part_of[alone], len(target.parts.rates))


def influence(faults: Faults, source: Basis, target: Basis) -> tuple[sp.csr_matrix, Rates]:
    """P(part of `target` | part of `source`), and each part's prior with no partner flipped."""
    given, quiet = joint_rates(faults, source, target), lone_rates(faults, source, target)
    given.data /= np.repeat(source.parts.rates, np.diff(given.indptr))
    return given, quiet + _PLAIN_SHARE * (target.parts.rates - quiet)


class Coupling:
    """The tables of BP on both bases. The algorithm is in _kernels/faults/offers.pxi."""

    def __init__(self, faults: Faults, bases: list[Basis], heralded: list[sp.csr_matrix]) -> None:
        rates = np.concatenate([basis.parts.rates for basis in bases])
        typical = round(float(np.average(-np.log(rates), weights=rates)), 3)
        self._per_nat = min(_LEVELS_PER_NAT, _TYPICAL_LEVELS / typical)
        self._settings = asdict(
            CouplingSettings(
                doubling=round(0.63 * self._per_nat),
                lowest_level=int(self._levels(np.array(_LARGEST_OFFER))),
            )
        )
        self._least_nats = _LEAST_HERALDED_NATS if heralded[0].shape[0] else _LEAST_NATS
        self._kernels = _kernels.fault_build()
        self._columns = [len(basis.parts.rates) for basis in bases]
        joint = joint_rates(faults, *bases)
        # Numbered, so that each link can be found again in the transpose.
        links = sp.csr_matrix((np.arange(joint.nnz), joint.indices, joint.indptr), joint.shape)
        views = [links, links.T.tocsr()]
        places = np.empty((2, joint.nnz), dtype=np.uint8)
        for view, place_of in zip(views, places, strict=True):
            firsts = np.repeat(view.indptr[:-1], np.diff(view.indptr))
            place_of[view.data] = (np.arange(joint.nnz) - firsts) % 256
        # One more, since the kernel negates a level by its complement.
        costs = np.minimum(self._levels(joint.data) - _EVEN_LEVEL + 1, 127).astype(np.uint8)
        self._partners = []
        for index, (view, hints) in enumerate(zip(views, heralded, strict=True)):
            hints = hints.copy()
            hints.data = self._levels(_odds(hints.data))
            plain = bases[index].parts.rates
            quiet = lone_rates(faults, bases[1 - index], bases[index])
            self._partners.append(
                self._kernels.Partners(
                    view.indptr, view.indices, costs[view.data], places[index][view.data],
                    places[1 - index][view.data], self._levels(_odds(quiet)),
                    self._levels(_odds(plain)), hints,
                )
            )  # fmt: skip

    def new_memory(self, engines: list[Any]) -> list[Any]:
        """One thread's, which shares that of its engines."""
        pairs = zip(engines, self._partners, strict=True)
        return [self._kernels.CoupledBasis(*pair) for pair in pairs]

    def level_costs(self, problem: FaultProblem) -> list[int]:
        nats = np.maximum((np.arange(256) - _EVEN_LEVEL) / self._per_nat, self._least_nats)
        return list(np.round(nats * problem.unit).astype(int).tolist())

    def levels(
        self, memory: list[Any], syndromes: list[Bits], heralds: Bits, wanted: list[int],
        rounds: int, stop: list[BaseException],
    ) -> dict[int, Bits]:  # fmt: skip
        """For each wanted basis, a byte for each shot and part."""
        levels = {each: np.empty((len(heralds), self._columns[each]), np.uint8) for each in wanted}
        settings = {**self._settings, "rounds": rounds, "averaged": rounds // 3}
        first, second = 1 - wanted[0], wanted[0]
        for start in range(0, len(heralds), _LANES):
            span = slice(start, start + _LANES)
            self._kernels.couple(
                memory[first], memory[second], settings, syndromes[first][span],
                syndromes[second][span], heralds[span],
                levels[first][span] if first in levels else None, levels[second][span], stop,
            )  # fmt: skip
        return levels

    def _levels(self, odds: Rates) -> NDArray[np.uint8]:
        # Rounded first, so that no result depends on the last digit of a platform's logarithm.
        nats = -np.log(np.maximum(odds, 1e-300)).round(4)
        return np.asarray(np.clip(np.round(_EVEN_LEVEL + self._per_nat * nats), 0, 255), np.uint8)


def _odds(rates: Rates) -> Rates:
    return rates / (1 - rates)
