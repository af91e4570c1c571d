"""Lost atoms: the sampler against the truth, and the decoder."""

import math
import pickle

import numpy as np
import pytest
import scipy.sparse as sp
import sinter
import stim
from helpers import pack, repetition
from loss_truth import true_shots

import hgp_fast as hf
from hgp_fast._cli import main
from hgp_fast._sampling.rows import read_results
from hgp_fast.sinter import samplers

TINY, CODE = hf.HgpCode(repetition(3)), hf.HgpCode(hf.peg(12, 3, 4, seed=1))
PLAIN = hf.memory_circuit(TINY, rounds=3, error_rate=0.003, loss_rate=0.02, loss_check_every=2)
LONG = hf.memory_circuit(
    hf.HgpCode(repetition(4)), rounds=14, error_rate=0.002, loss_rate=0.008, loss_check_every=2
)


def with_gates(circuit, *replacement):
    """Each CX as other gates, which name its qubits as `controls`, `targets` or `pairs`."""
    lines = []
    for line in str(circuit.flattened()).split("\n"):
        name, *pairs = line.split()
        qubits = {"controls": pairs[::2], "targets": pairs[1::2], "pairs": pairs}
        lines += (
            [" ".join([gate, *qubits[on]]) for gate, on in map(str.split, replacement)]
            if name == "CX"
            else [line]
        )
    return stim.Circuit("\n".join(lines))


CIRCUITS = {
    "CX": PLAIN,
    "CZ and H": with_gates(PLAIN, "H targets", "CZ pairs", "H targets"),
    "Pauli gates": with_gates(PLAIN, "X controls", "CX pairs", "X pairs"),
    "CY and S": with_gates(PLAIN, "S targets", "CY pairs", "S_DAG targets"),
    "SQRT_ZZ": with_gates(PLAIN, "H targets", "SQRT_ZZ pairs", "S_DAG pairs", "H targets"),
    "swaps": with_gates(PLAIN, "CXSWAP pairs", "SWAP pairs"),
    "other noise": stim.Circuit(
        """
        RY 2
        X 0
        I_ERROR[loss](0.3) 0 1 2
        CX 0 1 0 3
        E(0.2) X1 Z2
        ELSE_CORRELATED_ERROR(0.3) X3
        PAULI_CHANNEL_2(0.1, 0, 0, 0, 0, 0, 0, 0.2, 0, 0, 0, 0, 0, 0, 0.05) 1 3
        HERALDED_PAULI_CHANNEL_1(0.1, 0.2, 0, 0.05) 3
        M(0.1) 0 !0
        MR 1
        TICK
        MR 1
        MY 2
        R 0
        MPAD 1
        M 0 3
    """
        + "".join(f"DETECTOR rec[-{back}]\n" for back in range(1, 10))
        + "OBSERVABLE_INCLUDE(0) rec[-1]"
    ),
}


def wrong(decoder, events, flips, lost, **settings):
    return int((decoder.predict_batch(events, lost=lost, **settings) != flips).any(axis=1).sum())


@pytest.mark.parametrize("name", CIRCUITS)
def test_the_sampler_agrees_with_the_truth(name):
    circuit, shots = CIRCUITS[name], 2500 if name in ("CX", "CZ and H", "other noise") else 700
    truth, ours = true_shots(circuit, shots, 1), hf.sample(circuit, 2 * shots, seed=1)
    # Every bit, and every pair of bits.
    first, second = (
        (bits.T @ bits) / len(bits)
        for bits in (np.hstack(each).astype(float) for each in (truth, ours))
    )
    mean = (first + 2 * second) / 3
    assert (abs(first - second) <= 5 * np.sqrt(1.5 * mean * (1 - mean) / shots) + 2 / shots).all()
    decoder = hf.CircuitDecoder(circuit)
    expected, found = wrong(decoder, *truth), wrong(decoder, *ours) / 2
    assert expected > 10 or name == "other noise"
    assert abs(expected - found) <= 4 * math.sqrt(1.5 * expected)
    assert decoder.predict_batch(truth[0], lost=truth[2], return_converged=True)[1].all()


