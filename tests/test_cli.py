import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
import stim
from helpers import HAMMING, repetition, run_python, sample

import hgp_fast as hf
from hgp_fast._plots.curves import _by_numbers, rate_curves
from hgp_fast._sampling.rows import read_results

CODE = hf.bundled_code("peg34_900")
CHECKS = CODE.hx.shape[0]


def test_simulate_with_no_arguments_shows_the_papers_comparison(cli):
    status, out, err = cli("simulate")
    rates = {line.split()[0]: float(line.split()[5]) for line in out.splitlines()[2:]}
    assert (status, err) == (0, "") and out.startswith("[[3600,144]]")
    assert rates["ssf"] > 10 * rates["ssf+pal"] > 100 * rates["ssf+repair"]


def test_simulate_prints_what_the_function_returns(cli):
    status, out, _ = cli(
        "simulate hamming.txt -p 0.02 0.05 -m ssf bp --error-type x --seed 3 --max-failures 40 "
        "--option bp_rounds=2"
    )
    expected = hf.simulate(
        hf.HgpCode(HAMMING),
        ["ssf", "bp"],
        error_rate=[0.02, 0.05],
        error_type="X",
        seed=3,
        max_failures=40,
        bp_rounds=2,
    )
    assert status == 0
    assert [line.split()[:5] for line in out.splitlines()[2:]] == [
        list(map(str, (s.method, s.error_rate, s.shots, s.halts, s.logical_errors)))
        for s in expected
    ]


