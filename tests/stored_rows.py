"""Circuits whose rows are stored, by the revision that they have without `review`."""

import stim
from helpers import repetition
from small_models import without_resets

import hgp_fast as hf

SMALL = hf.HgpCode(repetition(3))
LOSSY = hf.memory_circuit(SMALL, rounds=9, error_rate=0.003, loss_rate=0.01)
NOISE = {"after_clifford_depolarization": 0.01, "before_measure_flip_probability": 0.01}
SURFACE = stim.Circuit.generated("surface_code:rotated_memory_z", distance=3, rounds=40, **NOISE)
OWN = {"noise": "circuit", "rounds": 30, "error_rate": 0.004}
RUNS = {
    6: [
        (SURFACE, {"window": 6}),
        (SMALL, {**OWN, "window": 6}),
        (SMALL, {**OWN, "loss_rate": 0.003, "window": 6}),
        (LOSSY, {"nominal_rate": 0.003}),
    ],
    7: [
        (stim.Circuit(str(LOSSY).replace("TICK", "Y 0 1 2")), {"nominal_rate": 0.003}),
        (without_resets(repetition(7), [1], 60, 0.03), {}),
        (stim.Circuit(str(SURFACE).replace("SHIFT_COORDS(0, 0, 1)", "")), {"window": 6}),
    ],
}


def run(revision, out=None, method=None):
    return [
        hf.simulate(each, method, shots=300, out=out, **more).failures
        for each, more in RUNS[revision]
    ]
