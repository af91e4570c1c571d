"""Heralded erasure in circuits, beside `FaultDecoder` with the exact priors of each shot."""

import re
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import stim

import hgp_fast as hf
from hgp_fast._circuits.models import faults_of
from hgp_fast._model.bases import split_bases
from hgp_fast._model.components import KeyTable
from hgp_fast._model.faults import column_keys, combined, merged, row_keys
from hgp_fast._model.heralds import isolate_heralds, without_heralds

from .harness import Row, Run, timed
from .models import own_circuit, pack


def against_exact_priors(run: Run) -> None:
    """Failures and time with heralds as hints, and with dense priors on one basis."""
    bits, rounds, rows = run.size(8, 12, 16), run.size(2, 3, 4), []
    for rate, heralded in run.each([(0.03, 0.98), (0.04, 0.98), (0.01, 0.5)][: run.size(1, 1, 3)]):
        circuit = erased_gates(bits, rounds, rate, heralded)
        row = _compare(run, circuit, run.size(32, 512, 20_480))
        rows.append({"p of a CNOT": rate, "heralded": heralded, **row})
    run.table(f"Noisy CNOTs alone: {bits}-bit seed, {rounds} rounds", rows)


def erased_gates(bits: int, rounds: int, rate: float, heralded: float) -> Any:
    """Only the CNOTs have noise. The other channels stay, with the probability 0."""
    circuit, lines = own_circuit(bits, rounds, rate, erasure_fraction=heralded), []
    kept = False
    for line in str(circuit).split("\n"):
        name = line.strip().partition("(")[0]
        if name in ("DEPOLARIZE1", "X_ERROR", "Z_ERROR", "MX", "MZ", "M") or (
            name == "HERALDED_ERASE" and not kept
        ):
            line = re.sub(r"\(.*\)", "(0)", line)
        kept = name == "DEPOLARIZE2"
        lines.append(line)
    return stim.Circuit("\n".join(lines))


def _compare(run: Run, circuit: Any, shots: int) -> Row:
    faults = merged(faults_of(circuit))
    bare, heralds = without_heralds(*isolate_heralds(faults)[:2])
    basis = next(each for each in split_bases(bare) if each.parts.observables.nnz)
    rows = np.setdiff1d(np.arange(circuit.num_detectors), heralds.rows)[basis.rows]
    # The exact rates with no herald: those of the faults that fire none.
    by_row = faults.detectors.tocsr()
    unheralded = faults[np.flatnonzero(by_row[heralds.rows].getnnz(axis=0) == 0)]
    keys = partial(column_keys, keys=row_keys(len(rows)))
    parts = KeyTable(keys(basis.parts.detectors)).places(keys(unheralded.detectors[rows]))
    quiet = combined(unheralded.rates[parts >= 0], parts[parts >= 0], len(basis.parts.rates))
    peer, raised = hf.FaultDecoder(basis.parts.detectors, error_rate=quiet), heralds.raised(basis)
    ours, sampler = hf.CircuitDecoder(circuit), circuit.compile_detector_sampler(seed=run.seed)
    totals = np.zeros((2, 2))
    for first in range(0, shots, 1024):
        events, flips = sampler.sample(min(1024, shots - first), separate_observables=True)
        fired = sp.csr_matrix(events[:, heralds.rows], dtype=float)
        priors = np.where((fired @ raised).toarray() > 0, 0.5, quiet)
        found, seconds = timed(partial(peer.decode_batch, events[:, rows], error_rate=priors))
        totals[0] += (found @ basis.parts.observables.T % 2 != flips).any(axis=1).sum(), seconds
        found, seconds = timed(partial(ours.predict_batch, pack(events), bit_packed_shots=True))
        totals[1] += (found != flips).any(axis=1).sum(), seconds
    return {
        "shots": shots,
        "exact priors fail": int(totals[0, 0]),
        "we fail": int(totals[1, 0]),
        "exact priors us": 1e6 * totals[0, 1] / shots,
        "our us": 1e6 * totals[1, 1] / shots,
    }
