"""Processes, foreign executors and clusters."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from helpers import HAMMING, run_python, wait_until
from test_campaigns import run

import hgp_fast as hf
from hgp_fast._cli import main
from hgp_fast._sampling.rows import read_results


def test_forked_workers_do_not_keep_the_file_locked(tmp_path):
    with ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
        run(500, executor=pool, out=tmp_path / "f.csv")
        assert run(1000, executor=pool, out=tmp_path / "f.csv") == run(1000)


ORPHANS = """
import multiprocessing, hgp_fast as hf
from concurrent.futures import ProcessPoolExecutor
pool = ProcessPoolExecutor(1, multiprocessing.get_context("fork"))
code = hf.bundled_code("peg34_900")
hf.simulate(code, "ssf", error_rate=0.02, shots=10**12, executor=pool, out="f.csv")
"""


def test_an_orphan_does_not_block_the_resume(tmp_path):
    out = tmp_path / "f.csv"
    process = subprocess.Popen([sys.executable, "-c", ORPHANS], start_new_session=True)
    try:
        wait_until(lambda: out.exists() and out.read_text().count("\n") >= 2)
        process.kill()
        process.wait()
        total = read_results(out)[0].stats.shots + 100
        assert run(total, out=out) == run(total)
    finally:
        os.killpg(process.pid, signal.SIGKILL)


def test_processes_end_quietly_with_neither_psutil_nor_pgrep():
    script = (
        "import sys; sys.modules['psutil'] = None; from hgp_fast._cli import main; "
        "from hgp_fast._sampling import workers; workers._SECONDS_BEFORE_PROCESSES = 0; "
        "sys.exit(main('simulate peg34_900 -m ssf+pal --workers 2 --max-failures 50'.split()))"
    )
    result = run_python("-c", script, env={**os.environ, "PATH": ""})
    assert (result.returncode, result.stderr) == (0, "") and "ssf+pal" in result.stdout


def test_a_wide_pool_is_kept_busy():
    everyone, lock, started = threading.Barrier(32), threading.Lock(), []

    class Pool(ThreadPoolExecutor):
        def submit(self, job, *arguments):
            def once_all_have_work():
                with lock:
                    started.append(job)
                    early = len(started) <= 32
                if early:
                    everyone.wait(60)
                return job(*arguments)

            return super().submit(once_all_have_work)

    with Pool(32) as pool:
        assert run(5000, executor=pool) == run(5000)


def test_an_option_that_does_not_pickle_is_named():
    with ThreadPoolExecutor(1) as pool, pytest.raises(TypeError, match="pal_line_decoder cannot"):
        run(10, "pal", executor=pool, pal_line_decoder=lambda checks, rate: None)


def test_a_lost_scheduler_is_named(tmp_path):
    from distributed import Client, LocalCluster

    out = tmp_path / "out.csv"
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=1, processes=False, **local) as cluster,
        Client(cluster.scheduler_address, timeout=3) as client,
    ):

        def close_once_under_way():
            wait_until(lambda: out.exists() and out.read_text().count("\n") >= 2)
            cluster.close()

        closer = threading.Thread(target=close_once_under_way)
        closer.start()
        with pytest.raises(ConnectionError, match="Dask scheduler"):
            run(10**12, executor=client, out=out)
        closer.join()


def test_a_dask_cluster_that_loses_a_worker(tmp_path, capsys):
    from distributed import Client, LocalCluster

    out, shots = tmp_path / "out.csv", 1_500_000
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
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
        noisy = {"code": hf.HgpCode(HAMMING), "noise": "circuit", "rounds": 2, "method": None}
        assert run(600, executor=client, **noisy) == run(600, **noisy)
    assert killed_at[0] < shots
    assert on_cluster == run(shots)
    assert capsys.readouterr().out.split("\n")[2].split()[2:5] == list(
        map(str, run(2000, "ssf+pal"))
    )


def test_gaps_and_estimates_on_dask():
    from distributed import Client

    code = hf.HgpCode([[1, 1, 0], [0, 1, 1]])

    def results(**where):
        noise = {"noise": "circuit", "rounds": 2, "error_rate": 0.01}
        stats = hf.simulate(code, **noise, shots=2000, gaps=True, **where)
        low = hf.estimate(code, error_rate=1e-4, precision=5, **where)
        return stats.gap_counts, low.failure_rate, low.interval

    with Client(n_workers=1, processes=False, dashboard_address=None) as client:
        assert results(executor=client) == results(workers=1)
