"""Results files, interruptions and clusters."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import sinter
from helpers import HAMMING, run_python, sample

import hgp_fast as hf
from hgp_fast._cli import main
from hgp_fast._simulation.results import ResultsFile
from hgp_fast._simulation.rows import read_results

CODE = hf.bundled_code("peg34_900")
STORED = Path(__file__).parent / "stored"
SINTER = Path(sys.executable).with_name("sinter")


def run(shots, method="ssf", code=CODE, **settings):
    stats = hf.simulate(code, method, shots=shots, **{"error_rate": 0.02, **settings})
    return stats.shots, stats.halts, stats.logical_errors


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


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
    "content", [b"my notes", b"a,b\n1,2", "shots,errors".encode("utf-16"), b"1,0,0,1,a,b,{},\n"]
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


def test_stored_results_still_open_and_hold(tmp_path):
    """If only the last assertion fails, results have changed: raise REVISION and add a file."""
    for stored in sorted(STORED.glob("results_*.csv")):
        rows = read_results(stored)
        assert sum(row.stats.shots for row in rows) == 3 * 3000
    out = Path(shutil.copy(stored, tmp_path))
    for row in rows:
        settings = {"method": row.stats.method, "error_rate": row.stats.error_rate}
        resumed = run(3000, out=out, **settings)
        assert out.read_bytes() == stored.read_bytes()
        assert resumed == run(3000, **settings)


def test_a_stored_decoder_still_opens():
    # Protocol 0 is text. This file is ours; matrix files are never unpickled.
    stored = pickle.loads((STORED / "decoder_1.pickle.txt").read_bytes())
    code = hf.HgpCode(HAMMING)
    fresh = hf.Decoder(code, "bp+ssf", error_rate=0.05, error_type="X", bp_rounds=1)
    syndromes = sample(code, 0.1, 50, 0, "X")[1]
    assert (stored.decode_batch(syndromes) == fresh.decode_batch(syndromes)).all()


def test_a_dask_cluster_that_loses_a_worker(tmp_path, capsys):
    from distributed import Client, LocalCluster

    out, shots = tmp_path / "out.csv", 1_500_000
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        as cluster,
        Client(cluster) as client,
    ):  # fmt: skip
        victim = next(iter(client.run(os.getpid).values()))
        killed_at = []

        def kill_once_under_way():
            wait_until(lambda: out.exists() and out.read_text().count("\n") >= 2)
            os.kill(victim, signal.SIGKILL)
            killed_at.append(read_results(out)[0].stats.shots)

        killer = threading.Thread(target=kill_once_under_way)
        killer.start()
        on_cluster = run(shots, executor=client, out=out)
        killer.join()
        arguments = ["peg34_900", "-m", "ssf+pal", "-p", "0.02", "--shots", "2000"]
        assert main(["simulate", *arguments, "--scheduler", cluster.scheduler_address]) == 0
    assert killed_at[0] < shots
    assert on_cluster == run(shots)
    assert capsys.readouterr().out.split("\n")[2].split()[2:5] == list(
        map(str, run(2000, "ssf+pal"))
    )
