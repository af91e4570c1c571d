"""Circuits, shots and results as stim's users bring them."""

import csv
import gzip
import io
from pathlib import Path

import numpy as np
import pytest
import stim
from helpers import pack

import hgp_fast as hf
from hgp_fast._circuits.shots import FORMATS, ShotShape, read_shots
from hgp_fast._sampling.rows import read_results

CIRCUIT = stim.Circuit.generated(
    "repetition_code:memory", distance=5, rounds=3, before_round_data_depolarization=0.2
)
EVENTS, FLIPS = CIRCUIT.compile_detector_sampler(seed=0).sample(192, separate_observables=True)
PREDICTIONS = hf.CircuitDecoder(CIRCUIT).predict_batch(EVENTS)
FAILURES = int((PREDICTIONS != FLIPS).sum())


def written(kind, detectors=EVENTS, observables=FLIPS[:, :0]):
    stim.write_shot_data_file(
        data=np.hstack([detectors, observables]),
        path="scratch",
        format=kind,
        num_detectors=detectors.shape[1],
        num_observables=observables.shape[1],
    )
    return Path("scratch").read_bytes()


@pytest.fixture
def decode(cli):
    def decode(name, data, flags=""):
        CIRCUIT.to_file("c.stim")
        Path(name).write_bytes(data)
        status, _, err = cli(f"decode c.stim -i {name} -o out {flags}")
        if status == 0:
            assert Path("out").read_text().split() == [str(bit) for [bit] in PREDICTIONS]
        else:
            assert err.count("\n") == 1
        return status, err

    return decode


class Trickle(io.RawIOBase):
    """A pipe that delivers a few bytes at a time."""

    def __init__(self, data):
        self.data = io.BytesIO(data)

    def readable(self):
        return True

    def readinto(self, room):
        return self.data.readinto(memoryview(room)[:7])


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("bits", [1, 8, 10, 48, 255, 256, 700])
def test_every_format_and_width_reads_as_stim_wrote_it(kind, bits):
    rng = np.random.default_rng(bits)
    shots = rng.random((64, bits)) < rng.choice([0, 0.002, 0.5, 1], (64, 1))
    data = written(kind, shots, shots[:, :0])
    crlf = (
        data
        if kind in ("b8", "r8", "ptb64")
        else data.replace(b"\n", b"\r\n").decode().encode("utf-16")
    )
    for file in (io.BytesIO(data), Trickle(crlf), Trickle(gzip.compress(data))):
        rows = np.vstack(list(read_shots(file, None, kind, ShotShape(bits))))
        np.testing.assert_array_equal(rows, pack(shots))


@pytest.mark.parametrize("kind", FORMATS)
def test_the_suffix_names_the_format_and_observables_are_counted(decode, kind):
    report = (0, f"192 shots, 0 halts, {FAILURES} failures\n")
    assert FAILURES and decode(f"in.{kind}.gz", gzip.compress(written(kind))) == (
        0,
        "192 shots, 0 halts\n",
    )
    assert decode(f"in.{kind}", written(kind, EVENTS, FLIPS), "--appended-observables") == report
    Path("flips").write_bytes(written(kind, EVENTS[:, :0], FLIPS))
    assert decode("in", written(kind), f"--in-format {kind} --observables flips") == report
    for count, word in ((128, "fewer"), (256, "more")):
        Path("flips.b8").write_bytes(bytes(count))
        assert (
            f"has {word} shots" in decode(f"in.{kind}", written(kind), "--observables flips.b8")[1]
        )


@pytest.mark.parametrize("kind", ["01", "dets", "hits"])
def test_text_with_carriage_returns_and_text_taken_for_bytes(decode, kind):
    assert decode(f"in.{kind}", written(kind).replace(b"\n", b"\r"))[0] == 0
    for data in (
        written(kind),
        written(kind).decode().encode("utf-16"),
        gzip.compress(written(kind)),
    ):
        for binary in ("b8", "r8", "ptb64"):
            assert f"looks like {kind} text" in decode("in", data, f"--in-format {binary}")[1]


def test_files_that_earlier_releases_read_and_wrote(decode, cli):
    assert decode("in.b8", written("01"))[0] == 0
    assert decode("in.dets", written("dets", EVENTS, FLIPS))[0] == 0
    err = cli("decode c.stim -i in.b8 -o out.b8")[2]
    assert (
        "warning: out.b8 gets 01 text" in err
        and Path("out.b8").read_text() == Path("out").read_text()
    )


@pytest.mark.parametrize(
    "name, data, message",
    [
        ("in.01", b"0" * 17 + b"\n", "--appended-observables"),
        ("in.dets", b"shot D16\n", "line 1: expected an index below 16"),
        ("in.dets", b"shot\nshot M0\n", "line 2: expected a detector"),
        ("in.hits", b"1,1\n", "repeated"),
        ("in.hits", b"-1\n", "expected an index"),
        ("in.r8", b"\x10\x11", "shot 2: a run goes past"),
        ("in.r8", b"\x03", "ends before"),
        ("in.ptb64", bytes(100), "expected 128 bytes"),
        ("in.b8", gzip.compress(bytes(1000))[:-9], "gzip data is damaged"),
        ("in.b8", b"\x93NUMPY" + bytes(10), ".npy"),
    ],
    ids=range(10),
)
def test_broken_shots_are_named(decode, name, data, message):
    assert message in decode(name, data)[1]


@pytest.mark.parametrize("name", ["model", "model.txt", "model.stim.gz", "model.dem"])
@pytest.mark.parametrize("source", [CIRCUIT, CIRCUIT.detector_error_model()], ids=["stim", "dem"])
def test_models_go_by_their_contents(cli, name, source):
    data = str(source).encode()
    Path(name).write_bytes(gzip.compress(data) if name.endswith("gz") else data)
    cells = cli(f"simulate {name} --shots 500")[1].splitlines()[2].split()
    assert int(cells[4]) == hf.simulate(type(source)(str(source)), shots=500).logical_errors > 0


def test_the_size_limit_holds_after_decompression(cli, monkeypatch):
    monkeypatch.setattr("hgp_fast._files.MAX_FILE_BYTES", 10_000)
    Path("c.stim.gz").write_bytes(gzip.compress(b"TICK\n" * 10_000))
    assert "larger than the limit" in cli("simulate c.stim.gz")[2]


@pytest.mark.parametrize("separator, word", [(";", "semicolons"), ("\t", "tabs")])
def test_results_saved_with_other_separators_open_but_take_no_more(separator, word):
    hf.simulate(CIRCUIT, shots=300, out="r.csv", gaps=True)
    with open("r.csv") as source, open("again.csv", "w") as target:
        csv.writer(target, delimiter=separator).writerows(csv.reader(source))
    before = Path("again.csv").read_bytes()
    assert read_results("again.csv") == read_results("r.csv")
    with pytest.raises(ValueError, match=word):
        hf.simulate(CIRCUIT, shots=400, out="again.csv")
    assert Path("again.csv").read_bytes() == before
