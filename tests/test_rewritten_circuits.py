"""The structure that is found in a model may only help: other words for it decode as well."""

import math
import re

import numpy as np
import pytest
import stim
from helpers import repetition
from small_models import whole_model_predictions

import hgp_fast as hf

CODE = hf.HgpCode(hf.peg(8, 3, 4, seed=1))
CIRCUITS = {
    "two bases": hf.memory_circuit(CODE, rounds=2, error_rate=0.003),
    "one basis": hf.memory_circuit(CODE, rounds=2, error_rate=0.003, both_bases=False),
    "heralds": hf.memory_circuit(CODE, rounds=2, error_rate=0.02, erasure_fraction=0.95),
}
SHOTS = 1500


def with_detectors(circuit, sums):
    """Each new detector, declared at the end, is the sum of some old ones."""
    lines, records, count = [], [], 0
    for step in circuit.flattened():
        if step.name == "DETECTOR":
            records.append({count + target.value for target in step.targets_copy()})
        else:
            lines.append(str(step))
            count += step.num_measurements
    for chosen in sums:
        total = set()
        for detector in chosen:
            total ^= records[detector]
        lines.append("DETECTOR " + " ".join(f"rec[{each - count}]" for each in sorted(total)))
    return stim.Circuit("\n".join(lines))


def in_other_words(circuit):
    def channel(name, cases):
        return lambda match: f"{name}({', '.join([repr(float(match[1]) / cases)] * cases)})"

    text = re.sub(r"DEPOLARIZE2\((.*?)\)", channel("PAULI_CHANNEL_2", 15), str(circuit))
    text = re.sub(r"DEPOLARIZE1\((.*?)\)", channel("PAULI_CHANNEL_1", 3), text)
    text = re.sub(r"HERALDED_ERASE\((.*?)\)", channel("HERALDED_PAULI_CHANNEL_1", 4), text)
    return stim.Circuit(text.replace("DETECTOR(", "DETECTOR[layer L1](").replace("[herald]", ""))


def rewrites(count, rng):
    own = [[each] for each in range(count)]
    pairs = rng.integers(count, size=(count // 4, 2)).tolist()
    neighbours = [[each, each + 1] for each in range(0, count - 1, 3)]
    yield "reordered", [own[each] for each in rng.permutation(count)]
    yield "all repeated", own + own
    yield "some repeated", [own[each] for each in rng.permutation(count + 20) % count]
    yield "sums of any two", own + pairs
    yield "sums of neighbours, first", neighbours + own
    yield "long sums", own + [rng.choice(count, 7, replace=False) for _ in range(10)]


def assert_no_worse(failures, other):
    assert failures <= 1.25 * other + 2 * math.sqrt(other + 1)


@pytest.mark.parametrize("name", CIRCUITS)
def test_rewritten_circuits_fail_no_more_often(name):
    plain, rng = CIRCUITS[name], np.random.default_rng(5)
    events, flips = plain.compile_detector_sampler(seed=3).sample(SHOTS, separate_observables=True)

    def failures(predictions):
        return int((predictions != flips[: len(predictions)]).any(axis=1).sum())

    expected = failures(hf.CircuitDecoder(plain).predict_batch(events))
    assert expected > 20
    reworded = hf.CircuitDecoder(in_other_words(plain))
    assert_no_worse(failures(reworded.predict_batch(events)), expected)
    for rewrite, sums in rewrites(plain.num_detectors, rng):
        circuit = with_detectors(plain, sums)
        seen = np.column_stack([events[:, chosen].sum(axis=1) % 2 for chosen in sums])
        decoder = hf.CircuitDecoder(circuit)
        predictions, converged = decoder.predict_batch(seen, return_converged=True)
        assert converged.all() and ("two bases" in repr(decoder)) == (name != "one basis"), rewrite
        assert_no_worse(failures(predictions), expected)
        if rewrite == "sums of any two":
            some = 100 if name == "heralds" else SHOTS  # With heralds, the whole model is slow.
            whole = whole_model_predictions(circuit, seen[:some])
            assert_no_worse(failures(predictions[:some]), failures(whole))


def test_events_that_contradict_a_repeated_detector_halt():
    decoder = hf.CircuitDecoder(stim.DetectorErrorModel("error(0.1) D0 D1 L0\nerror(0.1) D2"))
    converged = decoder.predict_batch([[1, 1, 0], [1, 0, 0]], return_converged=True)[1]
    assert converged.tolist() == [True, False]


def test_a_subsystem_code_with_redundant_checks_is_not_split():
    # A simplex code's seven checks have rank 4, as in SHYPS codes.
    checks = np.array([np.roll([1, 1, 0, 1, 0, 0, 0], shift) for shift in range(7)])
    words = np.array([np.roll([1, 0, 1, 1, 1, 0, 0], shift) for shift in range(3)])
    rows, lines = np.kron(checks, words), []
    for step in range(5):
        for qubit, column in enumerate(rows.T):
            detectors = " ".join(f"D{21 * step + row}" for row in np.flatnonzero(column))
            lines.append(f"error(0.01) {detectors}" + " L0" * bool(qubit < 7 and words[0, qubit]))
        for check in range(7 if step < 4 else 0):
            for column in words.T:
                found = 21 * step + 3 * check + np.flatnonzero(column)
                lines.append("error(0.01) " + " ".join(f"D{row} D{row + 21}" for row in found))
    assert "decoded whole" in repr(hf.CircuitDecoder(stim.DetectorErrorModel("\n".join(lines))))


def test_a_flag_that_says_more_does_no_worse():
    def failures(*shares):
        def channel(match):
            rates = ", ".join(str(float(match[1]) * share) for share in shares)
            return f"HERALDED_PAULI_CHANNEL_1({rates})"

        circuit = stim.Circuit(
            re.sub(r"HERALDED_ERASE\((.*?)\)", channel, str(CIRCUITS["heralds"]))
        )
        return hf.simulate(circuit, shots=SHOTS).failures

    assert_no_worse(failures(0, 1, 0, 0), failures(0.5, 0.5, 0, 0))
    assert_no_worse(failures(0, 1 / 3, 1 / 3, 1 / 3), failures(0.25, 0.25, 0.25, 0.25))


@pytest.mark.parametrize("fraction", [0, 0.5, 1])
def test_an_erasure_is_one_fault_of_a_logical(fraction):
    code = hf.HgpCode(repetition(3))
    circuit = hf.memory_circuit(code, rounds=2, error_rate=0.01, erasure_fraction=fraction)
    assert hf.lightest_logical(circuit).num_errors == 3


def test_faults_that_are_likelier_than_not():
    dem = stim.DetectorErrorModel("error(0.9) D0 L0\nerror(0.1) D0 D1\nerror(0.2) D1\nerror(1) D2")
    predictions = hf.CircuitDecoder(dem).predict_batch([[1, 0, 1], [0, 0, 1], [0, 1, 1]])
    assert predictions.tolist() == [[1], [0], [1]]
