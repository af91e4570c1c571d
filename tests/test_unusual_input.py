"""Ordinary input works however it is written, and huge input is refused in one line."""

import gzip
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest
import sinter
import stim

import hgp_fast as hf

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
