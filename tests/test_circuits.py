"""memory_circuit and CircuitDecoder, against stim."""

import pickle
import signal
import threading

import numpy as np
import pytest
import stim
from helpers import HAMMING, degenerate_seed, outside_file, pack, random_code, repetition, ring
from oracles import all_words

import hgp_fast as hf
from hgp_fast import _kernels
from hgp_fast._circuits.models import faults_of
from hgp_fast._circuits.schedules.fixed import product_layers
from hgp_fast._model.bases import split_bases
from hgp_fast._model.faults import merged

CODE = hf.HgpCode(hf.peg(12, 3, 4))
CIRCUIT = hf.memory_circuit(CODE, rounds=3, error_rate=0.003)


def shots_of(circuit, count, seed=0):
    return circuit.compile_detector_sampler(seed=seed).sample(count, separate_observables=True)


def wrong(decoder, events, flips):
    return int((decoder.predict_batch(events) != flips).any(axis=1).sum())


@pytest.mark.parametrize("basis", "ZX")
@pytest.mark.parametrize("noise", ["circuit", "phenomenological"])
def test_every_detector_is_deterministic(noise, basis):
    rng = np.random.default_rng(0)
    codes = [random_code(rng) for _ in range(40)]
    codes += [hf.HgpCode(degenerate_seed(), ring(4)), hf.HgpCode.from_checks(CODE.hz, CODE.hx)]
    for code in codes:
        rounds, both = int(rng.integers(1, 5)), bool(rng.integers(2))
        circuit = hf.memory_circuit(
            code, rounds=rounds, error_rate=0.01, noise=noise, basis=basis, both_bases=both
        )
        circuit.detector_error_model()  # raises if one is not
        own, other = (code.hz, code.hx) if basis == "Z" else (code.hx, code.hz)
        count = own.shape[0] * (rounds + 1) + both * other.shape[0] * (rounds - 1)
        assert (circuit.num_detectors, circuit.num_observables) == (count, code.k)
        assert len(set(map(tuple, circuit.get_detector_coordinates().values()))) == count


def test_the_schedule_is_short_and_measures_the_checks():
    code = hf.HgpCode(hf.peg(12, 3, 4), hf.peg(16, 3, 4))
    layers = product_layers(code)
    assert len(layers) == 8 and all(len(set(layer)) == len(layer) for layer in layers)
    pairs = {tuple(pair) for layer in layers for pair in layer.reshape(-1, 2).tolist()}
    first_z = code.n + code.hx.shape[0]
    assert pairs == {(code.n + c, q) for c, q in zip(*code.hx.nonzero(), strict=True)} | {
        (q, first_z + c) for c, q in zip(*code.hz.nonzero(), strict=True)
    }
    assert "REPEAT 999 {" in str(hf.memory_circuit(code, rounds=1000, error_rate=0.001))


def test_phenomenological_noise_has_a_fault_for_each_qubit_and_check_in_each_round():
    circuit = hf.memory_circuit(
        CODE, rounds=4, error_rate=0.02, noise="phenomenological", both_bases=False
    )
    faults = merged(faults_of(circuit))
    assert len(faults.rates) == 4 * (CODE.n + CODE.hz.shape[0])
    np.testing.assert_allclose(faults.rates, 0.02, rtol=1e-6)


def test_the_faults_read_are_stims():
    dem = stim.DetectorErrorModel("""
        error[a tag {](0.1) D0 D1 ^ D1 D2 L0
        detector(1, 2) D9
        repeat[x] 3 {
            error(1e-12) D0 L70
            repeat 2 {
                error(0.5) D1 D3
                shift_detectors(1) 2
            }
            error(0) D0
        }
        error(0.25) L1 ^ D0 L1
        logical_observable L80
    """)
    faults = faults_of(dem)
    errors = [each for each in dem.flattened() if each.type == "error"]
    assert faults.rates.tolist() == [each.args_copy()[0] for each in errors]
    chosen = np.eye(len(errors), dtype=bool)
    events, flips, _ = dem.compile_sampler().sample(len(errors), recorded_errors_to_replay=chosen)
    np.testing.assert_array_equal(faults.detectors.toarray().T, events)
    np.testing.assert_array_equal(faults.observables.toarray().T, flips)


