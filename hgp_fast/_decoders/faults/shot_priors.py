"""The caller's other rates for the errors of a model, as sparse changes for the pipeline."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.bits import unpack
from ..._core.inputs import Bits, Rates, numeric_array, probabilities
from ..._model.errors import ErrorMap
from .herald_cases import relabellings
from .settings import SHOTS_PER_PIECE

_DENSE_ENTRIES = 1 << 23  # that are turned into changes at a time

Changes = tuple[NDArray[np.int64], NDArray[np.int32], Rates]  # compressed rows


class Reframed(NamedTuple):
    """Shots with the effect taken off of what has most likely happened."""

    changes: Changes  # up to 1/2
    events: Bits
    flips: Bits | int  # that were taken off
    crossed: tuple[NDArray[np.intp], NDArray[np.int32]]  # those errors, for each row of priors
    # Places, as the row times the number of errors plus a herald's case; and what each stands for.
    cases: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None


class ShotPriors:
    """`error_rate` has a row for each of the `shots`, or one for all."""

    def __init__(self, error_rate: Any, errors: ErrorMap, shots: int) -> None:
        self._errors, count = errors, len(errors.source.rates)
        is_sparse = sp.issparse(error_rate)
        rows: Any = error_rate if is_sparse else numeric_array(error_rate, "error_rate")
        if rows.shape not in ((count,), (1, count), (shots, count)):
            raise ValueError(
                f"error_rate must have shape ({count},) or ({shots}, {count}), with a rate for "
                f"each error of error_model, got {rows.shape}"
            )
        rows = rows.reshape(1, count) if len(rows.shape) == 1 else rows
        self.piece = SHOTS_PER_PIECE
        if is_sparse:
            rows = rows.tocsr()
            if not rows.has_canonical_format:
                rows = rows.copy()
                rows.sum_duplicates()
        elif len(rows) > 1:
            self.piece = min(_DENSE_ENTRIES // (count + 1) + 64, self.piece)
        probabilities(rows.data if is_sparse else rows, most=1)
        self._rows = rows

    def stored(self, span: slice) -> Changes:
        rows = self._rows
        first, last = (0, 1) if rows.shape[0] == 1 else (span.start, span.stop)
        if sp.issparse(rows):
            starts = rows.indptr[first : last + 1].astype(np.int64)
            own = slice(starts[0], starts[-1])
            return (
                starts - starts[0],
                rows.indices[own].astype(np.int32),
                rows.data[own] + np.float64(0),
            )
        usual = self._errors.source.rates
        # A rate that is the model's, but for its rounding to a narrower float, is no change.
        changed = rows[first:last] != (
            usual.astype(rows.dtype) if rows.dtype.kind == "f" else usual
        )
        starts = np.append(0, np.count_nonzero(changed, axis=1).cumsum())
        errors = np.broadcast_to(np.arange(rows.shape[1], dtype=np.int32), changed.shape)[changed]
        return starts, errors, rows[first:last][changed].astype(np.float64, copy=False)

    def reframe(self, span: slice, events: Bits) -> Reframed:
        """What is left to chance of an error that is likelier than not is its absence."""
        (starts, errors, rates), model = self.stored(span), self._errors
        folded = np.minimum(rates, 1 - rates).astype(np.float64, copy=False)
        if (wrong := errors[model.is_left_out[errors] & (folded > 0)]).size:
            raise ValueError(
                f"error_rate leaves error {wrong[0]} to chance, but the decoder was built with it "
                "certain or impossible; expected a model that gives it some small probability"
            )
        flips: Bits | int = 0
        crossed = np.flatnonzero((rates > 0.5) != (model.source.rates[errors] > 0.5))
        listed = np.searchsorted(crossed, starts), errors[crossed]
        if len(crossed):
            events = events ^ model.detectors.add_up(*listed)
            flips = model.observables.add_up(*listed)
        shots = Reframed((starts, errors, folded), events, flips, listed)
        return self._relabelled(shots, rates) if model.cases.shape[0] else shots

    def _relabelled(self, shots: Reframed, given: Rates) -> Reframed:
        """See herald_cases.py."""
        (starts, errors, rates), events, flips = shots[:3]
        model, count = self._errors, len(self._errors.source.rates)
        fired = (
            unpack(model.heralds.multiply(events ^ model.usual_events), model.cases.shape[0]) > 0
        )
        rows, heralds = np.arange(len(starts) - 1).repeat(np.diff(starts)), model.herald_of[errors]
        is_shared = len(starts) - 1 < len(events)
        own = (heralds >= 0) & (is_shared | fired[rows, heralds])
        found = [
            each
            for each in relabellings(model, rows[own], errors[own], given[own])
            if len(each.shots)
        ]
        if not found:
            return shots
        for each in found:
            shot, pair = (
                np.nonzero(fired[:, each.heralds]) if is_shared else (each.shots, slice(None))
            )
            listed = (
                2 * np.searchsorted(shot, np.arange(len(events) + 1)),
                np.column_stack([each.cases[pair, 0], each.stand_for[pair, 0]])
                .ravel()
                .astype("i4"),
            )
            events, flips = (
                events ^ model.detectors.add_up(*listed),
                flips ^ model.observables.add_up(*listed),
            )
        keys = [(count * each.shots[:, None] + each.cases).ravel() for each in found]
        places, first = np.unique(np.concatenate([*keys, count * rows + errors]), return_index=True)
        rates = np.concatenate([*(each.rates.ravel() for each in found), rates])[first]
        starts = np.searchsorted(places, count * np.arange(len(starts)))
        cases = np.concatenate(keys), np.concatenate([each.stand_for.ravel() for each in found])
        changes = starts, (places % count).astype(np.int32), rates
        return Reframed(changes, events, flips, shots.crossed, cases)
