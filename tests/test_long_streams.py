"""Streams with priors, and with loss for any number of rounds."""

from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import pack, repetition

import hgp_fast as hf

CODE = hf.HgpCode(repetition(4))


def lossy(rounds, pulse="", every=2):
    circuit = hf.memory_circuit(
        CODE, rounds=rounds, error_rate=0.002, loss_rate=0.004, loss_check_every=every
    )
    return stim.Circuit(str(circuit).replace("TICK", pulse))


def turned(circuit):
    """With SQRT_Y for H, which leaves a Pauli in every round."""
    lines = []
    for name, *pairs in map(str.split, str(circuit).split("\n")):
        around = [" ".join(["SQRT_Y", *pairs[1::2]])] * (name == "CX")
        lines += [*around, " ".join(["CZ" if around else name, *pairs]), *around]
    return stim.Circuit("\n".join(lines))


@pytest.mark.parametrize(
    "circuit",
    [
        lossy(101),
        lossy(61, "Y 0 1 2 3 5 8 13 27 33", 1),
        turned(lossy(53, every=1)),
        lossy(160, every=3),
    ],
    ids=range(4),
)
def test_a_loop_with_loss_is_sampled_and_decoded_as_if_written_out(circuit):
    shots = hf.sample(circuit, 70, seed=1)
    # Nested in a loop of one repeat, it is written out, and no two of its instructions fuse.
    written_out = stim.Circuit(f"REPEAT 1 {{\n{circuit}\n}}")
    for found, expected in zip(shots, hf.sample(written_out, 70, seed=1), strict=True):
        np.testing.assert_array_equal(found, expected)
    decoder = hf.CircuitDecoder(circuit, window=6)
    assert decoder._packed._tables.cycles
    found = decoder.predict_batch(shots.events, lost=shots.lost)
    errors = decoder.explain_batch(shots.events, lost=shots.lost).toarray() > 0
    replayed = decoder.error_model.compile_sampler().sample(70, recorded_errors_to_replay=errors)
    assert (replayed[1] == found).all() and (found != shots.flips).sum() < 25


def test_a_billion_lossy_rounds_need_no_more_than_a_few():
    decoder, shots = hf.CircuitDecoder(lossy(10**9), window=6), hf.sample(lossy(300), 1, seed=1)
    stream = decoder.stream()
    stream.push(shots.events[0, :-100], lost=shots.lost[0, :-100])
    assert "1000000001 rounds" in repr(decoder) and stream.committed_rounds > 280
    stats = hf.simulate(lossy(2000), window=6, shots=8, workers=1)
    assert stats.shots == 8 and not stats.halts


@pytest.mark.parametrize("kind", ["01", "b8"])
def test_the_command_streams_with_a_file_of_reports(kind, cli):
    circuit = lossy(14)
    shots = hf.sample(circuit, 20, seed=2)
    expected = hf.CircuitDecoder(circuit, window=4).predict_batch(shots.events, lost=shots.lost)
    circuit.to_file("m.stim")
    for name, rows in (("events", shots.events), ("lost", shots.lost), ("few", shots.lost[:-1])):
        text = b"".join((row + np.uint8(48)).tobytes() + b"\n" for row in rows)
        Path(f"{name}.{kind}").write_bytes(text if kind == "01" else pack(rows).tobytes())
    command = f"decode m.stim --window 4 --stream -i events.{kind} --lost "
    lines = np.array(cli(f"{command}lost.{kind}")[1].split(), dtype=int).reshape(20, -1, 2)
    assert (lines[:, :, 0] == [2, 4, 6, 8, 10, 15]).all() and (lines[:, -1, 1:] == expected).all()
    assert "fewer shots" in cli(f"{command}few.{kind}")[2]


@pytest.mark.parametrize("window", [None, 6])
@pytest.mark.parametrize("erased", [0, 0.5])
def test_priors_may_come_round_by_round(window, erased):
    circuit = hf.memory_circuit(
        CODE, rounds=30, error_rate=0.006 + erased / 100, erasure_fraction=erased
    )
    decoder, rng = hf.CircuitDecoder(circuit, window=window), np.random.default_rng(0)
    model = decoder.error_model
    events, flips, errors = model.compile_sampler(seed=1).sample(60, return_errors=True)
    hints = (errors & (rng.random(errors.shape) < 0.5)) * rng.choice([0.3, 0.9], errors.shape)
    targets = (each.targets_copy() for each in model if each.type == "error")
    firsts = np.array([min(t.val for t in own if t.is_relative_detector_id()) for own in targets])
    expected = decoder.predict_batch(events, error_rate=sp.csr_matrix(hints))
    assert (expected != flips).sum() < (decoder.predict_batch(events) != flips).sum()
    stream = decoder.stream(60)
    for own in np.array_split(np.arange(events.shape[1]), 17):
        stream.push(events[:, own], error_rate=sp.csr_matrix(hints * np.isin(firsts, own)))
    np.testing.assert_array_equal(stream.finish(), expected)


def test_priors_may_begin_late_but_not_too_late():
    decoder = hf.CircuitDecoder(hf.memory_circuit(CODE, rounds=40, error_rate=0.006), window=6)
    model = decoder.error_model
    events, _, errors = model.compile_sampler(seed=1).sample(50, return_errors=True)
    hints = sp.csr_matrix(errors * 0.3 * (np.arange(model.num_errors) > 0.7 * model.num_errors))
    stream = decoder.stream(50)
    stream.push(events[:, :480])
    with pytest.raises(ValueError, match="error_rate must have shape"):
        stream.push(events[:, 480:], error_rate=[0.1])
    stream.push(events[:, 480:], error_rate=hints)
    assert (stream.finish() == decoder.predict_batch(events, error_rate=hints)).all()
    with pytest.warns(UserWarning, match="comes too late"):
        stream.push(events[:, :0], error_rate=sp.csr_matrix(errors * 0.3))