def test_small_models_against_brute_force():
    rng = np.random.default_rng(1)
    ours = best = 0.0
    for _ in range(30):
        effects = rng.random((12, 8)) < 0.3
        effects[0, 5:] = effects[1, :6] = True
        rates = rng.uniform(0.005, 0.1, 12)
        names = np.array([*(f"D{d}" for d in range(6)), "L0", "L1"])
        lines = [
            f"error({p}) {' '.join(names[row])}" for p, row in zip(rates, effects, strict=True)
        ]
        decoder = hf.CircuitDecoder(stim.DetectorErrorModel("\n".join(lines)))
        words = all_words(12)
        outcomes = words @ effects.astype(int) % 2
        chances = np.where(words, rates, 1 - rates).prod(axis=1)
        predictions, converged = decoder.predict_batch(outcomes[:, :6], return_converged=True)
        assert converged.all()
        ours += chances[(predictions != outcomes[:, 6:]).any(axis=1)].sum()
        table = np.bincount(outcomes @ (1 << np.arange(8)), chances, 256).reshape(4, 64)
        best += 1 - table.max(axis=0).sum()
    assert best - 1e-9 <= ours < 1.15 * best


def test_the_likelier_of_two_faults_with_the_same_detectors_decides():
    dem = stim.DetectorErrorModel("""
        error(0.01) D0 L0
        error(0.1) D0 L99
        error(0.06) D1 L64
        error(0.06) D1 L64
        error(0.1) D1
    """)
    assert hf.CircuitDecoder(dem).predict([1, 1]).nonzero()[0].tolist() == [64, 99]


def test_the_bases_are_found_in_any_order_of_detectors():
    lines = []
    order = np.random.default_rng(2).permutation(CIRCUIT.num_detectors)
    for line in str(CIRCUIT.detector_error_model().flattened()).splitlines():
        if line.startswith("error"):
            words = (f"D{order[int(w[1:])]}" if w[0] == "D" else w for w in line.split())
            lines.append(" ".join(words))
    bases = split_bases(merged(faults_of(stim.DetectorErrorModel("\n".join(lines)))))
    places = CIRCUIT.get_detector_coordinates()
    x_checks = {order[d] for d, (_, row, _) in places.items() if row >= CODE.h1.shape[1]}
    assert len(bases) == 2 and x_checks in [set(basis.rows) for basis in bases]


@pytest.mark.parametrize("basis", "ZX")
def test_both_bases_fail_far_less_than_one(basis):
    circuit = hf.memory_circuit(CODE, rounds=4, error_rate=0.003, basis=basis)
    events, flips = shots_of(circuit, 3000)
    both, one = (hf.CircuitDecoder(circuit, both_bases=each) for each in (True, False))
    assert 0 < 1.5 * wrong(both, events, flips) < wrong(one, events, flips) < 600


def test_with_no_y_errors_the_other_basis_changes_nothing():
    circuit = hf.memory_circuit(CODE, rounds=3, error_rate=0.02, noise="phenomenological")
    events, _ = shots_of(circuit, 300)
    both, one = (hf.CircuitDecoder(circuit, both_bases=each) for each in (True, False))
    np.testing.assert_array_equal(both.predict_batch(events), one.predict_batch(events))


@pytest.mark.parametrize("kind", ["rotated_memory_x", "unrotated_memory_z"])
def test_stims_surface_codes_do_as_well_as_matching(kind):
    import pymatching

    circuit = stim.Circuit.generated(
        f"surface_code:{kind}",
        distance=5,
        rounds=5,
        after_clifford_depolarization=0.007,
        before_measure_flip_probability=0.007,
    )
    dem = circuit.detector_error_model(decompose_errors=True)
    events, flips = shots_of(circuit, 10_000)
    matched = (pymatching.Matching(dem).decode_batch(events) != flips).sum()
    assert 0 < wrong(hf.CircuitDecoder(dem), events, flips) < 1.15 * matched


def test_a_model_that_does_not_split_is_decoded_whole():
    circuit = stim.Circuit.generated(
        "color_code:memory_xyz", distance=5, rounds=3, after_clifford_depolarization=0.002
    )
    assert len(split_bases(merged(faults_of(circuit)))) == 1
    events, flips = shots_of(circuit, 3000)
    assert 5 * wrong(hf.CircuitDecoder(circuit), events, flips) < flips.sum()


