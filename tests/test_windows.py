"""Sliding windows and streams."""

import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import pack, repetition

import hgp_fast as hf
from hgp_fast._cli import main
from hgp_fast._sampling.rows import read_results
from hgp_fast.sinter import SinterDecoder

CODE = hf.HgpCode(hf.peg(12, 3, 4, seed=1))
SMALL = hf.HgpCode(repetition(4))


def surface(rounds, rate=0.004, distance=5):
    noise = {"after_clifford_depolarization": rate, "before_measure_flip_probability": rate}
    return stim.Circuit.generated(
        "surface_code:rotated_memory_z", distance=distance, rounds=rounds, **noise
    )


def without_coordinates(circuit):
    bare = stim.Circuit()
    for step in circuit.flattened():
        bare.append(
            step.name, step.targets_copy(), [] if step.name == "DETECTOR" else step.gate_args_copy()
        )
    return bare


def sampled(circuit, shots):
    return circuit.compile_detector_sampler(seed=5).sample(shots, separate_observables=True)


def wrong(predictions, flips):
    return int((predictions != flips).any(axis=1).sum())


CIRCUITS = {
    "linked": hf.memory_circuit(CODE, rounds=19, error_rate=0.002),
    "one basis": hf.memory_circuit(SMALL, rounds=25, error_rate=0.004, both_bases=False),
    "heralded": hf.memory_circuit(SMALL, rounds=20, error_rate=0.012, erasure_fraction=0.7),
    "unlinked": hf.memory_circuit(SMALL, rounds=24, error_rate=0.02, noise="phenomenological"),
    "fragile": hf.memory_circuit(hf.HgpCode(hf.peg(16, 3, 4, seed=3)), rounds=9, error_rate=0.001),
    "whole": surface(40, distance=3),
    "surface": surface(41),
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_windows_fail_about_as_often_as_the_whole_shot(name):
    circuit = CIRCUITS[name]
    events, flips = sampled(circuit, 300 if name in ("linked", "fragile") else 1500)
    whole = wrong(hf.CircuitDecoder(circuit).predict_batch(events), flips)
    found, converged = hf.CircuitDecoder(circuit, window=6).predict_batch(
        events, return_converged=True
    )
    assert converged.all() and whole < len(events) / 4
    assert wrong(found, flips) <= 1.15 * whole + 2 * math.sqrt(whole + 1)


@pytest.mark.parametrize(
    "name, sizes",
    [*((name, (6, 3)) for name in CIRCUITS), ("heralded", (4, 1)), ("surface", (3, 2))],
)
def test_any_pushes_and_a_model_written_out_give_the_bits_of_predict(name, sizes):
    circuit, rng = CIRCUITS[name], np.random.default_rng(0)
    settings = {"window": sizes[0], "commit": sizes[1]}
    decoder, events = hf.CircuitDecoder(circuit, **settings), sampled(circuit, 20)[0]
    expected = decoder.predict_batch(events)
    flat = hf.CircuitDecoder(decoder.error_model, **settings)
    np.testing.assert_array_equal(flat.predict_batch(events, threads=2), expected)
    for shots, own, count in [(None, events[0], 1), (None, events[0], 300), (20, events, 9)]:
        stream, rounds = decoder.stream(shots), []
        for piece in np.split(own, np.sort(rng.integers(own.shape[-1], size=count)), axis=-1):
            stream.push(piece)
            rounds.append(stream.committed_rounds)
        np.testing.assert_array_equal(stream.finish(), expected if shots else expected[0])
        assert rounds == sorted(rounds) and f"{rounds[-1]} rounds" in repr(decoder)
    assert (decoder.predict(events[3]) == expected[3]).all()


def test_a_window_as_long_as_the_circuit_is_no_window():
    circuit = hf.memory_circuit(CODE, rounds=3, error_rate=0.004)
    plain, events = hf.CircuitDecoder(circuit), sampled(circuit, 60)[0]
    expected = plain.predict_batch(events, return_gaps=True)
    found = hf.CircuitDecoder(circuit, window=3).predict_batch(events, return_gaps=True)
    assert (found[0] == expected[0]).all() and (found[1] == expected[1]).all()
    stream = plain.stream(60)
    stream.push(events)
    assert (stream.finish() == expected[0]).all() and stream.committed_rounds == 4


def test_a_window_commits_the_exact_answer_of_a_chain():
    """Time runs along it, so a window sees a string that ends in the past, or in its future."""
    lines = ["error(0.01) D0 L0", "repeat 99 {", "error(0.01) D0 D1", "shift_detectors 1", "}"]
    decoder = hf.CircuitDecoder(stim.DetectorErrorModel("\n".join(lines)), window=6, commit=2)
    events = np.zeros((4, 100), dtype=bool)
    events[0, 1] = events[1, [1, 2]] = events[2, [0, 50, 53]] = events[3, 99] = True
    flips, converged = decoder.predict_batch(events, return_converged=True)
    assert flips.ravel().tolist() == [1, 0, 1, 0] and converged.tolist() == [1, 1, 1, 0]


@pytest.mark.parametrize(
    "circuit, words",
    [
        (surface(12), "13 rounds by coordinate 2"),
        (without_coordinates(surface(12)), "13 rounds by the faults"),
        (hf.memory_circuit(CODE, rounds=8, error_rate=1e-3), "9 rounds by coordinate 0"),
        (
            without_coordinates(hf.memory_circuit(CODE, rounds=8, error_rate=1e-3)),
            "9 rounds by the",
        ),
        (without_coordinates(CIRCUITS["heralded"]), "21 rounds by the faults"),
        (without_coordinates(CIRCUITS["unlinked"]), "25 rounds by the faults"),
    ],
    ids=range(6),
)
def test_rounds_are_found(circuit, words):
    assert words in repr(hf.CircuitDecoder(circuit, window=4))


def test_rounds_are_found_in_circuits_of_qldpc_and_quits():
    qldpc, quits = map(pytest.importorskip, ("qldpc", "quits"))
    seed = hf.peg(12, 3, 4, seed=1).toarray().astype(int)
    noise = qldpc.circuits.DepolarizingNoiseModel(1e-3)
    theirs = pytest.importorskip("quits.qldpc_code").HgpCode(seed, seed)
    for circuit in (
        qldpc.circuits.get_memory_experiment(
            qldpc.codes.HGPCode(seed), num_rounds=8, noise_model=noise
        ),
        theirs.build_circuit("zxcoloration", quits.ErrorModel(*[1e-3] * 4), 7),
    ):
        assert " 9 rounds" in repr(hf.CircuitDecoder(circuit, window=4))


def test_detector_rounds_override_those_found_in_any_order():
    circuit = surface(10)
    model, (events, flips) = circuit.detector_error_model().flattened(), sampled(circuit, 500)
    rounds = np.array([each[2] for each in model.get_detector_coordinates().values()])
    place, shuffled = np.random.default_rng(0).permutation(len(rounds)), stim.DetectorErrorModel()
    for error in (each for each in model if each.type == "error"):
        targets = [
            stim.target_relative_detector_id(int(place[t.val]))
            if t.is_relative_detector_id()
            else t
            for t in error.targets_copy()
        ]
        shuffled.append("error", error.args_copy(), targets)
    decoder = hf.CircuitDecoder(shuffled, window=5, detector_rounds=rounds[place.argsort()])
    assert "11 rounds as given" in repr(decoder)
    assert (
        wrong(pickle.loads(pickle.dumps(decoder)).predict_batch(events[:, place.argsort()]), flips)
        < 20
    )


def test_a_long_fault_names_the_least_window():
    model = stim.DetectorErrorModel(
        "".join(f"error(0.1) D{d} D{d + 1}\ndetector({d}) D{d}\n" for d in range(20))
    )
    model += stim.DetectorErrorModel("error(0.1) D3 D9 L0\ndetector(20) D20")
    with pytest.raises(ValueError, match=r"spans 7 rounds.*window=9 or more"):
        hf.CircuitDecoder(model, window=6, commit=3)
    assert hf.CircuitDecoder(model, window=9, commit=3).predict(np.isin(range(21), [3, 9])) == 1


@pytest.mark.parametrize("name", ["surface", "heralded"])
def test_windows_take_priors_for_each_shot(name):
    decoder, rng = hf.CircuitDecoder(CIRCUITS[name], window=6), np.random.default_rng(1)
    model = decoder.error_model
    plain = np.array([each.args_copy()[0] for each in model if each.type == "error"])
    events, flips, errors = model.compile_sampler(seed=1).sample(1000, return_errors=True)
    usual = decoder.predict_batch(events)
    assert (decoder.predict_batch(events, error_rate=plain) == usual).all()
    hints = sp.csr_matrix((errors | (rng.random(errors.shape) < 0.001)) * 0.3)
    assert wrong(decoder.predict_batch(events, error_rate=hints), flips) < 0.3 * wrong(usual, flips)


def test_wrong_counts_leave_a_stream_usable():
    decoder, [events] = hf.CircuitDecoder(surface(9), window=4), sampled(surface(9), 1)[0]
    stream = decoder.stream()
    stream.push(events[:200])
    with pytest.raises(ValueError, match="200 events were pushed; expected 216"):
        stream.finish()
    with pytest.raises(ValueError, match="would make 217; expected 216"):
        stream.push(events[-17:])
    for bad in ([2], [[0]], 1):
        with pytest.raises(ValueError, match="events must"):
            stream.push(bad)
    stream.push(events[200:])
    assert (stream.finish() == decoder.predict(events)).all() and stream.converged


def test_what_a_window_cannot_do_is_refused_in_words():
    decoder, events = hf.CircuitDecoder(surface(9), window=4), np.zeros(216)
    for call in (
        lambda: decoder.predict(events, return_gap=True),
        lambda: hf.simulate(surface(9), window=4, gaps=True),
        lambda: SinterDecoder(window=4, min_gap=1),
    ):
        with pytest.raises(ValueError, match="the whole shot"):
            call()
    for settings, words in [
        ({"commit": 2}, "expected window="),
        ({"window": 2, "commit": 3}, "commit must"),
        ({"window": 4, "detector_rounds": [0, 1]}, "each of the 216 detectors"),
        ({"window": 4, "detector_rounds": [0.5] * 216}, "whole number"),
    ]:
        with pytest.raises(ValueError, match=words):
            hf.CircuitDecoder(surface(9), **settings)
    with pytest.raises(ValueError, match="pass window="):
        hf.CircuitDecoder(surface(10**9))


def test_a_billion_rounds_need_no_more_than_a_few():
    decoder = hf.CircuitDecoder(surface(10**9), window=6)
    assert "1000000001 rounds" in repr(decoder) and len(pickle.dumps(decoder)) < 10**6
    stream = decoder.stream()
    stream.push(np.zeros(24_000, dtype=bool))
    assert stream.committed_rounds == 996 and not stream.flips.any()


@pytest.mark.parametrize("name", ["one basis", "heralded", "whole"])
def test_simulate_streams_shots_that_fail_as_often_as_stims(name, tmp_path):
    circuit, out = CIRCUITS[name], tmp_path / "rows.csv"
    events, flips = sampled(circuit, 4000)
    compiled = SinterDecoder(window=6).compile_decoder_for_dem(
        dem=circuit.detector_error_model(approximate_disjoint_errors=True)
    )
    expected = wrong(
        compiled.decode_shots_bit_packed(bit_packed_detection_event_data=pack(events)), pack(flips)
    )
    hf.simulate(circuit, window=6, shots=700, out=out)
    found = hf.simulate(circuit, window=6, shots=4000, out=out).failures
    assert found == hf.simulate(circuit, window=6, commit=3, shots=4000, workers=1).failures
    assert expected > 30 and abs(found - expected) < 4 * math.sqrt(2 * expected)
    hf.simulate(circuit, window=5, shots=10, out=out)
    assert [row.metadata["window"] for row in read_results(out)] == [6, 5]


def test_the_commands_slide_and_answer_a_pipe_before_the_shot_ends(tmp_path, capsys):
    circuit, path = surface(9, 0.01), tmp_path / "memory.stim"
    circuit.to_file(path)
    events = sampled(circuit, 30)[0]
    expected = hf.CircuitDecoder(circuit, window=4).predict_batch(events).ravel().tolist()
    (tmp_path / "shots.b8").write_bytes(pack(events).tobytes())
    (tmp_path / "rounds").write_text(
        json.dumps([0] * 12 + [*np.arange(1, 9).repeat(24).tolist()] + [9] * 12)[1:-1]
    )
    flags = ["decode", str(path), "--window", "4", "-i", str(tmp_path / "shots.b8")]
    main([*flags, "--detector-rounds", str(tmp_path / "rounds")])
    assert list(map(int, capsys.readouterr().out.split())) == expected
    main([*flags, "--stream"])
    lines = np.array(capsys.readouterr().out.split(), dtype=int).reshape(30, -1, 2)
    assert (lines[:, :, 0] == [2, 4, 6, 10]).all() and lines[:, -1, 1].tolist() == expected
    main(["simulate", str(path), "--window", "4", "--shots", "50"])
    assert "windows of 4 rounds that commit 2" in capsys.readouterr().out
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(
        [sys.executable, "-m", "hgp_fast", *flags[:4], "--stream"], **pipes
    ) as run:
        run.stdin.write((events[0, :100].astype("u1") + ord("0")).tobytes())
        run.stdin.flush()
        assert run.stdout.readline() == b"2 %d\n" % lines[0, 0, 1]
        assert b"100 events were pushed; expected 216" in run.communicate()[1] and run.returncode


def test_a_window_as_long_as_the_circuit_counts_gaps_too():
    plain, found = (
        hf.simulate(surface(4, 0.01), window=6, shots=900, gaps=g) for g in (False, True)
    )
    assert found.failures == plain.failures > 2 * found.post_selected(discard=0.3).failures


def test_a_noiseless_circuit_slides_without_a_warning(recwarn):
    circuit = hf.memory_circuit(SMALL, rounds=50, error_rate=0)
    assert hf.simulate(circuit, window=6, shots=10).failures == 0 and not recwarn.list
