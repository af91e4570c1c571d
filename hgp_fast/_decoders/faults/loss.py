"""Reports of lost atoms, as priors for each shot."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._circuits.error_models import ModelText
from ..._circuits.loss.envelope import Envelope
from ..._circuits.loss.program import Program
from ..._circuits.models import stims_model
from ..._circuits.text import exact_text
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits, Words, numeric_array, syndrome_rows
from ..._kernels.common.loss import results_to_flip
from ..._model.faults import Faults, first_rows, mod_2

REPORTS = Words("lost", "lost", "measurement", "predict_batch")


def require_no_loss(lost: Any) -> None:
    if lost is not None and numeric_array(lost, "lost").any():
        raise ValueError(
            "lost reports a loss, but the decoder knows of none; expected one that was built on a "
            "stim.Circuit with I_ERROR[loss], which an error model does not keep"
        )


class LossModel:
    """`faults` are the circuit's own, and those of the envelope."""

    def __init__(self, circuit: Any, program: Program | None = None) -> None:
        program, self.circuit_text = program or Program(circuit), exact_text(circuit)
        self.text, envelope = ModelText.of(stims_model(circuit)), Envelope(program)
        own, added = self.text.faults(), envelope.faults
        both = Faults(
            sp.hstack([own.detectors, added.detectors], "csc"),
            sp.hstack([own.observables, added.observables], "csc"),
            np.append(own.rates, added.rates),
        )
        # In the order of time, so that a window has a short range of them.
        order = np.argsort(first_rows(both.detectors), kind="stable")
        self.faults, self.envelope_errors = both[order], order.argsort()[len(own.rates) :]
        self.records, shape = program.records, (program.records, len(order))
        # [record, error]: its rate if the record reports a loss, and whether it counts as happened.
        self.priors, self.happened = (
            sp.csr_matrix((each.data, self.envelope_errors[each.indices], each.indptr), shape)
            for each in envelope.priors()
        )
        self._result_errors = np.append(self.envelope_errors, -1)[envelope.result_faults]
        self._of_atoms = np.isin(np.arange(self.records), list(envelope.ways))
        self._detectors = program.detectors.tocsc()
        self._detectors.sort_indices()

    def reports(self, lost: Any, shots: int, packed: bool) -> Bits:
        """As packed rows."""
        if lost is None:
            raise ValueError(
                f"the circuit loses atoms; expected lost=, with a bit for each of its "
                f"{self.records} measurements that says whether its atom was lost"
            )
        rows = syndrome_rows(lost, self.records, packed, REPORTS)
        if len(rows) != shots:
            raise ValueError(f"lost must have a row for each of the {shots} shots, got {len(rows)}")
        rows = rows if packed else pack(rows)
        self.require_atoms(unpack(np.bitwise_or.reduce(rows), self.records), 0)
        return rows

    def require_atoms(self, reported: Bits, first: int) -> None:
        for record in np.flatnonzero(reported & ~self._of_atoms[first : first + len(reported)])[:1]:
            raise ValueError(
                f"lost is set for record {first + record}, which measures no atom; expected 0"
            )

    def rates(self, lost: Bits, records: slice = slice(None)) -> sp.csr_matrix:
        """[shot, error], from a byte for each of these records."""
        rates = sp.csr_matrix(lost) @ (
            self.priors if records == slice(None) else self.priors[records]
        )
        rates.sort_indices()
        rates.data = np.minimum(rates.data + self.faults.rates[rates.indices], 0.5)
        return rates

    def certain_errors(self, lost: Bits, records: slice = slice(None)) -> sp.csr_matrix:
        """[shot, error]: those to take off, such as the pulses that a lost atom has missed."""
        return mod_2(sp.csr_matrix(lost) @ self.happened[records])

    def void_results(self, events: Bits, lost: Bits) -> sp.csr_matrix:
        """[shot, error]: those to take off, so that what was recorded for a lost atom is gone."""
        start, rows = (
            each.astype(np.int32) for each in (self._detectors.indptr, self._detectors.indices)
        )
        flipped = sp.csr_matrix(
            results_to_flip(start, rows, unpack(events, self._detectors.shape[0]), lost)
        )
        entries = flipped.data, self._result_errors[flipped.indices], flipped.indptr
        return sp.csr_matrix(entries, (len(events), len(self.faults.rates)))
