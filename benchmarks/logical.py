"""Circuits that do not split into two bases, and matrices without observables."""

from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from .harness import Row, Run, processor_timed, rate_cells
from .logical_circuits import Gate, logical_circuit, random_layers
from .models import Matrices, own_circuit, pack, stim_shots, unpack

_PACKED = {"bit_packed_shots": True, "bit_packed_predictions": True}
_CNOT = "CX", 0, 1
# Each pair has a circuit that splits, and a like one that does not.
_PAIRS: list[dict[str, tuple[list[list[Gate]], str]]] = [
    {"H": ([[("H", 0)]] * 4, "X"), "S": ([[("S", 0)]] * 4, "X")},
    {"CNOT": ([[_CNOT]] * 6, "Z"), "CNOT and H": ([[_CNOT], [("H", 0)], [_CNOT]] * 2, "Z")},
]


def gates(run: Run) -> None:
    """Transversal gates: linked parts in one matrix, beside a like circuit that splits."""
    rows: list[Row] = []
    seed = hf.peg(run.size(8, 12, 12), 3, 4, seed=1)
    for pair in run.each(_PAIRS):
        circuits = [
            logical_circuit(seed, layers, run.rates(0.003)[0], basis)
            for layers, basis in pair.values()
        ]
        decoders = list(map(hf.CircuitDecoder, circuits))
        size, turns = run.size((8, 1), (1024, 2), (2048, 12))
        failures, seconds = np.zeros((2, 2))
        for turn, at in np.ndindex(turns, 2):
            events, flips = stim_shots(circuits[at], run.seed, turn, size)
            found, spent = processor_timed(partial(decoders[at].predict_batch, events, **_PACKED))
            failures[at] += (found != flips).any(axis=1).sum()
            seconds[at] += spent
        for at, name in enumerate(pair):
            stats = hf.Stats(name, 0, size * turns, 0, int(failures[at]))
            times = {"us": 1e6 * seconds[at] / stats.shots, "ratio": seconds[at] / seconds[0]}
            rows.append({"gates": name, **rate_cells(stats), **times})
    run.table("Transversal gates", rows)


def depth(run: Run) -> None:
    """Random circuits of H, S and CNOT on four blocks, in windows: set-up, and time a layer."""
    rows = []
    seed, shots = hf.peg(run.size(8, 12, 12), 3, 4, seed=1), run.size(4, 64, 512)
    for layers in run.each(run.size([8], [10, 20], [24, 50, 100])):
        gates = random_layers(run.size(2, 4, 4), layers, run.seed)
        circuit = logical_circuit(seed, gates, run.rates(0.002)[0])
        model, stims = processor_timed(circuit.detector_error_model)
        decoder, ours = processor_timed(partial(hf.CircuitDecoder, model, window=6))
        events, flips = stim_shots(circuit, run.seed, 0, shots)
        found, seconds = processor_timed(partial(decoder.predict_batch, events, **_PACKED))
        rows.append(
            {
                "layers": layers,
                "faults": model.num_errors,
                "stim s": stims,
                "set-up s": ours,
                "set-up over stim": ours / stims,
                "shots": shots,
                "failures": int((found != flips).any(axis=1).sum()),
                "us a layer": 1e6 * seconds / shots / layers,
            }
        )
    run.table("Random Clifford circuits", rows)


def bare_matrix(run: Run) -> None:
    """`FaultDecoder` on all of a model's detectors, beside `CircuitDecoder` on the same shots."""
    rows = []
    own = partial(own_circuit, run.size(8, 12, 12), 3, 0.004)
    for name, circuit in run.each(run.circuits(lambda: {"ours": own()}).items()):
        model = Matrices.of(circuit, both_bases=True)
        bare, usual = (
            hf.FaultDecoder(model.checks, error_rate=model.rates),
            hf.CircuitDecoder(circuit),
        )
        totals, shots, size = np.zeros((2, 2)), 0, run.size(8, 256, 1024)
        while not shots or (totals[0, 0] < 100 and totals[0, 1] < run.seconds(0, 1, 200)):
            events, flips = stim_shots(circuit, run.seed, shots, size)
            found, seconds = processor_timed(partial(usual.predict_batch, events, **_PACKED))
            totals[0] += (found != flips).any(axis=1).sum(), seconds
            settings: Any = {"bit_packed_shots": True, "bit_packed_corrections": True}
            found, seconds = processor_timed(partial(bare.decode_batch, events, **settings))
            found = pack(model.flips_of(unpack(found, len(model.rates)).T).T)
            totals[1] += (found != flips).any(axis=1).sum(), seconds
            shots += size
        rows.append(
            {
                "circuit": name,
                "shots": shots,
                "CircuitDecoder fails": int(totals[0, 0]),
                "FaultDecoder fails": int(totals[1, 0]),
                "FaultDecoder us": 1e6 * totals[1, 1] / shots,
                "time over CircuitDecoder": totals[1, 1] / totals[0, 1],
            }
        )
    run.table("A matrix without observables", rows)
