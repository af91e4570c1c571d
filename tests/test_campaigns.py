"""Results files and interruptions."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import sinter
from helpers import HAMMING, run_python, wait_until

import hgp_fast as hf
from hgp_fast._cli import main
from hgp_fast._sampling.results import ResultsFile
from hgp_fast._sampling.rows import read_results, read_together

CODE = hf.bundled_code("peg34_900")
SINTER = Path(sys.executable).with_name("sinter")


def run(shots, method="ssf", code=CODE, **settings):
    stats = hf.simulate(code, method, shots=shots, **{"error_rate": 0.02, **settings})
    return stats.shots, stats.halts, stats.logical_errors


def test_sinter_reads_combines_and_plots_the_file(tmp_path):
    out, combined = tmp_path / "out.csv", tmp_path / "combined.csv"
    run(1000, out=out)
    shots, halts, logical = run(3000, out=out)
    [row] = sinter.read_stats_from_csv_files(out)
    assert (row.shots, row.errors, row.custom_counts["halts"]) == (shots, halts + logical, halts)
    assert (row.decoder, row.json_metadata["p"], row.json_metadata["n"]) == ("ssf", 0.02, 900)
    combined.write_text(run_python(SINTER, "combine", out, check=True).stdout)
    assert run(5000, out=combined) == run(5000)
    picture = tmp_path / "plot.png"
    run_python(SINTER, "plot", "--in", combined, "--x_func", "m.p", "--out", picture, check=True)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_file_cut_at_any_byte_resumes_to_the_same_counts(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda file: None)
    out, small = tmp_path / "out.csv", {"code": hf.HgpCode(HAMMING), "workers": 1}
    run(100, out=out, **small)
    run(200, out=out, **small)
    whole, expected = out.read_bytes(), run(300, **small)
    for cut in range(len(whole)):
        out.write_bytes(whole[:cut])
        assert run(300, out=out, **small) == expected
        assert out.read_bytes().startswith(whole[: whole.rfind(b"\n", 0, cut + 1) + 1])
        [row] = sinter.read_stats_from_csv_files(out)
        assert (row.shots, row.custom_counts["halts"]) == expected[:2]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(tmp_path, stop):
    out = tmp_path / "out.csv"
    command = ["simulate", "peg34_900", "-m", "ssf", "-p", "0.02", "--shots", "1e12", "-o", out]
    with subprocess.Popen(
        [sys.executable, "-m", "hgp_fast", *command],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_until(lambda: out.exists() and out.read_text().count("\n") >= 3)
            with pytest.raises(ValueError, match="in use by another run"):
                run(10, out=out)
            process.send_signal(stop)
            message = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    if stop == signal.SIGINT:
        assert (process.returncode, message) == (130, "hgp-fast: interrupted\n")
    total = read_results(out)[0].stats.shots + 5000
    assert run(total, out=out) == run(total, workers=1)


def test_finished_work_is_not_run_again(tmp_path):
    out = tmp_path / "out.csv"
    first = run(2000, out=out)
    before = out.read_bytes()
    assert run(2000, out=out) == run(500, out=out) == first
    assert out.read_bytes() == before


def test_different_settings_never_share_a_row(tmp_path):
    out = tmp_path / "out.csv"
    variations = [
        {},
        {"seed": 1},
        {"error_type": "X"},
        {"error_rate": 0.02 + 1e-12},
        {"method": "bp"},
        {"method": "bp", "bp_rounds": 3},
        {"code": hf.HgpCode(CODE.h1[::-1])},
    ]
    for settings in variations:
        run(100, out=out, **settings)
    assert [row.shots for row in sinter.read_stats_from_csv_files(out)] == [100] * len(variations)
    with pytest.raises(TypeError, match="cannot record"):
        run(100, "pal", out=out, pal_line_decoder=lambda checks, rate: None)


def test_other_peoples_rows_are_kept(tmp_path):
    out = tmp_path / "out.csv"
    theirs = sinter.TaskStats("abc", "pymatching", {"d": 3}, shots=10, errors=2, discards=1)
    out.write_text(f"{sinter.CSV_HEADER}\r\n{theirs.to_csv_line()}")
    run(100, out=out)
    assert sinter.read_stats_from_csv_files(out)[0] == theirs


@pytest.mark.parametrize(
    "content",
    [
        b"my notes",
        b"a,b\n1,2",
        "shots,errors".encode("utf-16"),
        b"1,0,0,1,a,b,{},\n",
        b'\n{"precious": [1,2,3]}',
        b",,,\n",
        b"\n\n123",
        b"\r\n1,0",
        b"# notes\n",
    ],
)
def test_a_file_of_something_else_is_refused_untouched(tmp_path, content):
    out = tmp_path / "out.csv"
    out.write_bytes(content)
    with pytest.raises(ValueError, match=r"out\.csv"):
        run(10, out=out)
    assert out.read_bytes() == content


@pytest.mark.parametrize(
    "rows, message",
    [
        ("10,20,0,1,a,id,{},\n", "line 2: expected counts"),
        ("10,2,0,1,a,id,{},\n10,2,0,1,b,id,{},\n", "line 3: .*the same settings"),
    ],
)
def test_a_damaged_row_is_named(tmp_path, rows, message):
    out = tmp_path / "out.csv"
    ResultsFile(out).close()
    out.write_text(out.read_text() + rows)
    with pytest.raises(ValueError, match=message):
        run(10, out=out)


def test_a_split_that_was_stripped_is_not_invented(tmp_path, capsys):
    out, stripped = tmp_path / "out.csv", tmp_path / "stripped.csv"
    first = run(1000, out=out, error_rate=0.03)
    stripped.write_text(run_python(SINTER, "combine", "--strip_custom_counts", out).stdout)
    stats = hf.simulate(CODE, "ssf", error_rate=0.03, shots=2000, out=stripped)
    whole = run(2000, error_rate=0.03)
    assert (stats.failures, stats.logical_errors) == (whole[1], 0)
    assert (stats.unclassified, stats.halts) == (first[1], whole[1] - first[1])
    main(f"simulate peg34_900 -m ssf -p 0.03 --shots 2000 -o {stripped}".split())
    assert capsys.readouterr().out.splitlines()[2].split()[2:5] == ["2000", "?", "?"]


def test_sinters_files_add_up_and_ours_do_not(tmp_path):
    header = "shots,errors,discards,seconds,decoder,strong_id,json_metadata"
    (tmp_path / "a.csv").write_text(f'{header}\n1000,10,0,1,d,ab,"{{""p"":0.1}}"\n')
    (tmp_path / "b.csv").write_text(f'host,{header}\nmine,900,30,0,1,d,ab,"{{""p"":0.1}}"\n')
    run(100, out=tmp_path / "c.csv"), run(300, out=tmp_path / "d.csv")
    theirs, ours = read_together(sorted(tmp_path.glob("*.csv")))
    assert (theirs.stats.shots, theirs.stats.failures, ours.stats.shots) == (1900, 40, 300)
    assert main(["plot", "rates", "a.csv", "b.csv"]) == 0