def test_every_route_gives_the_same_bits(use_instruction_set):
    decoder, events = hf.CircuitDecoder(CIRCUIT), shots_of(CIRCUIT, 300)[0]
    expected = decoder.predict_batch(events)
    answers = [
        [decoder.predict(row) for row in events],
        decoder.predict_batch(events[::-1])[::-1],
        decoder.predict_batch(pack(events), bit_packed_shots=True, threads=3),
        pickle.loads(pickle.dumps(decoder)).predict_batch(events),
    ]
    for name in _kernels.available_instruction_sets():
        use_instruction_set(name)
        answers.append(hf.CircuitDecoder(CIRCUIT.detector_error_model()).predict_batch(events))
    for answer in answers:
        np.testing.assert_array_equal(answer, expected)
    packed = decoder.predict_batch(events, bit_packed_predictions=True)
    np.testing.assert_array_equal(packed, pack(expected))
    assert decoder.predict_batch(events[:0]).shape == (0, CODE.k)


def test_events_that_no_faults_explain_halt():
    decoder = hf.CircuitDecoder(stim.DetectorErrorModel("error(0.1) D0 D1 L0\ndetector D2"))
    converged = decoder.predict_batch([[1, 1, 0], [1, 0, 0], [0, 0, 1]], return_converged=True)[1]
    assert converged.tolist() == [True, False, False]


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_batch(threads):
    circuit = hf.memory_circuit(CODE, rounds=6, error_rate=0.05)
    decoder, (events, _) = hf.CircuitDecoder(circuit), shots_of(circuit, 5000)  # many minutes
    easy = np.arange(circuit.num_detectors) == 5
    before = decoder.predict(easy)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
            decoder.predict_batch(events, threads=threads)
    finally:
        signal.signal(signal.SIGINT, handler)
    np.testing.assert_array_equal(decoder.predict(easy), before)


MEASURED = "X_ERROR(0.1) 0\nM 0\nDETECTOR rec[-1]\n"


@pytest.mark.parametrize(
    "source, message",
    [
        (stim.Circuit(f"H 0\n{MEASURED}OBSERVABLE_INCLUDE(0)"), "non-deterministic detectors"),
        (stim.Circuit(MEASURED), "no observables"),
        (stim.Circuit(f"REPEAT 1000000000 {{\n{MEASURED}}}"), "too large"),
        (stim.DetectorErrorModel("repeat 1000000000 {\nerror(0.1) D0 L0\n}"), "too large"),
        (stim.DetectorErrorModel("error(0.1) D4000000000 L0"), "too large"),
        (stim.DetectorErrorModel("error(0.1) D0 L4000000000"), "too large"),
        ("circuit.stim", "expected a stim.Circuit"),
    ],
    ids=range(7),
)
def test_bad_models_are_named(source, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hf.CircuitDecoder(source)


def test_a_wrong_width_is_named():
    decoder, count = hf.CircuitDecoder(CIRCUIT), CIRCUIT.num_detectors
    for call in (
        lambda: decoder.predict(np.zeros(count + 1)),
        lambda: decoder.predict_batch(np.zeros((2, count - 1))),
        lambda: decoder.predict_batch(np.zeros((2, count), "u1"), bit_packed_shots=True),
    ):
        with pytest.raises(ValueError, match=str(count)):
            call()


@pytest.mark.parametrize(
    "settings", [{"rounds": 0}, {"error_rate": 0.6}, {"noise": "erasure"}, {"basis": "Y"}]
)
def test_bad_memory_settings_are_named(settings):
    code = hf.HgpCode(HAMMING, repetition(3))
    with pytest.raises(ValueError, match=next(iter(settings))):
        hf.memory_circuit(code, **{"rounds": 2, "error_rate": 0.01, **settings})


@pytest.mark.parametrize("name, most", [("hgp400.stim", 0.012), ("bb144_both.stim", 0.002)])
def test_other_peoples_circuits(name, most):
    circuit = stim.Circuit.from_file(outside_file(name, "circuits"))
    assert hf.simulate(circuit, shots=2000).failure_rate < most
