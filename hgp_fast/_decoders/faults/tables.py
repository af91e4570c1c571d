"""A plan as the tables of the compiled pipeline, which all threads share."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ... import _kernels
from ..._core.bits import pack
from ..._core.inputs import Bits, Rates
from ..._kernels.faults.pipeline import EVEN_LEVEL
from ..._kernels.faults.reports import ReportTable, WithReports
from ..._model.errors import ErrorMap
from ..._model.faults import combined, observable_keys
from ..._model.plan import Plan
from ..._model.reports import Reports
from ..._model.windows import WindowErrors
from .settings import SHOTS_PER_PIECE, fault_settings

MAX_ONES = 1 << 26
# Rows are shuffled within windows: BP likes disorder, and the cache likes order.
_SHUFFLE_WINDOW = 128
_BLOCK_BYTES = 1 << 23  # of the corrections at hand
_NEVER = {"least_searched": 1 << 30, "least_rise": 1 << 30}


class Tables:
    """`usual` are the events and flips of the errors that are likelier than not.

    A `flat_cost` stands in for that of every part.
    """

    def __init__(
        self,
        plan: Plan,
        names: list[str],
        options: Any,
        usual: tuple[Bits, Bits] | None = None,
        errors: ErrorMap | WindowErrors | None = None,
        correction_bytes: int | None = None,
        flat_cost: int = 0,
        reports: Reports | None = None,
    ) -> None:
        self._reports = errors and reports and ReportTable(reports, errors.folded_rates)
        self.flip_bytes = (plan.faults.observables.shape[0] + 7) // 8
        self._plan, self._errors, self._arguments = plan, errors, (names, options, usual, errors)
        self._kernels = _kernels.fault_build()
        self._settings = []
        for matrix in (basis.parts.detectors for basis in plan.bases):
            if max(matrix.nnz, *matrix.shape) > MAX_ONES:
                raise ValueError(
                    "the matrix is too large: it is {}x{} with {} ones; expected at most {} rows, "
                    "columns and ones".format(*matrix.shape, matrix.nnz, MAX_ONES)
                )
            self._settings.append(
                fault_settings(
                    names, options, matrix.nnz, matrix.shape[1], plan.linked, plan.links_one_matrix
                )
            )
        sizes = [len(basis.parts.rates) for basis in plan.bases]
        # In a longer block, the few hard shots have more company in the lanes.
        block = 8 * _BLOCK_BYTES // (max(sizes) + 1)
        self.block = min(max(block, SHOTS_PER_PIECE), 8 * SHOTS_PER_PIECE)
        # A row of corrections has each basis, and then the whole model for fragile shots.
        if plan.fragile is not None:
            sizes.append(int(np.count_nonzero(plan.faults.detectors.getnnz(0))))
        own_bytes = sum((size + 7) // 8 for size in sizes)
        self.correction_bytes = correction_bytes or own_bytes
        orders = [_shuffled(len(basis.rows)) for basis in plan.bases]
        bases = [self._basis(side, order, flat_cost) for side, order in enumerate(orders)]
        rows = [basis.rows[order] for basis, order in zip(plan.bases, orders, strict=True)]
        readout, start, layout, fragile = _readout(plan, rows, usual)
        gates = ("informing", "quick", "correlated")
        unseen = plan.faults.rates[np.diff(plan.faults.detectors.indptr) == 0].max(initial=0)
        settings = {
            "layout": layout,
            "fragile": fragile,
            "gates": {name: _NEVER | self._settings[0][name] for name in gates},
            "wanted": sum(1 << side for side in plan.wanted),
            "linked": plan.linked,
            "one_matrix": plan.links_one_matrix,
            "commits_both": plan.commits_both,
            "polished": plan.polished,
            "unseen_gap": round(math.log((1 - unseen) / unseen), 4) if unseen else math.inf,
            "block": self.block,
            "event_bytes": (readout.shape[1] + 7) // 8,
            "flip_bytes": self.flip_bytes,
            "correction_bytes": self.correction_bytes,
            "first_correction_byte": self.correction_bytes - own_bytes,
        }
        if plan.links_one_matrix:  # It informs itself, as the other basis would.
            bases, layout["syndromes"] = 2 * bases, 2 * layout["syndromes"][:1]
        self._compiled = self._kernels.Tables(bases, readout, start, settings)
        if errors is None and plan.fragile is None:
            del self._plan  # No shot can ask for more tables.

    def new_pipeline(self, watch: Any = None) -> Any:
        """One thread's memory."""
        stages = self._kernels.Stages(
            self._compiled,
            lambda: self._error_table,
            lambda watch: self._whole.new_pipeline(watch),
            watch,
        )
        return WithReports(stages, self._reports) if self._reports else stages

    @cached_property
    def _whole(self) -> "Tables":
        return Tables(self._plan.whole(), *self._arguments, self.correction_bytes)

    @cached_property
    def _error_table(self) -> Any:
        assert self._errors
        errors, plan = self._errors, self._plan
        link_faults: list[Any] = [self._links(side).data if plan.linked else [] for side in (0, 1)]
        return self._kernels.ErrorTable(
            errors.folded_rates,
            errors.fault_of,
            errors.herald_of,
            errors.cases,
            plan.ends,
            link_faults,
        )

    def _basis(self, side: int, order: NDArray[np.intp], flat_cost: int) -> Any:
        own, settings = self._plan.bases[side], self._settings[side]
        parts, heralds = own.parts, self._plan.heralds.raised(own)
        basis = self._kernels.Basis(
            parts.detectors.tocsr()[order],
            parts.rates,
            parts.observables,
            observable_keys(parts.observables) if own.effects is None else own.effects,
            heralds,
            np.zeros(len(order), bool) if own.deferred is None else own.deferred[order],
            settings,
            flat_cost,
        )
        if self._plan.linked:
            self._link(basis, side, heralds)
        return basis

    def _links(self, side: int) -> sp.csr_matrix:
        """[part, partner]: the fault that has both."""
        plan = self._plan
        ends = np.array(plan.ends[:: 1 - 2 * side])
        joint = np.flatnonzero(ends.min(axis=0) >= 0)
        ends, sizes = ends[:, joint], [len(each.parts.rates) for each in plan.bases]
        if plan.links_one_matrix:
            ends, joint, sizes = np.hstack([ends, ends[::-1]]), np.tile(joint, 2), 2 * sizes
        return sp.csr_matrix((joint, tuple(ends)), sizes[:: 1 - 2 * side])

    def _link(self, basis: Any, side: int, heralds: sp.csr_matrix) -> None:
        """The tables of correlated decoding: see _kernels/faults/correlated_bp/messages.pxi."""
        plan, settings = self._plan, self._settings[side]["correlation"]
        every = np.concatenate([each.parts.rates for each in plan.bases])
        typical = round(float(np.average(-np.log(every), weights=every)), 3)
        per_nat = min(settings["levels_per_nat"], settings["typical_levels"] / typical)

        def levels(odds: Rates) -> Bits:
            # Rounded first, so that no result depends on the last digit of a platform's logarithm.
            nats = -np.log(np.maximum(odds, 1e-300)).round(4)
            return np.asarray(np.clip(np.round(EVEN_LEVEL + per_nat * nats), 0, 255), np.uint8)

        settings.update(
            per_nat=per_nat,
            doubling=round(settings["doubling_nats"] * per_nat),
            lowest_level=int(levels(np.array(settings["largest_offer"]))),
        )
        if heralds.shape[0] or plan.erasing:
            settings.update(least_nats=settings["least_heralded_nats"], ceiling=0.5)
        ends, plain = plan.ends, plan.bases[side].parts.rates
        alone = (ends[side] >= 0) & (ends[1 - side] < 0)
        lone = combined(plan.faults.rates[alone], ends[side][alone], len(plain))
        links = self._links(side)
        numbers = sp.csr_matrix((np.arange(links.nnz), links.indices, links.indptr), links.shape)
        places = np.empty((2, links.nnz), dtype=np.uint8)
        for view, place_of in zip((numbers, numbers.T.tocsr()), places, strict=True):
            place_of[view.data] = np.arange(view.nnz) - view.indptr[:-1].repeat(
                np.diff(view.indptr)
            )
        joint = plan.faults.rates[links.data]
        # One more, since the kernel negates a level by its complement.
        costs = np.minimum(levels(joint) - EVEN_LEVEL + 1, 127)
        partners = np.vstack([costs, places]).astype(np.uint8, order="C")
        links.data = joint / plain.repeat(np.diff(links.indptr))
        rates = {"lone": lone, "plain": plain, "heralds": heralds.data}
        basis.link(
            links,
            partners,
            lone + settings["plain_share"] * (plain - lone),
            {name: levels(each / (1 - each)) for name, each in rates.items()},
        )