def test_a_skipped_gate_is_no_erasure():
    text = "I_ERROR[loss](1) 0\nCX 0 1\nM 1 0\nDETECTOR rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    for start, fires in (("", False), ("X 0\n", True)):
        events, flips, lost = hf.sample(stim.Circuit(start + text), 200, seed=0)
        assert (events == fires).all() and (lost == [False, True]).all() and 60 < flips.sum() < 140


@pytest.mark.parametrize("name", ["CX", "CZ and H", "CY and S"])
def test_loss_alone_is_always_explained_by_the_reported_atoms(name):
    quiet = stim.Circuit()
    for line in CIRCUITS[name].flattened():
        if line.tag or not stim.gate_data(line.name).is_noisy_gate or line.name[0] == "M":
            quiet.append(
                line.name,
                line.targets_copy(),
                [] if line.name[0] == "M" else line.gate_args_copy(),
                tag=line.tag,
            )
    decoder, (events, flips, lost) = hf.CircuitDecoder(quiet), true_shots(quiet, 300, 2)
    single = lost.sum(axis=1) == 1
    assert single.sum() > 10 and not wrong(decoder, events[single], flips[single], lost[single])


def test_reports_help_and_what_was_recorded_does_not_matter():
    circuit = hf.memory_circuit(CODE, rounds=3, error_rate=0.001, loss_rate=0.01)
    decoder, rng = hf.CircuitDecoder(circuit), np.random.default_rng(0)
    events, flips, lost = hf.sample(circuit, 100, seed=3)
    assert (
        wrong(decoder, events, flips, lost) < 8 and wrong(decoder, events, flips, lost & False) > 30
    )
    expected = decoder.predict_batch(events, lost=lost, return_gaps=True)
    reference = circuit.reference_sample()
    others = reference ^ (lost & (rng.random(lost.shape) < 0.5))
    moved, flipped = circuit.compile_m2d_converter().convert(
        measurements=others, separate_observables=True
    )
    found = pickle.loads(pickle.dumps(decoder)).predict_batch(
        pack(events ^ moved), lost=pack(lost), bit_packed_shots=True, threads=2, return_gaps=True
    )
    assert (
        moved.any()
        and (found[0] ^ flipped == expected[0]).all()
        and (found[1] == expected[1]).all()
    )
    errors = np.zeros((5, decoder.error_model.num_errors), dtype=bool)
    for shot in range(5):
        assert (decoder.predict(events[shot], lost=lost[shot]) == expected[0][shot]).all()
        errors[shot, decoder.explain(events[shot], lost=lost[shot])] = True
    replayed = decoder.error_model.compile_sampler().sample(5, recorded_errors_to_replay=errors)
    assert (replayed[0] == events[:5]).all() and (replayed[1] == expected[0][:5]).all()
    hints = sp.csr_matrix(errors * 0.4)
    assert (decoder.predict_batch(events[:5], lost=lost[:5], error_rate=hints) == replayed[1]).all()


@pytest.mark.parametrize("window", [None, 6])
def test_streams_take_reports_in_any_pieces(window):
    decoder, (events, flips, lost) = (
        hf.CircuitDecoder(LONG, window=window),
        hf.sample(LONG, 400, seed=1),
    )
    expected, stream = decoder.predict_batch(events, lost=lost), decoder.stream(400)
    whole = wrong(hf.CircuitDecoder(LONG), events, flips, lost)
    assert wrong(decoder, events, flips, lost) <= 1.15 * whole + 2 * math.sqrt(whole + 1)
    stream.push(events[:, :-5], lost=lost[:, :0])
    assert stream.committed_rounds == 0
    for piece in np.array_split(lost, 7, axis=1):
        stream.push(events[:, :0], lost=piece)
    assert stream.committed_rounds == (9 if window else 0)
    with pytest.raises(ValueError, match="331 events were pushed; expected 336"):
        stream.finish()
    with pytest.raises(ValueError, match="too many reports"):
        stream.push(events[:, -5:], lost=lost[:, :1])
    stream.push(events[:, -5:], lost=lost[:, :0])
    np.testing.assert_array_equal(stream.finish(), expected)


