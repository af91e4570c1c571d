"""The split into bases is only a way to go faster: it must not cost accuracy."""

import pickle

import numpy as np
import pytest
import stim
from helpers import outside_file, repetition
from small_models import (
    as_numbers,
    effects_of,
    exact_tables,
    lattice_surgery,
    random_circuit,
    random_model,
    whole_model_predictions,
    without_resets,
)

import hgp_fast as hf
from hgp_fast import _kernels
from hgp_fast._decoders.faults.settings import CONSTANTS

CODE = hf.HgpCode(hf.peg(12, 3, 4))
CIRCUIT = hf.memory_circuit(CODE, rounds=4, error_rate=0.002)
JOINT_OBSERVABLES = [
    ("(0.01) D0 D1,(0.01) D0,(0.001) D0 L0,(0.01) D2 D3,(0.01) D2,(0.01) D0 D2 L0", [1, 0, 1, 0]),
    ("(0.002) D0 D1,(0.001) D0 D1 L0,(0.002) D2 D3,(0.1) D0 D1 D2 D3 L0", [1, 1, 1, 1]),
]


def model_of(errors):
    return stim.DetectorErrorModel("\n".join(f"error{each}" for each in errors.split(",")))


def sampled(source, shots):
    if isinstance(source, stim.Circuit):
        source = source.detector_error_model()
    return source.compile_sampler(seed=0).sample(shots)[:2]


def wrong(predictions, flips):
    return int((predictions != flips).any(axis=1).sum())


@pytest.mark.parametrize("errors, events", JOINT_OBSERVABLES)
def test_observables_that_only_both_bases_decide(errors, events):
    assert hf.CircuitDecoder(model_of(errors)).predict(events).tolist() == [1]


@pytest.mark.parametrize("errors, events", JOINT_OBSERVABLES)
def test_the_same_within_a_large_model_that_stays_split(errors, events):
    dem = model_of(errors) + stim.DetectorErrorModel("shift_detectors 4")
    decoder = hf.CircuitDecoder(dem + CIRCUIT.detector_error_model())
    assert "split into two bases" in repr(decoder)
    assert decoder.predict(events + [0] * CIRCUIT.num_detectors).nonzero()[0].tolist() == [0]


def qldpc_memory(name):
    qldpc = pytest.importorskip("qldpc")
    circuits, codes = qldpc.circuits, qldpc.codes

    noise = circuits.DepolarizingNoiseModel(0.002)
    code = getattr(codes, name)()
    return circuits.get_memory_experiment(code, basis=None, num_rounds=3, noise_model=noise)


def generated(task, distance, rounds, rate):
    return stim.Circuit.generated(
        task,
        distance=distance,
        rounds=rounds,
        after_clifford_depolarization=rate,
        before_measure_flip_probability=rate,
        after_reset_flip_probability=rate,
    )


SMALL_CIRCUITS = {
    "steane": lambda: qldpc_memory("SteaneCode"),
    "five qubits": lambda: qldpc_memory("FiveQubitCode"),
    "colour": lambda: generated("color_code:memory_xyz", 3, 3, 0.002),
    "long surface": lambda: generated("surface_code:rotated_memory_z", 3, 20, 0.002),
    "si1000": lambda: stim.Circuit.from_file(outside_file("surface3_si1000.stim", "circuits")),
    "lattice surgery": lambda: lattice_surgery(0.002),
    "distance 4": lambda: generated("surface_code:unrotated_memory_x", 4, 6, 0.004),
}


@pytest.mark.parametrize("name", SMALL_CIRCUITS)
def test_small_circuits_do_as_well_as_the_whole_model(name):
    circuit = SMALL_CIRCUITS[name]()
    decoder, (events, flips) = hf.CircuitDecoder(circuit), sampled(circuit, 40_000)
    whole = wrong(whole_model_predictions(circuit, events), flips)
    assert whole > 20 and wrong(decoder.predict_batch(events), flips) <= 1.25 * whole
    # A fault must win where it is likelier than all other faults and pairs with its events.
    events, flips, rates = effects_of(circuit)
    for fault in np.flatnonzero((decoder.predict_batch(events) != flips).any(axis=1)):
        row_of = {}
        for other, row in enumerate(events):
            row_of.setdefault(row.tobytes(), []).append(other)
        rivals = [rates[other] for other in row_of[events[fault].tobytes()] if other != fault]
        for first, row in enumerate(events ^ events[fault]):
            rivals += [rates[first] * rates[second] for second in row_of.get(row.tobytes(), [])]
        assert not events[fault].any() or max(rivals, default=0) > 0.95 * rates[fault]


@pytest.mark.parametrize("css", [True, False])
@pytest.mark.parametrize("draw", [random_model, random_circuit])
def test_random_small_models_against_brute_force(draw, css):
    rng = np.random.default_rng(5)
    for _ in range(20):
        source = draw(rng, css)
        decoder, (chances, costs) = hf.CircuitDecoder(source), exact_tables(source)
        events, flips, _ = effects_of(source)
        seen, truth = as_numbers(events), as_numbers(flips)
        is_clear = (costs[:, seen] < costs[truth, seen] + 0.05).sum(axis=0) == 1
        assert (decoder.predict_batch(events) == flips)[is_clear].all()
        likely = np.flatnonzero(chances.sum(axis=0) > 1e-6)
        events = likely[:, None] >> np.arange(events.shape[1]) & 1
        ours, whole = (
            (chances[:, likely].sum(axis=0) - chances[as_numbers(each), likely]).sum()
            for each in (decoder.predict_batch(events), whole_model_predictions(source, events))
        )
        assert ours <= 1.25 * whole + 1e-12