def _shuffled(count: int) -> NDArray[np.intp]:
    rows = np.arange(count)
    return np.lexsort((rows * 0x9E3779B1 % 2**32, rows // _SHUFFLE_WINDOW))


def _readout(
    plan: Plan, rows: list[NDArray[np.intp]], usual: tuple[Bits, Bits] | None
) -> tuple[sp.csc_matrix, Bits, dict[str, Any], sp.csc_matrix]:
    """One matrix with each piece in whole words, its start and layout, and the fragile parts."""
    own = plan.readout
    pieces = [each.copy() for each in (own.flips, own.parities, own.heralds)]
    pieces += [own.rows[each] for each in (*rows, rows[0][:0])[:2]]
    for piece in pieces:
        piece.resize(-(-piece.shape[0] // 64) * 64, piece.shape[1])
    matrix = sp.vstack(pieces, "csr")
    ends = np.cumsum([piece.shape[0] // 64 for piece in pieces]).tolist()
    start = np.zeros(matrix.shape[0], dtype=np.uint8)
    if usual:
        start = matrix @ usual[0] & 1
        start[: len(usual[1])] ^= usual[1]
    fragile = sp.csc_matrix((0, 0))
    if plan.fragile is not None:
        bit_of = np.empty(own.rows.shape[0], dtype=np.intp)
        for each, word in zip(rows, ends[2:4], strict=True):
            bit_of[each] = 64 * word + np.arange(len(each))
        fragile = plan.fragile
        entries = fragile.data, bit_of[fragile.indices], fragile.indptr
        fragile = sp.csc_matrix(entries, (matrix.shape[0], fragile.shape[1]))
    layout = {"parities": ends[0], "heralds": ends[1], "syndromes": ends[2:4], "words": ends[4]}
    return matrix.tocsc(), pack(start), layout, fragile