@pytest.mark.parametrize("rounds, every", [(1, 1), (5, 1), (7, 3), (6, 3), (3, 3), (2, 3), (4, 2)])
def test_our_circuits_check_every_so_many_rounds(rounds, every):
    circuit = hf.memory_circuit(
        TINY, rounds=rounds, error_rate=0.01, loss_rate=0.01, loss_check_every=every
    )
    names = [line.name for line in circuit.flattened() if line.name in ("MX", "HERALDED_ERASE")]
    checked = [at - names[:at].count(name) + 1 for at, name in enumerate(names) if name != "MX"]
    assert checked == list(range(every, rounds + 1, every))
    plain = (
        hf.memory_circuit(TINY, rounds=rounds, error_rate=0.01).flattened().detector_error_model()
    )
    assert (
        circuit.flattened()
        .detector_error_model(approximate_disjoint_errors=True)
        .approx_equals(plain, atol=1e-9)
    )


def test_loss_is_never_ignored():
    decoder, events = hf.CircuitDecoder(PLAIN), np.zeros(PLAIN.num_detectors)
    lost = np.ones(PLAIN.num_measurements)
    for call, words in [
        (lambda: decoder.predict(events), "expected lost="),
        (lambda: decoder.explain(events), "expected lost="),
        (lambda: decoder.stream().push(events), "expected lost="),
        (lambda: decoder.predict(events, lost=lost[1:]), "one bit for each measurement"),
        (lambda: decoder.predict_batch([events] * 2, lost=[lost]), "each of the 2 shots"),
        (
            lambda: hf.CircuitDecoder(decoder.error_model).predict(events, lost=lost),
            "knows of none",
        ),
        (lambda: hf.estimate(PLAIN), "lost atom"),
        (lambda: hf.lightest_logical(PLAIN), "loses atoms"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@pytest.mark.parametrize(
    "line",
    [
        "MPP X0*X1",
        "MZZ 0 1",
        "SPP X0",
        "CX rec[-1] 0",
        "II_ERROR[loss](0.1) 0 1",
        "HERALDED_ERASE[loss_check](0.1) 0",
    ],
)
def test_what_has_no_meaning_under_loss_is_named(line):
    with pytest.raises(ValueError, match=line.split()[0].split("[")[0] + ".* no defined meaning"):
        hf.sample(PLAIN + stim.Circuit(line), 1)


def test_simulate_sinter_and_the_commands(tmp_path, capsys):
    settings = {
        "noise": "circuit",
        "rounds": 3,
        "error_rate": 0.003,
        "loss_rate": 0.02,
        "loss_check_every": 2,
    }
    events, flips, lost = hf.sample(PLAIN, 3000, seed=4)
    expected, out = wrong(hf.CircuitDecoder(PLAIN), events, flips, lost), tmp_path / "rows.csv"
    hf.simulate(TINY, shots=333, out=out, **settings)
    found = hf.simulate(TINY, shots=3000, out=out, **settings).failures
    assert found == hf.simulate(PLAIN, shots=3000, workers=1, gaps=True).failures
    assert read_results(out)[0].metadata["loss_check_every"] == 2
    task = sinter.Task(circuit=PLAIN, decoder="hgp_fast_loss")
    theirs = samplers()["hgp_fast_loss"].compiled_sampler_for_task(task).sample(3000).errors
    assert max(abs(found - expected), abs(theirs - expected)) < 5 * math.sqrt(2 * expected)
    assert hf.simulate(PLAIN, error_rate=0.0003, shots=3000).failures < expected / 10
    PLAIN.to_file(tmp_path / "loss.stim")
    for name, rows in (("events", events), ("flips", flips), ("lost", lost)):
        (tmp_path / f"{name}.b8").write_bytes(pack(rows).tobytes())
    flags = f"decode {tmp_path}/loss.stim -i {tmp_path}/events.b8 --observables {tmp_path}/flips.b8"
    main([*flags.split(), "--lost", f"{tmp_path}/lost.b8"])
    assert f"{expected} failures" in capsys.readouterr().err