def test_a_terminal_gets_a_progress_bar(cli, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "ssf, p = 0.01:   0%" in cli("simulate hamming.txt -m ssf --shots 100")[2]


def test_code_describes(cli):
    assert "peg34_10000  [[10000,400]]" in cli("code")[1]
    out = cli("code hamming.txt")[1]
    for fact in ("[[58,16]]", "bit degree 1 to 3", "check degree 4", "girth 4", "distance: 3"):
        assert fact in out
    code = hf.HgpCode(repetition(5), repetition(4))
    np.save("hx.npy", code.hx.toarray())
    np.save("hz.npy", code.hz.toarray())
    out = cli("code hx.npy hz.npy --checks")[1]
    assert "[[32,1]]" in out and "H2: 3 checks" in out and "distance: 4" in out


@pytest.mark.parametrize("suffix", ["txt", "CSV", "json", "mtx", "npy", "npz"])
def test_code_saves_the_seed_that_it_found(cli, suffix):
    status, out, _ = cli(f"code --peg 16 3 4 --tries 5 --seed 7 --out seed.{suffix}")
    seed = int(out.split("seed=")[1].split(")")[0])
    assert status == 0 and 7 <= seed < 12
    assert (hf.load_matrix(f"seed.{suffix}") != hf.peg(16, 3, 4, seed=seed)).nnz == 0


@pytest.mark.parametrize("given, wanted", [("01", "b8"), ("b8", "01")])
def test_decode_speaks_stims_formats(cli, given, wanted):
    syndromes = sample(CODE, 0.02, 6000, 0)[1]
    stim.write_shot_data_file(data=syndromes > 0, path="in", format=given, num_detectors=CHECKS)
    status, _, err = cli(
        f"decode peg34_900 -m ssf -i in --in-format {given} -o out --out-format {wanted} --halts h"
    )
    expected, converged = hf.Decoder(CODE, "ssf").decode_batch(syndromes, return_converged=True)
    assert (status, err) == (0, f"6000 shots, {(~converged).sum()} halts\n")
    found = stim.read_shot_data_file(path="out", format=wanted, num_measurements=CODE.n)
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(np.loadtxt("h"), ~converged)


def test_decode_answers_each_shot_before_the_next_arrives():
    errors, syndromes = sample(CODE, 0.003, 3, 1)
    command = [sys.executable, "-m", "hgp_fast", "decode", "peg34_900", "-p", "0.01"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        for error, syndrome in zip(errors, syndromes, strict=True):
            process.stdin.write((syndrome + 48).tobytes() + b"\r\n")
            process.stdin.flush()
            assert process.stdout.readline() == (error + 48).tobytes() + b"\n"
    assert process.returncode == 0


@pytest.mark.parametrize(
    "kind, content, message",
    [
        ("01", b"0" * 21 + b"\n" + b"0" * 22, "line 2: expected 21 bits, got 22"),
        ("01", b"0" * 20 + b"2\n", "line 1: expected only"),
        ("b8", bytes(7), "shot 3: expected 3 bytes, got 1"),
        ("b8", bytes(5) + b"\x20", "shot 2: a bit is set past"),
    ],
)
def test_decode_names_bad_input_and_keeps_the_old_output(cli, tmp_path, kind, content, message):
    (tmp_path / "in").write_bytes(content)
    (tmp_path / "out").write_text("old")
    status, _, err = cli(f"decode hamming.txt -m ssf -i in --in-format {kind} -o out")
    assert status == 1 and message in err
    assert (tmp_path / "out").read_text() == "old" and not list(tmp_path.glob("*.part"))


def test_plots(cli, tmp_path):
    cli("simulate hamming.txt -m ssf bp -p 0 0.02 --shots 300 -o r.csv")
    cli("simulate hamming.txt -m bp -p 0.02 --shots 200 -o r.csv --seed 1")
    cli("simulate hamming.txt -m bp -p 0.02 --shots 100 -o r.csv --option bp_rounds=1")
    curves = rate_curves(read_results("r.csv"))
    assert {label: [stats.shots for stats in curve] for label, curve in curves.items()} == {
        "[[58,16]] ssf": [300, 300],
        "[[58,16]] bp": [300, 500],
        '[[58,16]] bp, options {"bp_rounds": 1}': [100],
    }
    assert cli("plot rates r.csv")[0] == cli("plot syndrome -o s.svg")[0] == 0
    assert (tmp_path / "rates.png").read_bytes().startswith(b"\x89PNG")
    assert "covering lines" in (tmp_path / "s.svg").read_text()


def test_a_circuit_is_written_simulated_and_decoded(cli):
    assert cli("circuit hamming.txt --rounds 3 -p 0.002 --basis x -o memory.stim")[0] == 0
    circuit = hf.memory_circuit(hf.HgpCode(HAMMING), rounds=3, error_rate=0.002, basis="X")
    assert stim.Circuit.from_file("memory.stim") == circuit
    circuit.detector_error_model().to_file("memory.dem")
    expected = hf.simulate(circuit, rounds=3, shots=1000)
    for source in ("memory.stim", "memory.dem", "hamming.txt --noise circuit --basis X -p 0.002"):
        cells = cli(f"simulate {source} --rounds 3 --shots 1000")[1].splitlines()[2].split()
        assert cells[4] == str(expected.failures) != "0"
        assert cells[-1] == f"{expected.failure_rate_per_round:.2e}"
    events = circuit.compile_detector_sampler(seed=0).sample(200)
    stim.write_shot_data_file(data=events, path="in", format="b8", num_detectors=events.shape[1])
    assert cli("decode memory.stim -i in --in-format b8 -o out")[2] == "200 shots, 0 halts\n"
    found = stim.read_shot_data_file(path="out", format="01", num_observables=16)
    np.testing.assert_array_equal(found, hf.CircuitDecoder(circuit).predict_batch(events))


def test_plots_tell_noises_and_codes_apart(cli):
    np.savetxt("line.txt", repetition(3))
    for code in ("hamming.txt", "line.txt"):
        for noise in ("depolarizing", "depolarizing --bias 1:0:1", "erasure"):
            cli(f"simulate {code} --noise {noise} -p 0.05 0.1 --shots 50 -o r.csv")
        cli(f"simulate {code} --noise circuit --rounds 2 -p 0.001 0.002 --shots 50 -o c.csv")
    curves = rate_curves(read_results("r.csv") + read_results("c.csv"))
    assert [len(curve) for curve in curves.values()] == [2] * 8
    assert "[[13,1]] bp+repair+retry+review, circuit noise, 2 rounds" in curves
    assert cli("plot rates c.csv --per-round")[0] == 0 != cli("plot rates r.csv --per-round")[0]


def test_checks_given_as_seeds_get_a_warning(cli):
    code = hf.HgpCode(HAMMING)
    sp.save_npz("hx.npz", code.hx), sp.save_npz("hz.npz", code.hz)
    status, _, err = cli("simulate hx.npz hz.npz -m bp --shots 1")
    assert status == 0 and "--checks" in err and err.count("\n") == 1
    with pytest.warns(UserWarning, match="from_checks"):
        hf.HgpCode(code.hx, code.hz)


def test_methods_that_do_not_apply_are_skipped(cli):
    np.savetxt("wide.txt", np.arange(1, 128) >> np.arange(7)[:, None] & 1)
    status, out, err = cli("simulate wide.txt -p 0.00001 --shots 2")
    assert status == 0 and "skipping ssf" in err and out.splitlines()[2].startswith("bp+repair")


@pytest.mark.parametrize(
    "command, message",
    [
        ("", "required"),
        ("simulate nothing.txt", "neither a file nor a bundled code"),
        ("simulate .", "Is a directory"),
        ("simulate -p nan", "between 0 and 0.5"),
        ("simulate -p one", "invalid float"),
        ("simulate -p 0.01 hamming.txt", "a code must come before"),
        ("decode hamming.txt --option error_rate=0.1", "not an option of any stage"),
        ("simulate -m osd", "unknown stage"),
        ("simulate --shots 1.5", "invalid count"),
        ("simulate --option rounds", "NAME=VALUE"),
        ("simulate -o hamming.txt", "expected sinter's header"),
        ("simulate hamming.txt hamming.txt --checks -m ssf", "needs a hypergraph product"),
        ("simulate hamming.txt --noise circuit", "needs rounds"),
        ("simulate hamming.txt --bias 2", "not a setting of independent noise"),
        ("simulate memory.stim --basis X", "brings its own noise"),
        ("simulate memory.stim -m ssf", "needs a hypergraph product"),
        ("simulate broken.stim", "broken.stim is not a valid stim.Circuit"),
        ("simulate endless.dem", "too large"),
        ("simulate deep.dem", "nested more than"),
        ("simulate missing.stim", "No such file"),
        ("decode memory.stim -p 0.01", "is for codes"),
        ("circuit hamming.txt", "--rounds"),
        ("circuit hamming.txt --rounds 2 -o hamming.txt", "expected a new file"),
        ("code --peg 10 3 4", "must be an integer"),
        ("code --peg 12 3 4 -o hamming.txt", "expected a new file"),
        ("code --peg 12 3 4 -o seed.doc", "ending in"),
        ("decode hamming.txt", "needs error_rate"),
        ("decode hamming.txt -m ssf -o hamming.txt", "named twice"),
        ("decode hamming.txt -m ssf -i missing", "missing: No such file"),
        ("plot rates hamming.txt", "expected sinter's header"),
        ("plot syndrome -p 0", "did not halt"),
        ("plot syndrome -o hamming.txt", "not supported"),
    ],
)
def test_mistakes_get_one_line_and_a_failing_status(cli, command, message):
    cli("circuit hamming.txt --rounds 1 -o memory.stim")
    Path("broken.stim").write_text("H 0\nCX 1")
    Path("endless.dem").write_text("repeat 1000000000 {\nerror(0.1) D0 L0\nshift_detectors 1\n}")
    Path("deep.dem").write_text("repeat 1 {\n" * 20_000)
    status, out, err = cli(command)
    assert status and not out
    assert message in err and err.count("\n") == 1
    np.testing.assert_array_equal(np.loadtxt("hamming.txt"), HAMMING)


def test_a_legend_sorts_codes_by_size():
    labels = ["[[900,36]] ssf", "[[3600,144]] bp", "[[3600,144]] ssf", "[[10000,400]] bp", "other"]
    assert sorted(reversed(labels), key=_by_numbers) == labels


@pytest.mark.parametrize(
    "command",
    [
        "circuit peg34_900 --rounds 2 -o out.stim",
        "code peg34_10000 -o out.txt",
        "plot syndrome -o out.svg",
    ],
)
def test_a_failed_write_leaves_no_file(command, tmp_path):
    import matplotlib.font_manager  # noqa: F401  (writes its cache now)

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))

    done = run_python("-B", "-m", "hgp_fast", *command.split(), preexec_fn=limit)
    assert done.returncode == 1 and "too large" in done.stderr and not list(tmp_path.iterdir())


