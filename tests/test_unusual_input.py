"""Ordinary input works however it is written, and huge input is refused in one line."""

import gzip
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import numpy as np
import pytest
import sinter
import stim

import hgp_fast as hf
from hgp_fast.sinter import SinterSampler

END = "M 0\nOBSERVABLE_INCLUDE(0) rec[-1]\n"
TAGGED = "X_ERROR(0.1) 0 1\nM 0 1\nDETECTOR[layer L1] rec[-1] rec[-2]\n" + END


def test_a_tag_is_free_text(cli):
    Path("c.stim").write_text(TAGGED)
    status, out, err = cli("simulate c.stim --shots 100")
    assert status == 0 and "1 detectors" in out + err


@pytest.mark.parametrize(
    "text",
    [
        "REPEAT 200000 {\nX_ERROR(0.001) 0\nM 0\nDETECTOR rec[-1]\n}\n",
        "REPEAT 5000000 {\nX_ERROR(0.001) 0\nMR 0\nDETECTOR rec[-1]\n}\n",
        "X_ERROR(0.1) 0\n" + "[" * 400_000 + "\n",
    ],
    ids=["no reset", "many detectors", "open brackets"],
)
def test_huge_circuits_are_refused(cli, text):
    Path("big.stim").write_text(text + END)
    status, _, err = cli("simulate big.stim --shots 10")
    assert status > 0 and err.count("\n") == 1 and len(err) < 500


@pytest.mark.parametrize("command", ["simulate", "estimate", "circuit --rounds 2 -o c.stim"])
@pytest.mark.parametrize("number", ["9" * 400, "0." + "0" * 400 + "1e999"], ids=["whole", "real"])
def test_a_huge_rate_is_refused(cli, command, number):
    status, _, err = cli(f"{command} hamming.txt -p {number}")
    assert status > 0 and err.count("\n") == 1


def test_a_huge_rate_raises_value_error():
    code = hf.HgpCode([[1, 1]])
    for call in (hf.simulate, hf.estimate, hf.Decoder, hf.PauliDecoder):
        with pytest.raises(ValueError, match="error_rate"):
            call(code, error_rate=10**400)


@pytest.mark.parametrize("name", ["cost $\\x$", "_mine", "bp $5 or $10"])
def test_names_reach_the_legend_as_typed(cli, name):
    rows = [
        sinter.TaskStats(strong_id=f"{p}", decoder=name, json_metadata={"p": p}, shots=99, errors=9)
        for p in (0.01, 0.02)
    ]
    Path("r.csv").write_text("\n".join([sinter.CSV_HEADER, *(r.to_csv_line() for r in rows), ""]))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert cli("plot rates r.csv -o r.svg")[0] == 0
    assert f">{name}<" in Path("r.svg").read_text()


def test_an_output_named_gz_is_compressed(cli):
    Path("c.stim").write_text(TAGGED)
    Path("events.01").write_text("0\n1\n")
    for name in ("x", "x.gz"):
        assert cli(f"decode c.stim -i events.01 -o {name}")[0] == 0
    assert gzip.decompress(Path("x.gz").read_bytes()) == Path("x").read_bytes() != b""


def test_a_pool_that_was_shut_down():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(ConnectionError):
        hf.simulate(stim.Circuit(TAGGED), shots=10, executor=pool)


def test_more_shots_than_memory_holds_raise():
    circuit = hf.memory_circuit(hf.HgpCode([[1, 1]]), rounds=100, error_rate=0.01)
    with pytest.raises(MemoryError, match="expected fewer at a time"):
        hf.sample(circuit, 10**12, bit_packed=True)


@pytest.mark.parametrize("loss", [0, 0.01])
def test_shots_in_blocks_are_all_filled(loss, monkeypatch):
    monkeypatch.setattr("hgp_fast._sampling.shots._BLOCK_BITS", 1)
    circuit = hf.memory_circuit(hf.HgpCode([[1, 1]]), rounds=30, error_rate=0.2, loss_rate=loss)
    events = hf.sample(circuit, 2500, seed=1).events
    assert len(np.unique(events, axis=0)) == 2500 and events.any(axis=1).all()


def test_an_inverted_herald_is_one_fault():
    circuit = stim.Circuit(
        "HERALDED_ERASE(0.1) !0\nDETECTOR rec[-1]\nX_ERROR(0.1) 0 1\nM 0 1\n"
        "DETECTOR rec[-1] rec[-2]\nOBSERVABLE_INCLUDE(0) rec[-1]"
    )
    assert len(hf.lightest_logical(circuit)) == 2


def test_the_models_own_rates_in_float32_change_nothing():
    circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=2, error_rate=0.004)
    decoder, events = hf.CircuitDecoder(circuit), hf.sample(circuit, 50, seed=1).events
    own = np.float32([each.args_copy()[0] for each in decoder.error_model if each.type == "error"])
    found = decoder.predict_batch(events, error_rate=own, return_gaps=True)[1]
    assert (found == decoder.predict_batch(events, return_gaps=True)[1]).all()


@pytest.mark.parametrize("settings", [{"min_gap": 3}, {"method": "ssf"}, {"commit": 2}])
def test_a_sampler_checks_its_settings_when_it_is_made(settings):
    with pytest.raises((TypeError, ValueError)):
        SinterSampler(**settings)