def with_fault(circuit, fault):
    place = next(
        index for index, each in enumerate(circuit) if each.name == "MZ" or each.name == "M"
    )
    return circuit[:place] + stim.Circuit(fault) + circuit[place:]


@pytest.mark.parametrize(
    "odd",
    ["E(1e-6) Y0 Y100", "E(0.002) Y0 Y1 Y7", "E(1e-4) Y3 Y4\nE(1e-4) X5 Z90 Z30 X31", "D70 D200"],
)
def test_a_few_odd_faults_keep_the_split(odd):
    plain = CIRCUIT.detector_error_model()
    if odd[0] == "D":
        source = stim.DetectorErrorModel(f"error(0.001) {odd}") + plain
    else:
        source = with_fault(CIRCUIT, odd)
    decoder = hf.CircuitDecoder(source)
    rows = [basis.rows.tolist() for basis in hf.CircuitDecoder(plain)._packed.errors.plan.bases]
    assert [basis.rows.tolist() for basis in decoder._packed.errors.plan.bases] == rows
    events, flips, _ = effects_of(source)
    assert wrong(decoder.predict_batch(events), flips) == 0


def test_the_repr_says_whether_a_model_was_split():
    assert "split into two bases" in repr(hf.CircuitDecoder(CIRCUIT))
    assert "decoded whole" in repr(
        hf.CircuitDecoder(generated("color_code:memory_xyz", 5, 3, 0.002))
    )


@pytest.mark.parametrize("method", ["bp+repair+retry", "bp+repair"])
def test_beliefs_do_better_than_flips(method, monkeypatch):
    circuit = hf.memory_circuit(CODE, rounds=4, error_rate=0.006)
    events, flips = sampled(circuit, 800)
    coupled = wrong(hf.CircuitDecoder(circuit, method).predict_batch(events), flips)
    for name in CONSTANTS:
        if name.startswith(("quick.", "informing.")):
            monkeypatch.setitem(CONSTANTS, name, {"value": 10**6})
    assert (
        20 < coupled < 0.85 * wrong(hf.CircuitDecoder(circuit, method).predict_batch(events), flips)
    )


def both_observed(rate):
    qldpc = pytest.importorskip("qldpc")
    circuits, codes = qldpc.circuits, qldpc.codes

    code, noise = codes.HGPCode(CODE.h1.toarray()), circuits.DepolarizingNoiseModel(rate)
    return circuits.get_memory_experiment(code, basis=None, num_rounds=2, noise_model=noise)


def test_observables_in_both_bases_gain_too():
    circuit = both_observed(0.009)
    events, flips = sampled(circuit, 600)
    both, apart = (
        hf.CircuitDecoder(circuit, "bp+repair+retry", both_bases=each) for each in (True, False)
    )
    assert "split" in repr(both)
    assert (
        0
        < 1.5 * wrong(both.predict_batch(events), flips)
        < wrong(apart.predict_batch(events), flips)
    )


@pytest.mark.parametrize("observed", ["one", "both"])
def test_coupled_shots_and_their_gaps_have_the_same_bits(observed, use_instruction_set):
    circuit = hf.memory_circuit(CODE, rounds=3, error_rate=0.008)
    dem = (circuit if observed == "one" else both_observed(0.009)).detector_error_model()
    decoder, events = hf.CircuitDecoder(dem, "bp+repair+retry"), sampled(dem, 36)[0]
    expected = decoder.predict_batch(events, return_gaps=True)
    np.testing.assert_array_equal(decoder.predict_batch(events), expected[0])
    answers = [
        zip(*(decoder.predict(row, return_gap=True) for row in events), strict=True),
        [each[::-1] for each in decoder.predict_batch(events[::-1], return_gaps=True)],
        pickle.loads(pickle.dumps(decoder)).predict_batch(events, threads=2, return_gaps=True),
    ]
    for name in _kernels.available_instruction_sets():
        use_instruction_set(name)
        answers.append(
            hf.CircuitDecoder(dem, decoder.method).predict_batch(events, return_gaps=True)
        )
    for answer in answers:
        for found, wanted in zip(answer, expected, strict=True):
            np.testing.assert_array_equal(found, wanted)


@pytest.mark.parametrize("kind", ["repetition", "surface", "surface, both bases"])
def test_even_and_odd_rounds_without_resets_are_one_basis(kind):
    pymatching = pytest.importorskip("pymatching")
    code = hf.HgpCode(repetition(5))
    hx, hz, [logical] = (each.toarray() for each in (code.hx, code.hz, code.lz))
    if kind == "repetition":
        circuit = without_resets(repetition(7), [1], 60, 0.03)
    else:
        circuit = without_resets(hz, logical, 50, 0.012, hx if "both" in kind else None)
    decoder, (events, flips) = hf.CircuitDecoder(circuit, both_bases=False), sampled(circuit, 3000)
    matching = pymatching.Matching(circuit.detector_error_model(decompose_errors=True))
    expected = wrong(matching.decode_batch(events), flips)
    assert ("split" in repr(decoder)) == ("both" in kind) and expected > 30
    assert wrong(decoder.predict_batch(events), flips) < 1.25 * expected