def test_detector_rounds_in_any_notation_are_never_overwritten(cli, tmp_path):
    cli("circuit hamming.txt --rounds 7 -o m.stim")
    coordinates = stim.Circuit.from_file("m.stim").get_detector_coordinates()
    np.savetxt("r.txt", [each[0] for each in coordinates.values()])
    (tmp_path / "link").hardlink_to("r.txt")
    (tmp_path / "e.01").write_text("0" * len(coordinates))
    flags, kept = "m.stim --window 4 --detector-rounds r.txt", (tmp_path / "r.txt").read_text()
    assert cli(f"decode {flags} -i e.01")[:2] == (0, "0" * 16 + "\n")
    for command in (f"decode {flags} -i e.01 -o r.txt", f"simulate {flags} -o link"):
        assert "named twice" in cli(command)[2] and (tmp_path / "r.txt").read_text() == kept
    (tmp_path / "r.txt").write_text("0\n0.5\n")
    assert "r.txt, line 2: expected whole numbers" in cli(f"decode {flags} -i e.01")[2]


def test_a_stream_with_no_detectors_ends(cli, tmp_path):
    (tmp_path / "m.dem").write_text("error(0.1) L0")
    (tmp_path / "e.b8").write_bytes(b"\0")
    assert "no detectors" in cli("decode m.dem --stream -i e.b8")[2]
