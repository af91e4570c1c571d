"""Heralded erasure, exact sampling, and the identity of an experiment."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import HAMMING

import hgp_fast as hf
from hgp_fast._circuits.text import exact_text
from hgp_fast._sampling.rows import read_results
from hgp_fast._sampling.task import strong_id
from hgp_fast.sinter import SinterDecoder

CODE = hf.HgpCode(hf.peg(12, 3, 4))


def repetition_circuit(qubits, noise):
    """Each herald is a detector."""
    lines = [f"R {' '.join(map(str, range(qubits)))}", noise]
    lines += [f"DETECTOR rec[-{each + 1}]" for each in range(qubits * ("HERALDED" in noise))]
    lines += [f"M {' '.join(map(str, range(qubits)))}", "OBSERVABLE_INCLUDE(0) rec[-1]"]
    lines += [f"DETECTOR rec[-{each}] rec[-{each + 1}]" for each in range(1, qubits)]
    return stim.Circuit("\n".join(lines))


def only_flips(first, second, both):
    return ", ".join(map(str, [second, 0, 0, first, both, *[0] * 10]))


ELSE_CHAIN = "E(0.1) X0\nELSE_CORRELATED_ERROR(0.1) X1\nELSE_CORRELATED_ERROR(0.1) X2"


@pytest.mark.parametrize(
    "qubits, noise, truth",
    [
        (3, "HERALDED_ERASE(0.2) 0 1 2", 0.2**3 / 2),
        (5, "HERALDED_ERASE(0.3) 0 1 2 3 4", 0.3**5 / 2),
        (3, "HERALDED_PAULI_CHANNEL_1(0.1, 0.1, 0, 0) 0 1 2", 0.2**3 / 2),
        (3, ELSE_CHAIN, 0),
        (3, f"PAULI_CHANNEL_2({only_flips(0.2, 0.2, 0)}) 0 1\nX_ERROR(0.1) 2", 0.04),
    ],
    ids=range(5),
)
def test_exclusive_cases_are_sampled_exactly(qubits, noise, truth):
    stats = hf.simulate(repetition_circuit(qubits, noise), shots=100_000)
    assert abs(stats.failure_rate - truth) <= 4.5 * np.sqrt(truth / stats.shots)


def test_circuits_with_one_error_model_keep_their_own_rows():
    independent = repetition_circuit(3, "E(0.25) X0\nE(0.1875) X1\nX_ERROR(0.08) 2")
    exclusive = repetition_circuit(3, "E(0.25) X0\nELSE_CORRELATED_ERROR(0.25) X1\nX_ERROR(0.08) 2")
    first, second = (
        hf.simulate(each, shots=5000, nominal_rate=0.25, out="r.csv")
        for each in (independent, exclusive)
    )
    assert len(read_results("r.csv")) == 2 and first.failures > 1.2 * second.failures


def test_one_circuit_has_one_set_of_shots():
    sevenths = stim.Circuit.generated(
        "repetition_code:memory", distance=3, rounds=3, before_round_data_depolarization=1 / 7
    )
    erased = repetition_circuit(3, f"HERALDED_ERASE({3 / 7}) 0 1 2")
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for circuit in (sevenths, sevenths.detector_error_model(), erased):
            expected = hf.simulate(circuit, shots=5000, workers=1).failures
            hf.simulate(circuit, shots=777, out="r.csv")
            assert hf.simulate(circuit, shots=5000, executor=pool, out="r.csv").failures == expected


def test_exact_text_keeps_every_digit_and_tag():
    circuit = stim.Circuit(
        f"REPEAT[a (b] 2 {{\nX_ERROR[(0.5)\f{{]({1 / 7}) 0\nM({1e-9 / 3}) !0\n}}\nTICK"
    )
    assert stim.Circuit(exact_text(circuit)) == circuit != stim.Circuit(str(circuit))


@pytest.mark.parametrize(
    "noise, label",
    [
        ("X_ERROR(0.001) 0 1 2\nREPEAT 5 {\nREPEAT 2 {\nX_ERROR(0.2) 0\n}\n}", 0.2),
        ("PAULI_CHANNEL_1(0.01, 0.02, 0.04) 0 1 2", 0.07),
        ("I_ERROR(0.3) 0 1 2\nX_ERROR(0.1) 0", 0.1),
        ("X_ERROR[a\fREPEAT b c d\f} e](0.1) 0 1\nZ_ERROR[a b c d](0.2) 0", 0.1),
    ],
    ids=range(4),
)
def test_the_label_is_the_commonest_probability(noise, label):
    circuit = repetition_circuit(3, noise)
    assert hf.simulate(circuit, shots=1).error_rate == label
    assert hf.simulate(circuit, shots=1, nominal_rate=0.3).error_rate == 0.3


@pytest.mark.parametrize(
    "settings, defaults",
    [
        ({}, {"bp_rounds": 50, "bp_schedule": "layered", "bp_scaling": None, "retry_attempts": 60}),
        ({"method": "ssf+pal"}, {"pal_priors": (0.05, 0.05), "pal_osd_order": 60}),
        ({"noise": "depolarizing"}, {"both_bases": True, "bp_scaling": 0.75}),
        ({"noise": "circuit", "rounds": 2}, {"retry_attempts": 3, "erasure_fraction": 0}),
    ],
)
def test_options_at_their_defaults_share_a_row(settings, defaults):
    for given in ({}, defaults):
        hf.simulate(CODE, error_rate=0.002, shots=20, out="r.csv", **settings, **given)
    assert [row.stats.shots for row in read_results("r.csv")] == [20]


def test_a_row_that_spells_out_a_default_still_resumes():
    hf.simulate(CODE, "bp", error_rate=0.01, shots=20, out="r.csv")
    [row], path = read_results("r.csv"), Path("r.csv")
    spelled = strong_id("bp", {**row.metadata, "options": {"bp_rounds": 50}})
    path.write_text(
        path.read_text().replace(row.strong_id, spelled).replace("{}", '{""bp_rounds"":50}')
    )
    hf.simulate(CODE, "bp", error_rate=0.01, shots=30, out="r.csv", bp_rounds=50)
    assert [(row.strong_id, row.stats.shots) for row in read_results("r.csv")] == [(spelled, 30)]


def test_a_halt_in_a_basis_that_only_informs_does_not_count():
    circuit = hf.memory_circuit(CODE, rounds=4, error_rate=0.002)
    dem = circuit.detector_error_model() + stim.DetectorErrorModel("detector D0")
    decoder = hf.CircuitDecoder(dem, "bp")
    plan, events = decoder._packed.errors.plan, np.zeros((1, circuit.num_detectors), dtype=bool)
    events[0, plan.bases[1 - plan.wanted[0]].rows[::2]] = True
    assert decoder.predict_batch(events, return_converged=True)[1].all()


@pytest.mark.parametrize("basis", "ZX")
@pytest.mark.parametrize("noise", ["circuit", "phenomenological"])
def test_erasure_stands_wherever_noise_does(noise, basis):
    make = lambda share: hf.memory_circuit(  # noqa: E731
        hf.HgpCode(HAMMING),
        rounds=3,
        error_rate=0.01,
        noise=noise,
        basis=basis,
        erasure_fraction=share,
    ).flattened()
    plain, mixed = make(0), make(0.25)
    mixed.detector_error_model(approximate_disjoint_errors=True)  # raises if a detector is random

    def faults(circuit, heralded):
        steps = [
            each
            for each in circuit
            if each.name.startswith(("X_E", "Z_E", "DEPOL", "M", "HERALDED"))
        ]
        return sum(
            sum(each.gate_args_copy()) * len(each.target_groups())
            for each in steps
            if (each.name == "HERALDED_ERASE") == heralded
        )

    # An erasure of a data qubit stands for both of its phenomenological flips.
    shared = 3 * 58 * 0.01 * (noise == "phenomenological")
    assert faults(mixed, False) == pytest.approx(0.75 * faults(plain, False))
    assert faults(mixed, True) == pytest.approx(0.25 * (faults(plain, False) - shared))
    assert (
        mixed.num_detectors - plain.num_detectors == mixed.num_measurements - plain.num_measurements
    )


@pytest.mark.parametrize("share, rate", [(1, 0.02), (0.5, 0.007)])
def test_heralds_are_hints_beside_both_bases(share, rate):
    circuit = hf.memory_circuit(CODE, rounds=2, error_rate=rate, erasure_fraction=share)
    decoder, sampler = hf.CircuitDecoder(circuit), circuit.compile_detector_sampler(seed=0)
    heralds = np.array(
        [each.tag == "herald" for each in circuit.flattened() if each.name == "DETECTOR"]
    )
    assert f"split into two bases, {heralds.sum()} heralds" in repr(decoder)
    events, flips = sampler.sample(1000, separate_observables=True)
    predictions, converged = decoder.predict_batch(events, return_converged=True)
    deaf = hf.CircuitDecoder(hf.memory_circuit(CODE, rounds=2, error_rate=rate))
    missed = (deaf.predict_batch(events[:200, ~heralds]) != flips[:200]).any(axis=1).mean()
    assert converged.all() and 2 * (predictions != flips).any(axis=1).mean() < missed
    copy = pickle.loads(pickle.dumps(decoder))
    np.testing.assert_array_equal([copy.predict(row) for row in events[:20]], predictions[:20])
    # A gap shows any difference in the priors, as between coupling one shot and many.
    gaps = [copy.predict(row, return_gap=True)[1] for row in events[:60]]
    np.testing.assert_array_equal(
        gaps, decoder.predict_batch(events[:200], return_gaps=True)[1][:60]
    )


def test_many_small_erased_codes_are_decoded_by_maximum_likelihood():
    block = repetition_circuit(5, "HERALDED_ERASE(0.3) 0 1 2 3 4")
    decoder = hf.CircuitDecoder(block * 120)
    events, flips = (
        (block * 120).compile_detector_sampler(seed=0).sample(500, separate_observables=True)
    )
    lost = events.reshape(500, 120, 9)[:, :, :5].all(axis=2).any(axis=1)
    wrong = (decoder.predict_batch(events) != flips).any(axis=1)
    assert "600 heralds" in repr(decoder) and wrong.any() and not wrong[~lost].any()


def test_erasure_fraction_in_simulate_and_the_commands(cli):
    np.savetxt("seed.txt", HAMMING, fmt="%d")
    settings = {"rounds": 2, "error_rate": 0.01, "erasure_fraction": 1 / 3}
    flags = f"seed.txt --rounds 2 -p 0.01 --erasure-fraction {1 / 3}"
    assert stim.Circuit(cli(f"circuit {flags}")[1]) == hf.memory_circuit(
        hf.HgpCode(HAMMING), **settings
    )
    stats = hf.simulate(hf.HgpCode(HAMMING), noise="circuit", shots=300, **settings)
    out = cli(f"simulate {flags} --noise circuit --shots 300")[1]
    assert "sampled by stim" in out and out.splitlines()[2].split()[4] == str(stats.logical_errors)
    with pytest.raises(ValueError, match="erasure_fraction must be between 0 and 1"):
        hf.memory_circuit(CODE, rounds=1, error_rate=0.1, erasure_fraction=2)


def test_sinter_takes_probabilities_above_one_half():
    dem = stim.DetectorErrorModel("error(0.9) D0 L0\nerror(0.01) D0\nerror(1) D1 L1")
    compiled = SinterDecoder().compile_decoder_for_dem(dem=dem)
    events = np.array([[3], [2]], dtype=np.uint8)
    assert compiled.decode_shots_bit_packed(bit_packed_detection_event_data=events).tolist() == [
        [3],
        [2],
    ]
