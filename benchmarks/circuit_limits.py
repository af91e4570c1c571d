"""Noisy syndromes: growth with the qubits and the rounds, and what lies around the decoder."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import hgp_fast as hf

from .circuits import BATCH, OURS
from .harness import Row, Run, decode_packed, median_seconds, peak_bytes, seconds_of
from .models import OneBasis, own_circuit


def scaling(run: Run) -> None:
    """Time for each fault, set-up and memory, up to 3,600 qubits and 100 rounds."""
    sizes = run.size([(8, 2)], [(16, 6), (16, 20)], [(16, 6), (24, 10), (48, 14), (16, 100)])

    def own() -> dict[str, Any]:
        return {
            f"{bits**2 * 25 // 16} qubits, {rounds} rounds, p = {rate:g}": own_circuit(
                bits, rounds, rate, both_bases=False
            )
            for rate in run.rates(0.001)
            for bits, rounds in sizes
        }

    rows, jobs, batch = [], {}, run.size(8, 256, BATCH)
    for name, circuit in run.each(run.circuits(own).items()):
        # A new process, so that its peak is this circuit's alone.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            footprint = pool.submit(_footprint, circuit).result()
        model = OneBasis.of(circuit, run.seed)
        rows.append({"circuit": name, "faults": model.checks.shape[1], **footprint})
        for method in OURS:
            jobs[name, method] = partial(
                decode_packed, model.decoder(method), model.sample(0, batch)[1]
            )
    seconds = median_seconds(jobs, run.size(1, 1, 7))
    for row in rows:
        for method in OURS:
            row[f"{method} us"] = 1e6 * seconds[row["circuit"], method] / batch
            row[f"{method} ns a fault"] = 1e3 * row[f"{method} us"] / row["faults"]
    run.table("Scaling on one basis", rows)


def _footprint(circuit: Any) -> Row:
    """Until the decoder is ready, stim's error model included."""
    seconds = seconds_of(partial(hf.CircuitDecoder, circuit))
    return {"set-up s": seconds, "peak MB": peak_bytes() / 1e6}
