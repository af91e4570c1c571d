"""Noisy syndromes: growth with the qubits and the rounds, and what lies around the decoder."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import hgp_fast as hf

from .harness import Row, Run, peak_bytes, seconds_of, timed
from .models import own_circuit, stim_shots
from .race import BATCH


def scaling(run: Run) -> None:
    """Time for each detector, set-up and memory, up to 3,600 qubits and 100 rounds."""
    sizes = run.size([(8, 2)], [(16, 6), (16, 20)], [(16, 6), (24, 10), (48, 14), (16, 100)])

    def own() -> dict[str, Any]:
        return {
            f"{bits**2 * 25 // 16} qubits, {rounds} rounds, p = {rate:g}": own_circuit(
                bits, rounds, rate
            )
            for rate in run.rates(0.001)
            for bits, rounds in sizes
        }

    rows = []
    for name, circuit in run.each(run.circuits(own).items()):
        # A new process, so that its peak is this circuit's alone.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            footprint = pool.submit(_footprint, circuit, run.seed, run.size(8, 256, BATCH))
            rows.append({"circuit": name, **footprint.result()})
    run.table("Scaling of the default decoder", rows)


def _footprint(circuit: Any, seed: int, shots: int) -> Row:
    """Set-up and memory are those until the decoder is ready, stim's error model included."""
    decoder, set_up = timed(partial(hf.CircuitDecoder, circuit))
    row = {"detectors": decoder.num_detectors, "set-up s": set_up, "peak MB": peak_bytes() / 1e6}
    events = stim_shots(circuit, seed, 0, shots)[0]
    micros = 1e6 * seconds_of(partial(decoder.predict_batch, events, bit_packed_shots=True)) / shots
    return row | {"us": micros, "ns a detector": 1e3 * micros / decoder.num_detectors}
