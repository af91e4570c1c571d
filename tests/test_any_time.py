"""Estimates that are cut short, by `seconds` or by Ctrl-C, and that go on from their file."""

import math
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pytest
from test_estimates import SURFACE, chain, chain_fails, plain

import hgp_fast as hf
from hgp_fast._rare_events import journal
from hgp_fast._rare_events.records import Population, Reached, Run, Sample, Start, read_runs
from hgp_fast._rare_events.summary import best_so_far
from hgp_fast._rare_events.trials import Examiner

ENDLESS = {"error_rate": [1e-6, 1e-9], "precision": 0.001}
CHAIN = chain(7, 1e-3)


@pytest.fixture
def decoded(monkeypatch):
    """Counts the calls of the decoder, and presses Ctrl-C at the `last`."""
    counts, real = {"calls": 0, "last": math.inf}, Examiner._decoded

    def counted(self, firings):
        counts["calls"] += 1
        if counts["calls"] == counts["last"]:
            raise KeyboardInterrupt
        return real(self, firings)

    monkeypatch.setattr(Examiner, "_decoded", counted)
    return counts


def job(**more):
    return plain(hf.estimate(CHAIN, precision=1, workers=1, **more))


@pytest.mark.parametrize("share", [0.01, 0.3, 0.9])
def test_a_rerun_decodes_nothing_twice_and_ends_as_if_undisturbed(share, decoded):
    expected, calls = job(), decoded["calls"]
    decoded.update(calls=0, last=round(share * calls))
    with pytest.warns(UserWarning, match="interrupted"):
        early = job(out="e.jsonl")
    assert not early.reliable and "goes on from the file" in early.doubts[-1]
    assert early.interval[0] == 0 and chain_fails(7, 1e-3) < early.interval[1] < 1e-3
    assert job(out="e.jsonl") == expected and decoded["calls"] <= calls + 4


def test_verdicts_on_other_shots_are_not_used(decoded, monkeypatch):
    """As after an upgrade of numpy."""
    expected, add = job(), journal.Journal.add
    decoded.update(last=decoded["calls"] + 60)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="interrupted"):
        patch.setattr(journal, "_checksum", lambda _: 0)
        patch.setattr(
            journal.Journal, "add", lambda own, shots, failed, _: add(own, shots, ~failed, 0)
        )
        job(out="e.jsonl")
    assert any(each.entries for each in read_runs([Path("e.jsonl")])[0].journals.values())
    assert job(out="e.jsonl") == expected


def test_a_finer_precision_goes_on_from_a_coarse_one():
    coarse, fine = job(out="e.jsonl"), plain(hf.estimate(CHAIN, precision=0.1, out="e.jsonl"))
    assert coarse.populations < fine.populations and fine == plain(
        hf.estimate(CHAIN, precision=0.1)
    )


@pytest.mark.parametrize("workers", [1, 2])
def test_seconds_end_every_curve(workers):
    found = hf.estimate(SURFACE, ["bp", "bp+repair"], seconds=0.5, workers=workers, **ENDLESS)
    assert len(found) == 4
    for each in found:
        assert each.reliable or "the time ran out; about" in each.doubts[-1]
        assert each.interval[1] > 6 * each.error_rate**2


def test_other_processes_hand_in_their_work():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        hf.estimate(SURFACE, error_rate=0.1, executor=pool)  # starts the process
        found = hf.estimate(SURFACE, seconds=1, executor=pool, out="e.jsonl", **ENDLESS)
    assert found[0].interval[1] > 6e-12 and read_runs([Path("e.jsonl")])


def test_with_no_time_at_all_it_claims_nothing(cli):
    found = hf.estimate(SURFACE, error_rate=0.01, seconds=1e-9)
    assert math.isnan(found.failure_rate) and found.interval == (0, 1) and not found.reliable
    status, out, _ = cli("estimate hamming.txt -p 0.01 --seconds 1e-9")
    assert status == 0 and "the time ran out" in out


def test_a_few_populations_give_only_the_bound_of_plain_shots():
    run = Run("bp", {}, [2e-3, 1e-3])
    run.add(Sample(2e-3, 1000, 0, 0, 1.0))
    run.add(Start(1.0, 1000, 100, 6, None, []))
    same = [Reached(1e-6, 0.0, 0.01, 5), Reached(1e-8, 0.0, 0.01, 5)]
    for each in best_so_far(run, [Population(number, 10, same, 1.0) for number in range(3)]):
        assert each.interval == pytest.approx((0, 1 - 0.025**0.001)) and not each.reliable


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_gives_the_best_so_far(workers):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.warns(UserWarning, match="interrupted"):
            threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
            found = hf.estimate(SURFACE, workers=workers, **ENDLESS)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert [each.error_rate for each in found] == ENDLESS["error_rate"]


@pytest.mark.parametrize("seconds", [0, -1, math.nan])
def test_seconds_must_be_positive(seconds):
    with pytest.raises(ValueError, match="seconds must be"):
        hf.estimate(CHAIN, seconds=seconds)
