"""The errors of a circuit with loss, and what reports do to them."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._model.faults import Faults, first_rows, mod_2
from ..._model.reports import Reports
from .envelope import Envelope
from .program import Program


class LossModel:
    """`faults` are the given ones, and those of the envelope."""

    def __init__(self, program: Program, own: Faults) -> None:
        envelope = Envelope(program)
        added = envelope.faults
        both = Faults(
            sp.hstack([own.detectors, added.detectors], "csc"),
            sp.hstack([own.observables, added.observables], "csc"),
            np.append(own.rates, added.rates),
        )
        # In the order of time, so that a window has a short range of them.
        order = np.argsort(first_rows(both.detectors), kind="stable")
        self.faults, self.envelope_errors = both[order], order.argsort()[len(own.rates) :]
        shape = program.records, len(order)
        # [record, error]: its rate if the record reports a loss, and whether it counts as happened.
        raised, self.happened = (
            sp.csr_matrix((each.data, self.envelope_errors[each.indices], each.indptr), shape)
            for each in envelope.priors()
        )
        raised.eliminate_zeros()
        raised.sort_indices()  # so that equal windows look equal
        # [record]: the error that flips its result, or -1.
        self.result_errors = np.append(self.envelope_errors, -1)[envelope.result_faults]

        def by_record(*matrices: Any) -> tuple[sp.csr_matrix, ...]:
            return tuple(mod_2(each.tocsr()).sorted_indices() for each in matrices)

        effects = self.faults.detectors.T, self.faults.observables.T
        events, flips = by_record(*(self.happened @ each for each in effects))
        of_atoms = np.isin(np.arange(program.records), list(envelope.ways))
        results = by_record(program.detectors.T, program.observables.T)
        self.reports = Reports(raised, events, flips, of_atoms, (results[0], results[1]))
