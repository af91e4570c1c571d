"""Every pair of features works, and gives right answers, or is refused as the table says."""

import ctypes
import re
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import ROOT, pack, repetition

import hgp_fast as hf
from hgp_fast._cli import main
from hgp_fast._core.features import APART, FEATURES, REFUSED, manual_table
from hgp_fast.native import capsule

SHOTS = 100
Call = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 3)
LossCall = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * 4)
Push = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_size_t)


class Native(ctypes.Structure):
    """As in hgp_fast.h."""

    _fields_ = (
        *((name, ctypes.c_size_t) for name in ("detectors", "observables", "state")),
        *((name, Call) for name in ("predict", "predict_packed")),
        ("push", Push),
        ("settled", ctypes.c_void_p),
        ("finish", ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)),
        ("measurements", ctypes.c_size_t),
        *((name, LossCall) for name in ("with_loss", "with_loss_packed")),
        ("push_lost", Push),
    )


def circuit_with(features):
    circuit = hf.memory_circuit(
        hf.CssCode(np.zeros((0, 5)), repetition(5)),
        rounds=9,
        error_rate=0.012,
        erasure_fraction=0.5 * ("heralds" in features),
        loss_rate=0.004 * ("loss" in features),
    )
    likely = stim.Circuit("X_ERROR(0.99) 0" * ("likely errors" in features))
    at = next(at for at, step in enumerate(circuit) if step.name == "TICK")
    return circuit[:at] + likely + circuit[at:]


def natively(decoder, events, lost, streamed):
    owner, pointer = capsule(decoder), ctypes.pythonapi.PyCapsule_GetPointer
    pointer.restype, pointer.argtypes = ctypes.c_void_p, (ctypes.py_object, ctypes.c_char_p)
    native = Native.from_address(pointer(owner, b"hgp_fast.circuit_decoder"))
    found, state = np.zeros((len(events), 1), np.uint8), native.state
    for own, reports, flips in zip(events, lost, found, strict=True):
        addresses = [each.ctypes.data for each in (own, reports, flips)]
        if streamed:
            native.push(state, addresses[0], len(own))
            assert not native.measurements or native.finish(state, addresses[2]) == -3
            native.push_lost(state, addresses[1], native.measurements)
            assert native.finish(state, addresses[2]) == 1
        elif native.measurements:
            assert native.predict(state, *addresses[::2]) == -3
            rows = [pack(own), pack(reports), np.zeros(1, np.uint8)]
            assert native.with_loss_packed(state, *(each.ctypes.data for each in rows)) == 1
            assert native.with_loss(state, *addresses) == 1 and rows[2] == flips
        else:
            assert native.predict(state, *addresses[::2]) == 1
    return found


def by_command(circuit, features, shots, capsys):
    circuit.to_file("m.stim")
    Path("e.b8").write_bytes(pack(shots.events).tobytes())
    flags = {"gaps": "--gaps g.txt", "explain": "--errors e.txt", "stream": "--stream"}
    if main(["decode", "m.stim", "-i", "e.b8", *" ".join(map(flags.get, features)).split()]):
        raise ValueError(capsys.readouterr().err)
    assert all(Path(name).read_text().count("\n") == SHOTS for name in ("g.txt", "e.txt"))
    return np.array(capsys.readouterr().out.split(), dtype=int)[:, None]


def attempt(features, capsys):
    circuit, window = circuit_with(features), {"window": 4} if "window" in features else {}
    if "distance" in features:
        assert len(hf.lightest_logical(circuit)) == 5
        return
    if "estimate" in features:
        gap = {"min_gap": 1} if "gaps" in features else {}
        found = hf.estimate(circuit, error_rate=0.012, precision=2, **window, **gap)
        counted = hf.simulate(circuit, shots=20_000, seed=1, gaps=bool(gap), **window)
        counted = counted.post_selected(**gap) if gap else counted
        assert found.interval[0] < counted.interval[1] and counted.interval[0] < found.interval[1]
        return
    if "simulate" in features:
        stats = hf.simulate(circuit, shots=2000, gaps="gaps" in features, **window)
        assert 0 < stats.failures < 200 and bool(stats.gap_counts) == ("gaps" in features)
        return
    decoder, shots = hf.CircuitDecoder(circuit, **window), hf.sample(circuit, SHOTS, seed=1)
    events, given = shots.events.view(np.uint8), {"lost": shots.lost}
    if "shot priors" in features:
        shape = SHOTS, decoder.error_model.num_errors
        given["error_rate"] = 0.05 * sp.random(*shape, 0.2, "csr", random_state=1)
    expected = found = decoder.predict_batch(events, **given)
    assert (expected != shots.flips).sum() < 0.15 * SHOTS
    if len({"gaps", "explain", "stream"} & set(features)) == 2:
        found = by_command(circuit, features, shots, capsys)
    elif "native" in features:
        found = natively(decoder, events, shots.lost.view(np.uint8), "stream" in features)
    elif "gaps" in features:
        found, gaps = decoder.predict_batch(events, return_gaps=True, **given)
        assert gaps.mean() > 1
    elif "explain" in features:
        errors = decoder.explain_batch(events, **given).toarray() > 0
        sampler = decoder.error_model.compile_sampler()
        replayed, found, _ = sampler.sample(SHOTS, recorded_errors_to_replay=errors)
        assert (replayed == events).all()
    elif "stream" in features:
        stream, pieces = decoder.stream(SHOTS), (np.array_split(each, 5, 1) for each in shots[::2])
        for own, lost in zip(*pieces, strict=True):
            stream.push(own, **given | {"lost": lost})
        found = stream.finish()
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("pair", sorted(set(combinations(FEATURES, 2)) - APART), ids="+".join)
def test_a_pair(pair, capsys):
    if pair in REFUSED:
        with pytest.raises(ValueError, match=re.escape(REFUSED[pair])):
            attempt(pair, capsys)
    else:
        attempt(pair, capsys)


@pytest.mark.parametrize("job", ["explain", "stream", "native", "simulate"])
def test_a_window_with_all_that_it_takes(job, capsys):
    priors = ["shot priors"] * (job in ("explain", "stream"))
    attempt(["window", "loss", "heralds", *priors, job], capsys)


def test_the_manual_has_the_table():
    assert REFUSED.keys() | APART <= set(combinations(FEATURES, 2))
    assert manual_table() in (ROOT / "docs" / "features.md").read_text()
